package fem

import (
	"fmt"
	"math"
	"slices"

	"github.com/pdefit/pdefit/internal/assembly/element"
)

// shape returns the shape that Shape and Dim describe.
func (d *MeshData) shape() (element.Shape, error) {
	switch shape := element.Shape(d.Shape); {
	case d.Shape == 0 && (d.Dim < 1 || d.Dim > 3):
		return 0, fmt.Errorf("%w: a mesh has dimension 1, 2 or 3, not %d", ErrInput, d.Dim)
	case d.Shape == 0:
		return element.Shape(d.Dim), nil
	case !d.Shape.valid():
		return 0, fmt.Errorf("%w: the cells are of the unknown %v; use a constant of fem", ErrInput, d.Shape)
	case d.Dim != 0 && d.Dim != shape.Dim():
		return 0, fmt.Errorf("%w: Dim is %d, but the shape %v has dimension %d; leave Dim out",
			ErrInput, d.Dim, shape, shape.Dim())
	default:
		return shape, nil
	}
}

func (m *Mesh) checkCounts() error {
	switch n := m.NumCells(); {
	case n == 0 || len(m.data.Cells)%m.corners != 0:
		return fmt.Errorf("%w: the mesh has %d cell corners; give at least one cell, with %d corners each",
			ErrInput, len(m.data.Cells), m.corners)
	case n > MaxCells:
		return fmt.Errorf("%w: the mesh has %d cells and the limit is %d; coarsen it", ErrInput, n, MaxCells)
	case m.data.Regions != nil:
		return m.checkTags(m.data.Regions)
	}
	return nil
}

func (m *Mesh) checkTags(tags []int) error {
	if len(tags) != m.NumCells() {
		return fmt.Errorf("%w: the mesh has %d cells but %d region tags; give one a cell",
			ErrInput, m.NumCells(), len(tags))
	}
	return nil
}

func (m *Mesh) checkIndices() error {
	n := m.NumVertices()
	unknown := func(v int) bool { return v < 0 || v >= n }
	used := make([]bool, n)
	for k, v := range m.data.Cells {
		if unknown(v) {
			return fmt.Errorf("%w: cell %d names vertex %d, but the vertices are 0 to %d",
				ErrInput, k/m.corners, v, n-1)
		}
		used[v] = true
	}
	if v := slices.Index(used, false); v >= 0 {
		return fmt.Errorf("%w: vertex %d belongs to no cell; remove it", ErrInput, v)
	}
	perFacet := m.shape.Facet().NumCorners()
	for name, facets := range m.data.Boundaries {
		if len(facets)%perFacet != 0 || slices.ContainsFunc(facets, unknown) {
			return fmt.Errorf("%w: boundary %q must list %d vertices a facet, each from 0 to %d",
				ErrInput, name, perFacet, n-1)
		}
	}
	return nil
}

// leastVolume is the volume below which a cell is degenerate, as a fraction of
// the cube of its edge. Its gradients would be mostly round-off.
const leastVolume = 1e-12

func (m *Mesh) checkShapes() error {
	for v, p := range m.data.Vertices {
		if !finite(p) {
			return fmt.Errorf("%w: vertex %d is at %v; coordinates must be finite", ErrInput, v, p)
		}
	}
	for c := range m.NumCells() {
		switch {
		case m.shape.Simplex() && !(m.Volume(c) > leastVolume*m.cube(m.spokes(c))):
			return fmt.Errorf("%w: cell %d near %.6g is degenerate (its vertices %v enclose nothing); "+
				"repair the mesh or make it again", ErrInput, c, m.Center(c), m.Cell(c))
		case !m.shape.Simplex() && !m.oriented(c):
			return fmt.Errorf("%w: cell %d near %.6g is degenerate, twisted or not convex (its vertices are %v); "+
				"list its corners in order around it, or make the mesh again",
				ErrInput, c, m.Vertex(m.Cell(c)[0]), m.Cell(c))
		}
	}
	return nil
}

// cube returns the longest of some edges to the power of the dimension.
func (m *Mesh) cube(e [3]Point) float64 {
	longest := math.Sqrt(max(dot(e[0], e[0]), dot(e[1], e[1]), dot(e[2], e[2])))
	power := longest
	for range m.Dim() - 1 {
		power *= longest
	}
	return power
}

// oriented reports whether the Jacobian determinant of cell c has one sign at its
// center and all its corners. For a plane quadrilateral that is so exactly if it
// is convex.
func (m *Mesh) oriented(c int) bool {
	cell := m.shape.Cell(m, c)
	// determinant is a vector: along the normal in 2D, and along x in 3D.
	determinant := func(t [3]Point) Point {
		if m.Dim() == 2 {
			return cross(t[0], t[1])
		}
		return Point{dot(cross(t[0], t[1]), t[2])}
	}
	_, tangents := cell.Tangents(m.shape.Center())
	central := determinant(tangents)
	least := leastVolume * m.cube(tangents) * norm(central)
	for k := range m.corners {
		_, tangents := cell.Tangents(m.shape.Lagrange(1).Point(k))
		if !(dot(determinant(tangents), central) > least) {
			return false
		}
	}
	return true
}
