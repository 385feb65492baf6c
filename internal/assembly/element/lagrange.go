package element

import "slices"

// MaxNodes is the most nodes that a cell has.
const MaxNodes = 27

// Basis holds the basis functions of an element at one point. Row 0 has their
// values, and row a > 0 their derivatives along reference coordinate a.
type Basis [4][MaxNodes]float64

// Element is a Lagrange element: the polynomials of a total degree on a simplex,
// or of that degree in each coordinate on a quadrilateral or a hexahedron.
type Element struct {
	Shape  Shape
	Degree int
	// Nodes holds, for each node, the corners whose mean it is: first the corners
	// themselves and then the midpoints. Degree 0 has one node, at the centroid.
	Nodes [][]int

	points  [][4]float64 // of the nodes
	onFacet [][]int      // the nodes of each facet
}

var elements = func() (table [numShapes][3]Element) {
	for s := range numShapes {
		for degree := range table[s] {
			table[s][degree] = newElement(s, degree)
		}
	}
	return table
}()

// Lagrange returns the element of degree 0, 1 or 2. Do not change it.
func (s Shape) Lagrange(degree int) *Element { return &elements[s][degree] }

func newElement(s Shape, degree int) Element {
	e := Element{Shape: s, Degree: degree, onFacet: make([][]int, s.NumFacets())}
	all := []int{0, 1, 2, 3, 4, 5, 6, 7}[:s.NumCorners()]
	switch degree {
	case 0:
		e.Nodes = [][]int{all}
	case 1:
		e.Nodes = slices.Collect(slices.Chunk(all, 1))
	case 2:
		e.Nodes = append(slices.Collect(slices.Chunk(all, 1)), shapes[s].midpoints...)
	}
	for node, corners := range e.Nodes {
		var mean [3]float64
		for _, k := range corners {
			for a, x := range shapes[s].corners[k] {
				mean[a] += x / float64(len(corners))
			}
		}
		e.points = append(e.points, Point(mean))
		for f, facet := range shapes[s].facets {
			if !slices.ContainsFunc(corners, func(k int) bool { return !slices.Contains(facet, k) }) {
				e.onFacet[f] = append(e.onFacet[f], node)
			}
		}
	}
	return e
}

// NumNodes returns the number of basis functions.
func (e *Element) NumNodes() int { return len(e.Nodes) }

// Point returns the place of a node in the reference cell.
func (e *Element) Point(node int) [4]float64 { return e.points[node] }

// FacetNodes returns the nodes that lie on a facet. Do not change them.
func (e *Element) FacetNodes(facet int) []int { return e.onFacet[facet] }

// Varies reports whether a row of the [Basis] depends on the point.
func (e *Element) Varies(row int) bool {
	if row > 0 && e.Shape.Simplex() {
		return e.Degree > 1
	}
	return e.Degree > 0
}

// At evaluates the basis at the point p.
func (e *Element) At(p [4]float64) (b Basis) {
	switch {
	case e.Degree == 0:
		b[0][0] = 1
	case e.Shape.Simplex():
		for row, values := range BasisAt(e.Shape.Dim(), e.Degree, p) {
			copy(b[row][:], values[:])
		}
	default:
		for node, at := range e.points {
			value, slope := [3]float64{1, 1, 1}, [3]float64{}
			for a := range e.Shape.Dim() {
				value[a], slope[a] = lagrange1D(e.Degree, at[1+a], p[1+a])
			}
			b[0][node] = value[0] * value[1] * value[2]
			b[1][node] = slope[0] * value[1] * value[2]
			b[2][node] = value[0] * slope[1] * value[2]
			b[3][node] = value[0] * value[1] * slope[2]
		}
	}
	return b
}

// lagrange1D evaluates at x the polynomial of degree 1 or 2 that is 1 at the
// node, and 0 at the other equally spaced nodes of [0, 1].
func lagrange1D(degree int, node, x float64) (value, slope float64) {
	switch {
	case degree == 1 && node == 0:
		return 1 - x, -1
	case degree == 1:
		return x, 1
	case node == 0:
		return (1 - x) * (1 - 2*x), 4*x - 3
	case node == 1:
		return x * (2*x - 1), 4*x - 1
	}
	return 4 * x * (1 - x), 4 - 8*x
}

// Tabulate evaluates the basis at each point of the rule.
func (e *Element) Tabulate(r Rule) []Basis {
	table := make([]Basis, len(r.Points))
	for q, p := range r.Points {
		table[q] = e.At(p)
	}
	return table
}

// MassRule returns a rule that is exact for the mass matrix of every cell that
// is not warped out of its plane, or else the rule of the corners, which lumps it.
func (e *Element) MassRule(lumped bool) Rule {
	switch {
	case lumped:
		return e.Shape.CornerRule()
	case e.Shape.Simplex():
		return e.Shape.Rule(2 * e.Degree)
	}
	jacobianDegree := e.Shape.Dim() - 1
	return e.Shape.Rule(2*e.Degree + jacobianDegree)
}

// FacetMassRule is like MassRule, for the mass matrix of a facet.
func (e *Element) FacetMassRule(facet int, lumped bool) Rule {
	return e.Shape.OnFacet(e.Shape.Facet().Lagrange(e.Degree).MassRule(lumped), facet)
}

// StiffnessRule returns a rule that is exact for the stiffness matrix of an
// affine cell. Lumping changes it only where the gradients vary within a cell.
func (e *Element) StiffnessRule(lumped bool) Rule {
	switch {
	case e.Shape.Simplex():
		return e.Shape.Rule(2 * (e.Degree - 1))
	case lumped:
		return e.Shape.CornerRule()
	}
	return e.Shape.Rule(2 * e.Degree)
}
