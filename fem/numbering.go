package fem

import (
	"math"
	"slices"

	"github.com/pdefit/pdefit/internal/assembly/element"
	"github.com/pdefit/pdefit/internal/assembly/spatial"
)

func numberVertices(m *Mesh) (nodes []Point, cellNodes []int) { return m.data.Vertices, m.data.Cells }

func numberCells(m *Mesh) (nodes []Point, cellNodes []int) {
	nodes, cellNodes = make([]Point, m.NumCells()), make([]int, m.NumCells())
	for c := range nodes {
		nodes[c], cellNodes[c] = m.Center(c), c
	}
	return nodes, cellNodes
}

// numberRegions puts the node of a region at the center of the cell nearest its
// centroid, since the centroid itself may lie in another region.
func numberRegions(m *Mesh) (nodes []Point, cellNodes []int) {
	tags := m.Regions()
	centers, cellNodes := numberCells(m)
	moments, volumes := make([]Point, len(tags)), make([]float64, len(tags))
	for c, x := range centers {
		i, _ := slices.BinarySearch(tags, m.Region(c))
		volume := m.Volume(c)
		cellNodes[c] = i
		moments[i] = add(moments[i], scale(volume, x))
		volumes[i] += volume
	}
	nodes = make([]Point, len(tags))
	nearest := slices.Repeat([]float64{math.Inf(1)}, len(tags))
	for c, i := range cellNodes {
		if d := norm(sub(centers[c], scale(1/volumes[i], moments[i]))); d < nearest[i] {
			nodes[i], nearest[i] = centers[c], d
		}
	}
	return nodes, cellNodes
}

// numberQuadratic numbers the nodes along a curve that fills space, so that
// neighbours are close in memory.
func numberQuadratic(m *Mesh) (nodes []Point, cellNodes []int) {
	e := m.shape.Lagrange(2)
	cellNodes = make([]int, m.NumCells()*e.NumNodes())
	midpoints := newMidpoints(m, nil)
	for _, c := range spatial.Order(m.NumCells(), m.Center) {
		for k, corners := range e.Nodes {
			cellNodes[c*e.NumNodes()+k] = midpoints.number(m.Cell(c), corners)
		}
	}
	return midpoints.points, cellNodes
}

// midpoints numbers the middles of vertices, edges, faces and cells in the order
// in which they are first asked for. Each is known by its lowest vertex and the
// vertex diagonally across from that.
type midpoints struct {
	mesh    *Mesh
	points  []Point
	head    []int32 // for each vertex, 1 + its latest entry
	entries []midpointEntry
}

type midpointEntry struct{ across, next, number int32 }

// newMidpoints returns a numbering that appends to points.
func newMidpoints(m *Mesh, points []Point) *midpoints {
	return &midpoints{mesh: m, points: points, head: make([]int32, m.NumVertices())}
}

// number returns the number of the mean of some corners of a cell, which are an
// entry of [element.Element.Nodes].
func (t *midpoints) number(cell, corners []int) int {
	n, first := len(corners), 0
	for k := 1; k < n; k++ {
		if cell[corners[k]] < cell[corners[first]] {
			first = k
		}
	}
	lowest, across := cell[corners[first]], int32(cell[corners[(first+n/2)%n]])
	for k := t.head[lowest]; k != 0; k = t.entries[k-1].next {
		if entry := t.entries[k-1]; entry.across == across {
			return int(entry.number)
		}
	}
	t.entries = append(t.entries, midpointEntry{across, t.head[lowest], int32(len(t.points))})
	t.head[lowest] = int32(len(t.entries))
	t.points = append(t.points, t.mesh.mean(cell, corners))
	return len(t.points) - 1
}

// split returns the pieces of cells, or of facets, whose edges are halved.
func (t *midpoints) split(shape element.Shape, cells []int) (pieces []int) {
	var nodes []int
	for cell := range slices.Chunk(cells, shape.NumCorners()) {
		nodes = append(nodes[:0], cell...)
		for _, corners := range shape.Lagrange(2).Nodes[len(cell):] {
			nodes = append(nodes, t.number(cell, corners))
		}
		for _, k := range shape.Children() {
			pieces = append(pieces, nodes[k])
		}
	}
	return pieces
}
