// Package element holds the reference cells, with their quadrature rules, their
// Lagrange elements and their maps to the cells of a mesh.
//
// A point of a reference cell is a [4]float64. Its entries 1 to 3 are the
// reference coordinates, in the unit simplex or the unit cube. On a simplex,
// entry 0 completes them to barycentric coordinates; on other cells it is unused.
//
// To add a shape, give it a row in the table shapes. Assembly, refinement and
// the search for facets read nothing else.
package element

// Shape is a reference cell. Its values are those of fem.Shape.
type Shape int

// The value of a simplex is its dimension.
const (
	Vertex Shape = iota // the facet of an interval
	Interval
	Triangle
	Tetrahedron
	Quadrilateral
	Hexahedron
	numShapes
)

// The most corners and facets that a cell has.
const (
	MaxCorners = 8
	MaxFacets  = 6
)

// topology describes a reference cell by the numbers of its corners.
type topology struct {
	name    string
	dim     int
	corners [][3]float64
	facet   Shape
	// facets lists the corners of each facet, in the order of the facet's own
	// shape. Facet k never holds corner k.
	facets [][]int
	// normals point out of the facets, each as long as the facet's measure over
	// the cell's.
	normals [][3]float64
	// midpoints lists the nodes that degree 2 adds, each as the corners whose
	// mean it is. Corners half a list apart lie diagonally across from each other.
	midpoints [][]int
	// children lists the pieces of a refined cell, by the nodes of degree 2.
	children []int
}

// shapes orders the corners as Gmsh and VTK do, and the midpoints of
// quadrilaterals and hexahedra as VTK does.
var shapes = [numShapes]topology{
	Vertex: {name: "vertex", corners: [][3]float64{{}}, children: []int{0}},
	Interval: {
		name: "interval", dim: 1, facet: Vertex,
		corners:   [][3]float64{{0}, {1}},
		facets:    [][]int{{1}, {0}},
		normals:   [][3]float64{{1}, {-1}},
		midpoints: [][]int{{0, 1}},
		children:  []int{0, 2, 2, 1},
	},
	Triangle: {
		name: "triangle", dim: 2, facet: Interval,
		corners:   [][3]float64{{0, 0}, {1, 0}, {0, 1}},
		facets:    [][]int{{1, 2}, {0, 2}, {0, 1}},
		normals:   [][3]float64{{2, 2}, {-2, 0}, {0, -2}},
		midpoints: [][]int{{0, 1}, {0, 2}, {1, 2}},
		children:  []int{0, 3, 4, 3, 1, 5, 4, 5, 2, 3, 4, 5},
	},
	Tetrahedron: {
		name: "tetrahedron", dim: 3, facet: Triangle,
		corners:   [][3]float64{{0, 0, 0}, {1, 0, 0}, {0, 1, 0}, {0, 0, 1}},
		facets:    [][]int{{1, 2, 3}, {0, 2, 3}, {0, 1, 3}, {0, 1, 2}},
		normals:   [][3]float64{{3, 3, 3}, {-3, 0, 0}, {0, -3, 0}, {0, 0, -3}},
		midpoints: [][]int{{0, 1}, {0, 2}, {1, 2}, {0, 3}, {1, 3}, {2, 3}},
		// In this order, repeated refinement makes at most three shapes (Bey,
		// Computing 55, 1995).
		children: []int{
			0, 4, 5, 7, 4, 1, 6, 8, 5, 6, 2, 9, 7, 8, 9, 3,
			4, 5, 7, 8, 4, 5, 6, 8, 5, 7, 8, 9, 5, 6, 8, 9,
		},
	},
	Quadrilateral: {
		name: "quadrilateral", dim: 2, facet: Interval,
		corners:   [][3]float64{{0, 0}, {1, 0}, {1, 1}, {0, 1}},
		facets:    [][]int{{1, 2}, {2, 3}, {3, 0}, {0, 1}},
		normals:   [][3]float64{{1, 0}, {0, 1}, {-1, 0}, {0, -1}},
		midpoints: [][]int{{0, 1}, {1, 2}, {2, 3}, {3, 0}, {0, 1, 2, 3}},
		children:  []int{0, 4, 8, 7, 4, 1, 5, 8, 8, 5, 2, 6, 7, 8, 6, 3},
	},
	Hexahedron: {
		name: "hexahedron", dim: 3, facet: Quadrilateral,
		corners: [][3]float64{
			{0, 0, 0}, {1, 0, 0}, {1, 1, 0}, {0, 1, 0},
			{0, 0, 1}, {1, 0, 1}, {1, 1, 1}, {0, 1, 1},
		},
		facets:  [][]int{{1, 2, 6, 5}, {2, 3, 7, 6}, {4, 5, 6, 7}, {0, 1, 5, 4}, {0, 1, 2, 3}, {0, 3, 7, 4}},
		normals: [][3]float64{{1, 0, 0}, {0, 1, 0}, {0, 0, 1}, {0, -1, 0}, {0, 0, -1}, {-1, 0, 0}},
		midpoints: [][]int{
			{0, 1}, {1, 2}, {2, 3}, {3, 0}, {4, 5}, {5, 6}, {6, 7}, {7, 4}, {0, 4}, {1, 5}, {2, 6}, {3, 7},
			{0, 3, 7, 4}, {1, 2, 6, 5}, {0, 1, 5, 4}, {2, 3, 7, 6}, {0, 1, 2, 3}, {4, 5, 6, 7},
			{0, 1, 2, 3, 6, 7, 4, 5},
		},
		children: []int{
			0, 8, 24, 11, 16, 22, 26, 20, 8, 1, 9, 24, 22, 17, 21, 26,
			24, 9, 2, 10, 26, 21, 18, 23, 11, 24, 10, 3, 20, 26, 23, 19,
			16, 22, 26, 20, 4, 12, 25, 15, 22, 17, 21, 26, 12, 5, 13, 25,
			26, 21, 18, 23, 25, 13, 6, 14, 20, 26, 23, 19, 15, 25, 14, 7,
		},
	},
}

// String returns the name of the shape, such as "triangle".
func (s Shape) String() string { return shapes[s].name }

// Dim returns the number of reference coordinates.
func (s Shape) Dim() int { return shapes[s].dim }

// Simplex reports whether s is a vertex, an interval, a triangle or a tetrahedron.
func (s Shape) Simplex() bool { return s <= Tetrahedron }

// NumCorners returns the number of corners.
func (s Shape) NumCorners() int { return len(shapes[s].corners) }

// NumFacets returns the number of facets.
func (s Shape) NumFacets() int { return len(shapes[s].facets) }

// Facet returns the shape of the facets.
func (s Shape) Facet() Shape { return shapes[s].facet }

// FacetCorners returns the corners of a facet. Do not change them.
func (s Shape) FacetCorners(facet int) []int { return shapes[s].facets[facet] }

// FacetNormal returns the outward normal of a facet of the reference cell. Its
// length is the facet's measure over the cell's.
func (s Shape) FacetNormal(facet int) [3]float64 { return shapes[s].normals[facet] }

// Children returns the corners of the 2^Dim pieces of a refined cell, one piece
// after another, as nodes of the element of degree 2. Do not change them.
func (s Shape) Children() []int { return shapes[s].children }

// Point returns the point with the given reference coordinates.
func Point(reference [3]float64) [4]float64 {
	x, y, z := reference[0], reference[1], reference[2]
	return [4]float64{1 - x - y - z, x, y, z}
}

// Center returns the centroid of the reference cell.
func (s Shape) Center() [4]float64 { return s.Lagrange(0).Point(0) }

// Depth returns how far p lies inside the reference cell, as a fraction of the
// cell's height over the nearest facet. It is negative outside.
func (s Shape) Depth(p [4]float64) float64 {
	depth := 1.0
	for _, x := range p[1 : 1+s.Dim()] {
		depth = min(depth, x, 1-x)
	}
	if s.Simplex() {
		depth = min(depth, p[0])
	}
	return depth
}
