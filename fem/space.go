package fem

import (
	"fmt"
	"slices"
	"sync"

	"github.com/james-bowman/sparse"
	"github.com/pdefit/pdefit/internal/assembly/element"
)

// Space is a space of scalar functions on a mesh. A function is the slice of
// its values at the nodes. For P1 and P1Lumped, node i is vertex i.
type Space struct {
	mesh      *Mesh
	element   Element
	reference *element.Element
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
	if !e.valid() {
		panic("fem: unknown " + e.String())
	}
	s := &Space{mesh: mesh, element: e, reference: mesh.shape.Lagrange(e.Degree())}
	s.perCell = s.reference.NumNodes()
	s.nodes, s.cellNodes = elements[e].number(mesh)
	s.pattern = sync.OnceValue(s.findPattern)
	return s
}

// Mesh returns the mesh.
func (s *Space) Mesh() *Mesh { return s.mesh }

// Element returns the element.
func (s *Space) Element() Element { return s.element }

// NumNodes returns the number of values that make a function.
func (s *Space) NumNodes() int { return len(s.nodes) }

// Node returns the position of node i. For P0 that is the centroid of a cell, and
// for PerRegion the centroid of a cell near the middle of the region.
func (s *Space) Node(i int) Point { return s.nodes[i] }

// CellNodes returns the nodes of cell c. Do not change them. The corners come
// first. For P2 the edges 01, 02, 12, 03, 13 and 23 of a simplex follow, or the
// other nodes of a quadrilateral or hexahedron in VTK's order. An element of
// degree 0 has one node.
func (s *Space) CellNodes(c int) []int {
	return s.cellNodes[c*s.perCell : (c+1)*s.perCell : (c+1)*s.perCell]
}

// FacetNodes returns the nodes that lie on the facets, in increasing order.
// An element of degree 0 has none.
func (s *Space) FacetNodes(facets []Facet) []int {
	var found []int
	for _, f := range facets {
		nodes := s.CellNodes(f.Cell)
		for _, k := range s.reference.FacetNodes(f.Opposite) {
			found = append(found, nodes[k])
		}
	}
	slices.Sort(found)
	return slices.Compact(found)
}

// Basis returns the value and the gradient of the basis function of each of
// [Space.CellNodes], at a point of cell c. The point is in the coordinates of the
// reference cell, as [Mesh.Find] gives it.
func (s *Space) Basis(c int, reference Point) (values []float64, gradients []Point) {
	p := element.Point(reference)
	basis, g := s.reference.At(p), s.mesh.shape.Cell(s.mesh, c).At(p)
	values, gradients = make([]float64, s.perCell), make([]Point, s.perCell)
	for k := range values {
		values[k], gradients[k] = basis[0][k], g.Gradient(&basis, k)
	}
	return values, gradients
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
// A point outside the mesh gives [ErrOutside]. Where a function of degree 0 jumps,
// a point takes the value of one of the cells that meet there.
func (s *Space) Sampler(points []Point) (*sparse.CSR, error) {
	start, columns, values := make([]int, 1, len(points)+1), []int{}, []float64{}
	for i, x := range points {
		c, p, ok := s.mesh.locate(x)
		if !ok {
			lo, hi := s.mesh.Bounds()
			return nil, fmt.Errorf("%w: point %d is at %.6g and the mesh lies within %.6g to %.6g; "+
				"check the units, or leave the point out", ErrOutside, i, x, lo, hi)
		}
		basis := s.reference.At(p)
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
		return fmt.Errorf("%w: the function has %d values and the %v space %d nodes; "+
			"was it made for another mesh or element?", ErrInput, len(u), s.element, s.NumNodes())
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
	rule := s.mesh.shape.Rule(6)
	table := s.reference.Tabulate(rule)
	geometry := make([]element.Geometry, len(table))
	total := 0.0
	for c := range s.mesh.NumCells() {
		s.mesh.shape.Cell(s.mesh, c).Tabulate(geometry, rule)
		sum := 0.0
		for q, w := range rule.Weights {
			value := 0.0
			for k, node := range s.CellNodes(c) {
				value += table[q][0][k] * u[node]
			}
			sum += w * geometry[q].Measure * f(geometry[q].Position, value)
		}
		total += sum
	}
	return total, nil
}

// Quadrature returns a rule on the simplex of 1 to 3 dimensions that is exact
// to a degree from 1 to 20: barycentric points, and positive weights that sum
// to 1.
func Quadrature(dim, degree int) (points [][4]float64, weights []float64, err error) {
	if dim < 1 || dim > 3 || degree < 1 || degree > element.MaxDegree {
		return nil, nil, fmt.Errorf("%w: no quadrature of degree %d in %d dimensions; "+
			"there are degrees 1 to %d in 1 to 3", ErrInput, degree, dim, element.MaxDegree)
	}
	rule := element.Gauss(dim, degree)
	return rule.Points, rule.Weights, nil
}
