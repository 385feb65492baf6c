package fem

import (
	"fmt"
	"maps"
	"math"
	"slices"

	"github.com/pdefit/pdefit/internal/compute/par"
)

// Facet is the side of a cell that lies opposite one of its corners (0 to Dim).
type Facet struct{ Cell, Opposite int }

// facetVertices returns the Dim vertices of f, at the start of an array.
func (m *Mesh) facetVertices(f Facet) (vertices [3]int) {
	cell := m.Cell(f.Cell)
	copy(vertices[:], cell[:f.Opposite])
	copy(vertices[f.Opposite:], cell[f.Opposite+1:])
	return vertices
}

// facetOf finds the facet with the given vertices in a cell other than skip.
func (m *Mesh) facetOf(around incidence, vertices []int, skip int) (Facet, bool) {
	for _, c := range around.of(vertices[0]) {
		shared, opposite := 0, 0
		for k, v := range m.Cell(int(c)) {
			if v == vertices[0] || v == vertices[1] || v == vertices[len(vertices)-1] {
				shared++
			} else {
				opposite = k
			}
		}
		if shared == len(vertices) && int(c) != skip {
			return Facet{int(c), opposite}, true
		}
	}
	return Facet{}, false
}

func (m *Mesh) findBoundary() []Facet {
	around := m.around()
	exposed := make([]uint8, m.NumCells())
	par.Range(m.NumCells(), 4096, func(lo, hi int) {
		for c := lo; c < hi; c++ {
			for k := range m.Dim() + 1 {
				vertices := m.facetVertices(Facet{c, k})
				if _, shared := m.facetOf(around, vertices[:m.Dim()], c); !shared {
					exposed[c] |= 1 << k
				}
			}
		}
	})
	var facets []Facet
	for c, bits := range exposed {
		for k := 0; bits>>k != 0; k++ {
			if bits>>k&1 == 1 {
				facets = append(facets, Facet{c, k})
			}
		}
	}
	return facets
}

// Boundary returns the facets that belong to one cell only.
func (m *Mesh) Boundary() []Facet { return slices.Clone(m.boundary()) }

// BoundaryWhere returns the boundary facets whose vertices all satisfy on.
func (m *Mesh) BoundaryWhere(on func(x Point) bool) []Facet {
	return slices.DeleteFunc(m.Boundary(), func(f Facet) bool {
		vertices := m.facetVertices(f)
		return slices.ContainsFunc(vertices[:m.Dim()], func(v int) bool { return !on(m.Vertex(v)) })
	})
}

// BoundaryNames returns the names that [Mesh.NamedBoundary] knows, sorted.
func (m *Mesh) BoundaryNames() []string { return slices.Sorted(maps.Keys(m.data.Boundaries)) }

// NamedBoundary returns the facets of a named group, such as a physical group
// of a mesh file.
func (m *Mesh) NamedBoundary(name string) ([]Facet, error) {
	list, ok := m.data.Boundaries[name]
	if !ok {
		return nil, fmt.Errorf("%w: the mesh has no boundary named %q; it has %q, or choose facets by a predicate", ErrInput, name, m.BoundaryNames())
	}
	var facets []Facet
	for vertices := range slices.Chunk(list, m.Dim()) {
		f, ok := m.facetOf(m.around(), vertices, -1)
		if !ok {
			return nil, fmt.Errorf("%w: boundary %q has a facet near %.6g that is the side of no cell; make the mesh again", ErrInput, name, m.Vertex(vertices[0]))
		}
		facets = append(facets, f)
	}
	return facets, nil
}

// FacetGeometry returns the length or area of f, and its outward unit normal.
func (m *Mesh) FacetGeometry(f Facet) (measure float64, normal Point) {
	inward := m.Gradients(f.Cell)[f.Opposite]
	length := math.Sqrt(dot(inward, inward)) // one over the cell's height
	return float64(m.Dim()) * m.Volume(f.Cell) * length, scale(-1/length, inward)
}
