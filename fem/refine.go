package fem

import (
	"fmt"
	"slices"

	"github.com/pdefit/pdefit/internal/assembly/element"
)

// edgeNumbers gives each edge a number the first time that it is asked for.
type edgeNumbers struct {
	head    []int32 // for each vertex, 1 + its latest entry
	entries []edgeEntry
}

type edgeEntry struct{ other, next, number int32 }

// get returns the number of the edge from a to b, which is fresh if it had none.
func (e *edgeNumbers) get(a, b, fresh int) int {
	a, b = min(a, b), max(a, b)
	for k := e.head[a]; k != 0; k = e.entries[k-1].next {
		if entry := e.entries[k-1]; int(entry.other) == b {
			return int(entry.number)
		}
	}
	e.entries = append(e.entries, edgeEntry{int32(b), e.head[a], int32(fresh)})
	e.head[a] = int32(len(e.entries))
	return fresh
}

// children lists the pieces of a simplex of each dimension, by its quadratic
// nodes. The tetrahedra are ordered so that repeated refinement makes at most
// three shapes.
var children = [4][]int{
	1: {0, 2, 2, 1},
	2: {0, 3, 4, 3, 1, 5, 4, 5, 2, 3, 4, 5},
	3: {0, 4, 5, 7, 4, 1, 6, 8, 5, 6, 2, 9, 7, 8, 9, 3, 4, 5, 7, 8, 4, 5, 6, 8, 5, 7, 8, 9, 5, 6, 8, 9},
}

// Refine returns the mesh with every edge halved. The old vertices keep their
// indices; regions and named boundaries carry over.
func (m *Mesh) Refine() (*Mesh, error) {
	pieces := 1 << m.Dim()
	if m.NumCells() > MaxCells/pieces {
		return nil, fmt.Errorf("%w: refining %d cells would pass the limit of %d", ErrInput, m.NumCells(), MaxCells)
	}
	data := MeshData{Dim: m.Dim(), Vertices: slices.Clone(m.data.Vertices), RegionNames: m.data.RegionNames, Boundaries: map[string][]int{}}
	edges := edgeNumbers{head: make([]int32, m.NumVertices())}
	split := func(simplices []int, dim int) (fine []int) {
		var nodes []int
		for corners := range slices.Chunk(simplices, dim+1) {
			nodes = append(nodes[:0], corners...)
			for _, e := range element.Edges(dim) {
				a, b := corners[e[0]], corners[e[1]]
				v := edges.get(a, b, len(data.Vertices))
				if v == len(data.Vertices) {
					data.Vertices = append(data.Vertices, midpoint(m.Vertex(a), m.Vertex(b)))
				}
				nodes = append(nodes, v)
			}
			for _, k := range children[dim] {
				fine = append(fine, nodes[k])
			}
		}
		return fine
	}
	data.Cells = split(m.data.Cells, m.Dim())
	for name, facets := range m.data.Boundaries {
		data.Boundaries[name] = split(facets, m.Dim()-1)
	}
	for _, tag := range m.data.Regions {
		for range pieces {
			data.Regions = append(data.Regions, tag)
		}
	}
	return NewMesh(data)
}
