package fem_test

import (
	"errors"
	"math"
	"strings"
	"testing"

	"github.com/james-bowman/sparse"
	"github.com/pdefit/pdefit/fem"
	"gonum.org/v1/gonum/floats"
	"pgregory.net/rapid"
)

var hi = fem.Point{2, 1, 3}

func boxes(t *testing.T) []*fem.Mesh {
	t.Helper()
	var meshes []*fem.Mesh
	for _, divisions := range [][]int{{3, 4}, {2, 3, 2}} {
		m, err := fem.Box(fem.Point{}, hi, divisions...)
		if err != nil {
			t.Fatal(err)
		}
		fine, err := m.Refine()
		if err != nil {
			t.Fatal(err)
		}
		meshes = append(meshes, m, fine)
	}
	return meshes
}

func energy(a *sparse.CSR, u []float64) float64 {
	au := make([]float64, len(u))
	a.MulVecTo(au, false, u)
	return floats.Dot(u, au)
}

func near(t *testing.T, what string, got, want float64) {
	t.Helper()
	if !(math.Abs(got-want) <= 1e-11*max(1, math.Abs(want))) {
		t.Errorf("%s: got %v, want %v", what, got, want)
	}
}

func TestMatricesIntegratePolynomials(t *testing.T) {
	for _, m := range boxes(t) {
		depth := math.Pow(3, float64(m.Dim()-2))
		right, err := m.NamedBoundary("xmax")
		if err != nil {
			t.Fatal(err)
		}
		for _, e := range []fem.Element{fem.P1, fem.P1Lumped, fem.P2} {
			s, p := fem.NewSpace(m, e), float64(e.Degree())
			one := s.Interpolate(func(fem.Point) float64 { return 1 })
			u := s.Interpolate(func(x fem.Point) float64 { return math.Pow(x[0], p) })
			slope := depth * p * p * math.Pow(2, 2*p-1) / (2*p - 1)
			near(t, "volume", energy(s.Mass(), one), 2*depth)
			near(t, "stiffness", energy(s.Stiffness(nil), u), slope)
			near(t, "tensor", energy(s.Stiffness(func(int) fem.Tensor { return fem.Tensor{{5, 1}, {1, 2}} }), u),
				5*slope)
			near(t, "one side", energy(s.BoundaryMass(right), u), depth*math.Pow(4, p))
			near(t, "surface", energy(s.BoundaryMass(m.Boundary()), one), 6*depth+4*float64(m.Dim()-2))
			if e != fem.P1Lumped {
				near(t, "mass", energy(s.Mass(), u), depth*math.Pow(2, 2*p+1)/(2*p+1))
			} else if s.Mass().NNZ() != s.NumNodes() {
				t.Error("the lumped mass matrix is not diagonal")
			}
			for _, node := range s.FacetNodes(right) {
				near(t, "node on the side", s.Node(node)[0], 2)
			}
		}
		if got := len(m.BoundaryWhere(func(x fem.Point) bool { return x[0] == 2 })); got != len(right) {
			t.Errorf("the predicate finds %d facets and the name %d", got, len(right))
		}
		_, normal := m.FacetGeometry(right[0])
		near(t, "normal", normal[0], 1)
	}
}

func TestEvaluationReproducesQuadratics(t *testing.T) {
	f := func(x fem.Point) float64 { return 1 + x[0]*x[1] - x[2]*x[2] + x[1] }
	for _, m := range boxes(t) {
		s := fem.NewSpace(m, fem.P2)
		u := s.Interpolate(f)
		points := rapid.Custom(func(r *rapid.T) (x fem.Point) {
			for a := range m.Dim() {
				x[a] = hi[a] * float64(rapid.IntRange(0, 60).Draw(r, "x")) / 60
			}
			return x
		})
		for seed := range 200 {
			x := points.Example(seed)
			got, err := s.Evaluate(u, x)
			if err != nil {
				t.Fatal(err)
			}
			near(t, "value", got[0], f(x))
		}
		if _, err := s.Evaluate(u, fem.Point{2.1, 0.5, 1}); !errors.Is(err, fem.ErrOutside) {
			t.Errorf("a point outside gave %v", err)
		}
	}
}

func TestTrianglesInATiltedPlane(t *testing.T) {
	m, err := fem.NewMesh(fem.MeshData{Dim: 2, Vertices: []fem.Point{{0, 0, 1}, {3, 0, 5}, {0, 2, 1}},
		Cells: []int{0, 1, 2}})
	if err != nil {
		t.Fatal(err)
	}
	s := fem.NewSpace(m, fem.P1)
	u := []float64{0, 5, 0}
	near(t, "stiffness", energy(s.Stiffness(nil), u), 5)
	got, err := s.Evaluate(u, fem.Point{0.6 - 4, 0.1, 1.8 + 3})
	if err != nil {
		t.Fatal(err)
	}
	near(t, "value at the projection", got[0], 1)
}

func TestBadMeshesAreRefused(t *testing.T) {
	corners := []fem.Point{{0, 0}, {1, 0}, {0, 1}}
	for want, data := range map[string]fem.MeshData{
		"degenerate":    {Dim: 2, Vertices: []fem.Point{{0, 0}, {1, 1}, {2, 2}}, Cells: []int{0, 1, 2}},
		"finite":        {Dim: 2, Vertices: []fem.Point{{0, 0}, {1, math.NaN()}, {0, 1}}, Cells: []int{0, 1, 2}},
		"names vertex":  {Dim: 2, Vertices: corners, Cells: []int{0, 1, 3}},
		"no cell":       {Dim: 2, Vertices: append(corners, fem.Point{5}), Cells: []int{0, 1, 2}},
		"corners each":  {Dim: 3, Vertices: corners, Cells: []int{0, 1, 2}},
		"region tags":   {Dim: 2, Vertices: corners, Cells: []int{0, 1, 2}, Regions: []int{1, 2}},
		"dimension 1, ": {Dim: 4},
	} {
		if _, err := fem.NewMesh(data); !errors.Is(err, fem.ErrInput) || !strings.Contains(err.Error(), want) {
			t.Errorf("want an error with %q, got %v", want, err)
		}
	}
	if _, err := fem.Box(fem.Point{}, hi, 1e6, 1e6, 1e6); !errors.Is(err, fem.ErrInput) {
		t.Errorf("a huge box gave %v", err)
	}
	if _, err := boxes(t)[0].NamedBoundary("inlet"); err == nil || !strings.Contains(err.Error(), "xmin") {
		t.Errorf("a missing name gave %v", err)
	}
}

func TestQuadrature(t *testing.T) {
	points, weights, err := fem.Quadrature(3, 20)
	if err != nil {
		t.Fatal(err)
	}
	mean := 0.0
	for q, p := range points {
		mean += weights[q] * math.Pow(p[1], 20)
	}
	near(t, "the mean of λ²⁰ over 3!·20!/23!", mean*21*22*23/6, 1)
	for _, bad := range [][2]int{{0, 2}, {4, 2}, {2, 0}, {2, 21}} {
		if _, _, err := fem.Quadrature(bad[0], bad[1]); !errors.Is(err, fem.ErrInput) {
			t.Errorf("dimension %d and degree %d gave %v", bad[0], bad[1], err)
		}
	}
}
