package element

import (
	"math"
	"testing"
)

var cellShapes = []Shape{Interval, Triangle, Tetrahedron, Quadrilateral, Hexahedron}

func mean(r Rule, powers [4]int) (sum float64) {
	for q, p := range r.Points {
		term := r.Weights[q]
		for k, n := range powers {
			term *= math.Pow(p[k], float64(n))
		}
		sum += term
	}
	return sum
}

func TestSimplexRulesIntegrateMonomialsExactly(t *testing.T) {
	factorial := func(n int) float64 { return math.Gamma(float64(n + 1)) }
	for dim := 1; dim <= 3; dim++ {
		for degree := 1; degree <= 9; degree++ {
			r := Shape(dim).Rule(degree)
			for a := 0; a <= degree; a++ {
				for b := 0; a+b <= degree; b++ {
					c := (degree - a - b) * min(dim-1, 1)
					powers := [4]int{a, c}
					powers[dim] += b
					want := factorial(dim) * factorial(a) * factorial(b) * factorial(c) / factorial(dim+a+b+c)
					if got := mean(r, powers); math.Abs(got-want) > 1e-13*want {
						t.Errorf("%dD, degree %d, powers %v: got %v, want %v", dim, degree, powers, got, want)
					}
				}
			}
		}
	}
}

func TestProductRulesIntegrateMonomialsExactly(t *testing.T) {
	for _, s := range []Shape{Quadrilateral, Hexahedron} {
		for degree := 1; degree <= MaxDegree; degree++ {
			powers, want := [4]int{}, 1.0
			for a := range s.Dim() {
				powers[1+a] = max(degree-a, 0)
				want /= float64(powers[1+a] + 1)
			}
			if got := mean(s.Rule(degree), powers); math.Abs(got-want) > 1e-13*want {
				t.Errorf("%v, degree %d: got %v, want %v", s, degree, got, want)
			}
		}
	}
}

func TestBasisIsNodalAndItsDerivativesMatchDifferences(t *testing.T) {
	const h = 1e-4
	for _, s := range cellShapes {
		for degree := range 3 {
			e := s.Lagrange(degree)
			for node := range e.NumNodes() {
				var want [MaxNodes]float64
				want[node] = 1
				if got := e.At(e.Point(node))[0]; got != want {
					t.Errorf("%v, degree %d: the basis at node %d is %v", s, degree, node, got)
				}
				var x [3]float64
				copy(x[:s.Dim()], []float64{0.2, 0.3, 0.4})
				for a := range s.Dim() {
					up, down := x, x
					up[a], down[a] = x[a]+h, x[a]-h
					want := (e.At(Point(up))[0][node] - e.At(Point(down))[0][node]) / (2 * h)
					if got := e.At(Point(x))[1+a][node]; math.Abs(got-want) > 1e-10 {
						t.Errorf("%v, degree %d, node %d, axis %d: got %v, want %v", s, degree, node, a, got, want)
					}
				}
			}
		}
	}
}

// oneCell is a mesh of one cell.
type oneCell [][3]float64

func (m oneCell) NumCells() int           { return 1 }
func (m oneCell) Cell(int) []int          { return []int{0, 1, 2, 3, 4, 5, 6, 7}[:len(m)] }
func (m oneCell) Vertex(v int) [3]float64 { return m[v] }

// The divergence theorem ties the measures, the normals and the lifted rules together.
func TestFluxOfPositionIsDimensionTimesVolume(t *testing.T) {
	for _, s := range cellShapes {
		var mesh oneCell
		for k, x := range shapes[s].corners {
			for a := range s.Dim() {
				x[a] = 2*x[a] + 0.3*math.Sin(float64(k*k+7*a))
			}
			mesh = append(mesh, x)
		}
		cell, volume, flux := s.Cell(mesh, 0), 0.0, 0.0
		rule := s.Rule(2)
		for q, p := range rule.Points {
			volume += rule.Weights[q] * cell.At(p).Measure
		}
		for f := range s.NumFacets() {
			rule := s.OnFacet(s.Facet().Rule(3), f)
			for q, p := range rule.Points {
				g := cell.At(p)
				measure, normal := g.OnFacet(f)
				flux += rule.Weights[q] * measure * dot(normal, g.Position)
			}
		}
		if want := float64(s.Dim()) * volume; math.Abs(flux-want) > 1e-12 {
			t.Errorf("%v: the flux is %v, want %v", s, flux, want)
		}
		if s.Affine(mesh) != s.Simplex() || !s.Affine(oneCell(shapes[s].corners)) {
			t.Errorf("%v: Affine is wrong for the reference cell or the distorted one", s)
		}
	}
}
