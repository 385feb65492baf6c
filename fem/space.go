package fem

import (
	"fmt"
	"slices"
	"sync"

	"github.com/james-bowman/sparse"
	"github.com/pdefit/pdefit/internal/assembly/element"
	"github.com/pdefit/pdefit/internal/assembly/spatial"
)

// Element is a kind of continuous Lagrange element.
type Element int

const (
	// P1 is linear, with a node at each vertex.
	P1 Element = iota
	// P1Lumped is P1 with all integrals taken at the vertices. Its mass matrix
	// is diagonal, so diffusion keeps a maximum principle on meshes without
	// obtuse angles.
	P1Lumped
	// P2 is quadratic, with a node at each vertex and in the middle of each edge.
	P2
)

// String returns "p1", "p1-lumped" or "p2".
func (e Element) String() string {
	if e < P1 || e > P2 {
		return fmt.Sprintf("Element(%d)", int(e))
	}
	return [...]string{"p1", "p1-lumped", "p2"}[e]
}

// Degree returns the polynomial degree.
func (e Element) Degree() int {
	if e == P2 {
		return 2
	}
	return 1
}

// Space is a space of scalar functions on a mesh. A function is the slice of
// its values at the nodes. For P1 and P1Lumped, node i is vertex i.
type Space struct {
	mesh      *Mesh
	element   Element
	nodes     []Point
	cellNodes []int
	perCell   int
	pattern   func() pattern
}

// NewSpace returns the space of an element on a mesh. It panics if the mesh is
// nil or the element is none of the constants.
func NewSpace(mesh *Mesh, e Element) *Space {
	if mesh == nil {
		panic("fem: the mesh is nil; check the error of the call that made it")
	}
	if e < P1 || e > P2 {
		panic("fem: unknown " + e.String())
	}
	s := &Space{mesh: mesh, element: e, nodes: mesh.data.Vertices, cellNodes: mesh.data.Cells, perCell: element.Nodes(mesh.Dim(), e.Degree())}
	if e == P2 {
		s.numberQuadratic()
	}
	s.pattern = sync.OnceValue(s.findPattern)
	return s
}

// numberQuadratic numbers the nodes along a curve that fills space.
func (s *Space) numberQuadratic() {
	m := s.mesh
	s.nodes, s.cellNodes = nil, make([]int, m.NumCells()*s.perCell)
	edges := edgeNumbers{head: make([]int32, m.NumVertices())}
	between := func(a, b int) int {
		node := edges.get(a, b, len(s.nodes))
		if node == len(s.nodes) {
			s.nodes = append(s.nodes, midpoint(m.Vertex(a), m.Vertex(b)))
		}
		return node
	}
	for _, c := range spatial.Order(m.NumCells(), m.Center) {
		corners, nodes := m.Cell(c), s.CellNodes(c)
		for k, v := range corners {
			nodes[k] = between(v, v)
		}
		for k, e := range element.Edges(m.Dim()) {
			nodes[len(corners)+k] = between(corners[e[0]], corners[e[1]])
		}
	}
}

// Mesh returns the mesh.
func (s *Space) Mesh() *Mesh { return s.mesh }

// Element returns the element.
func (s *Space) Element() Element { return s.element }

// NumNodes returns the number of values that make a function.
func (s *Space) NumNodes() int { return len(s.nodes) }

// Node returns the position of node i.
func (s *Space) Node(i int) Point { return s.nodes[i] }

// CellNodes returns the nodes of cell c: its corners, then for P2 its edges
// 01, 02, 12, 03, 13 and 23. Do not change them.
func (s *Space) CellNodes(c int) []int {
	return s.cellNodes[c*s.perCell : (c+1)*s.perCell : (c+1)*s.perCell]
}

// FacetNodes returns the nodes that lie on the facets, in increasing order.
func (s *Space) FacetNodes(facets []Facet) []int {
	var found []int
	corners := s.mesh.Dim() + 1
	for _, f := range facets {
		for k, node := range s.CellNodes(f.Cell) {
			ends := [2]int{k, k}
			if k >= corners {
				ends = element.Edges(s.mesh.Dim())[k-corners]
			}
			if ends[0] != f.Opposite && ends[1] != f.Opposite {
				found = append(found, node)
			}
		}
	}
	slices.Sort(found)
	return slices.Compact(found)
}

// Interpolate returns the function that equals f at the nodes.
func (s *Space) Interpolate(f func(x Point) float64) []float64 {
	u := make([]float64, len(s.nodes))
	for i, x := range s.nodes {
		u[i] = f(x)
	}
	return u
}

// Sampler returns the matrix that maps a function to its values at the points.
// A point outside the mesh gives [ErrOutside].
func (s *Space) Sampler(points []Point) (*sparse.CSR, error) {
	start, columns, values := make([]int, 1, len(points)+1), []int{}, []float64{}
	for i, x := range points {
		c, bary, ok := s.mesh.Locate(x)
		if !ok {
			lo, hi := s.mesh.Bounds()
			return nil, fmt.Errorf("%w: point %d is at %.6g and the mesh lies within %.6g to %.6g; check the units, or leave the point out", ErrOutside, i, x, lo, hi)
		}
		basis := element.BasisAt(s.mesh.Dim(), s.element.Degree(), bary)
		nodes := s.CellNodes(c)
		for _, node := range slices.Sorted(slices.Values(nodes)) {
			if w := basis[0][slices.Index(nodes, node)]; w != 0 {
				columns, values = append(columns, node), append(values, w)
			}
		}
		start = append(start, len(columns))
	}
	return sparse.NewCSR(len(points), s.NumNodes(), start, columns, values), nil
}

// Evaluate returns the values of the function u at the points.
func (s *Space) Evaluate(u []float64, points ...Point) ([]float64, error) {
	if err := s.checkFunction(u); err != nil {
		return nil, err
	}
	sampler, err := s.Sampler(points)
	if err != nil {
		return nil, err
	}
	values := make([]float64, len(points))
	sampler.MulVecTo(values, false, u)
	return values, nil
}

func (s *Space) checkFunction(u []float64) error {
	if len(u) != s.NumNodes() {
		return fmt.Errorf("%w: the function has %d values and the %v space %d nodes; was it made for another mesh or element?", ErrInput, len(u), s.element, s.NumNodes())
	}
	return nil
}

// Integrate returns the integral of f(x, u(x)) over the mesh, by a quadrature
// rule of degree 6. A nil f integrates u itself.
func (s *Space) Integrate(u []float64, f func(x Point, u float64) float64) (float64, error) {
	if err := s.checkFunction(u); err != nil {
		return 0, err
	}
	if f == nil {
		f = func(_ Point, u float64) float64 { return u }
	}
	rule := element.Gauss(s.mesh.Dim(), 6)
	table := rule.Tabulate(s.mesh.Dim(), s.element.Degree())
	total := 0.0
	for c := range s.mesh.NumCells() {
		mean := 0.0
		for q, w := range rule.Weights {
			value := 0.0
			for k, node := range s.CellNodes(c) {
				value += table[q][0][k] * u[node]
			}
			mean += w * f(s.mesh.position(c, rule.Points[q]), value)
		}
		total += mean * s.mesh.Volume(c)
	}
	return total, nil
}

// Quadrature returns a rule on the simplex of 1 to 3 dimensions that is exact
// to a degree from 1 to 20: barycentric points, and positive weights that sum
// to 1.
func Quadrature(dim, degree int) (points [][4]float64, weights []float64, err error) {
	if dim < 1 || dim > 3 || degree < 1 || degree > element.MaxDegree {
		return nil, nil, fmt.Errorf("%w: no quadrature of degree %d in %d dimensions; there are degrees 1 to %d in 1 to 3", ErrInput, degree, dim, element.MaxDegree)
	}
	rule := element.Gauss(dim, degree)
	return rule.Points, rule.Weights, nil
}
