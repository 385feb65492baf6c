package fem

import (
	"math"
	"slices"

	"github.com/pdefit/pdefit/internal/assembly/element"
)

const (
	// slack is how far outside a cell a point may lie, in reference coordinates.
	// It covers positions that were stored in single precision.
	slack = 1e-4
	// roundOff is the size of a reference coordinate that counts as 0.
	roundOff = 1e-13
)

// locator is a grid of bins, each with the cells whose bounding boxes meet it.
type locator struct {
	lo Point
	// normals are orthonormal, and span the directions in which a straight or
	// plane mesh has no extent. They are nil for any other.
	normals      []Point
	width        float64
	bins         [3]int
	start, cells []int32
}

func newLocator(m *Mesh) *locator {
	lo, hi := m.Bounds()
	l := &locator{lo: lo, normals: m.normals()}
	volume := 0.0
	for c := range m.NumCells() {
		volume += m.Volume(c)
	}
	// Start near the size of a cell, and widen until the bins are few enough.
	for l.width = math.Pow(8*volume/float64(m.NumCells()), 1/float64(m.Dim())); ; l.width *= 1.25 {
		count := 1.0
		for a := range l.bins {
			n := math.Floor((hi[a]-lo[a])/l.width) + 1
			l.bins[a], count = int(n), count*n
		}
		if count <= 2*float64(m.NumCells()) {
			break
		}
	}
	l.start = make([]int32, l.bins[0]*l.bins[1]*l.bins[2]+1)
	l.visit(m, func(bin, _ int) { l.start[bin+1]++ })
	for b := range len(l.start) - 1 {
		l.start[b+1] += l.start[b]
	}
	l.cells = make([]int32, l.start[len(l.start)-1])
	next := slices.Clone(l.start)
	l.visit(m, func(bin, c int) {
		l.cells[next[bin]] = int32(c)
		next[bin]++
	})
	return l
}

// normals returns the normals of the first cell's line or plane, if all vertices
// lie in it.
func (m *Mesh) normals() []Point {
	const tolerance = 1e-9 // of the mesh's extent
	_, tangents := m.shape.Cell(m, 0).Tangents(m.shape.Center())
	var normals []Point
	switch m.Dim() {
	case 1:
		var axis Point // any that is far from the line
		if math.Abs(tangents[0][2]) < norm(tangents[0])/2 {
			axis[2] = 1
		} else {
			axis[0] = 1
		}
		first := cross(tangents[0], axis)
		normals = []Point{first, cross(tangents[0], first)}
	case 2:
		normals = []Point{cross(tangents[0], tangents[1])}
	}
	lo, hi := m.Bounds()
	limit := tolerance * norm(sub(hi, lo))
	for k, normal := range normals {
		normals[k] = scale(1/norm(normal), normal)
		for _, p := range m.data.Vertices {
			if math.Abs(dot(sub(p, m.Vertex(0)), normals[k])) > limit {
				return nil
			}
		}
	}
	return normals
}

// curved reports whether the mesh is a curve or a surface that bends.
func (m *Mesh) curved() bool { return m.Dim() < 3 && m.locator().normals == nil }

func (l *locator) bin(x Point, shift float64) (index [3]int) {
	for a := range index {
		index[a] = int(min(max((x[a]+shift-l.lo[a])/l.width, 0), float64(l.bins[a]-1)))
	}
	return index
}

func (l *locator) visit(m *Mesh, f func(bin, cell int)) {
	for c := range m.NumCells() {
		lo, hi := m.cellBounds(c)
		margin := boxMargin(lo, hi)
		from, to := l.bin(lo, -margin), l.bin(hi, margin)
		for k := from[2]; k <= to[2]; k++ {
			for j := from[1]; j <= to[1]; j++ {
				for i := from[0]; i <= to[0]; i++ {
					f(i+l.bins[0]*(j+l.bins[1]*k), c)
				}
			}
		}
	}
}

// boxMargin returns how far a point within the slack of a cell can lie outside
// the cell's bounding box.
func boxMargin(lo, hi Point) float64 { return 4 * slack * max(hi[0]-lo[0], hi[1]-lo[1], hi[2]-lo[2]) }

// near returns the cells that may hold x.
func (l *locator) near(x Point) []int32 {
	index := l.bin(x, 0)
	bin := index[0] + l.bins[0]*(index[1]+l.bins[1]*index[2])
	return l.cells[l.start[bin]:l.start[bin+1]]
}

// Find returns a cell that holds x, and the coordinates of x in the reference
// cell, which [Shape] describes. A point within 10⁻⁴ of a cell's height from the
// mesh counts as on it. On a straight or plane mesh, x stands for its projection
// onto the line or the plane.
func (m *Mesh) Find(x Point) (cell int, reference Point, ok bool) {
	cell, p, ok := m.locate(x)
	return cell, Point(p[1:]), ok
}

// Locate is like [Mesh.Find], but returns the barycentric coordinates of x in a
// simplex. Quadrilaterals and hexahedra have none: there the cell is found, and
// the coordinates are NaN.
func (m *Mesh) Locate(x Point) (cell int, barycentric [4]float64, ok bool) {
	cell, barycentric, ok = m.locate(x)
	if !m.shape.Simplex() {
		barycentric = [4]float64{math.NaN(), math.NaN(), math.NaN(), math.NaN()}
	}
	return cell, barycentric, ok
}

// locate returns the cell in which x lies deepest, and its point of the reference cell.
func (m *Mesh) locate(x Point) (cell int, p [4]float64, ok bool) {
	if !finite(x) {
		return 0, p, false
	}
	l := m.locator()
	for _, normal := range l.normals {
		x = sub(x, scale(dot(sub(x, m.Vertex(0)), normal), normal))
	}
	// On a surface of triangles, a point stands for its projection onto a cell nearby.
	mustTouch := m.curved() && m.shape != element.Triangle
	deepest := -slack
	for _, c := range l.near(x) {
		at, depth := m.depth(int(c), x)
		if depth >= deepest && (!mustTouch || m.touches(int(c), at, x)) {
			cell, p, ok, deepest = int(c), at, true, depth
			if depth > -roundOff {
				break
			}
		}
	}
	return cell, m.snap(p), ok
}

// depth returns the reference point of x for cell c, and how far inside the cell
// it lies, as a fraction of the cell's height. That is negative outside.
func (m *Mesh) depth(c int, x Point) (p [4]float64, depth float64) {
	if m.shape.Simplex() {
		g, offset := m.Gradients(c), sub(x, m.Vertex(m.Cell(c)[0]))
		p = [4]float64{1 + dot(g[0], offset), dot(g[1], offset), dot(g[2], offset), dot(g[3], offset)}
		return p, slices.Min(p[:m.corners])
	}
	lo, hi := m.cellBounds(c)
	margin := boxMargin(lo, hi)
	for a := range x {
		if x[a] < lo[a]-margin || x[a] > hi[a]+margin {
			return p, math.Inf(-1)
		}
	}
	p, ok := m.shape.Cell(m, c).Invert(x)
	if !ok {
		return p, math.Inf(-1)
	}
	return p, m.shape.Depth(p)
}

// touches reports whether x is at the point p of cell c, and not off its line or plane.
func (m *Mesh) touches(c int, p [4]float64, x Point) bool {
	position, _ := m.shape.Cell(m, c).Tangents(p)
	return norm(sub(position, x)) <= boxMargin(m.cellBounds(c))
}

// snap moves a point onto the reference cell, and drops round-off.
func (m *Mesh) snap(p [4]float64) [4]float64 {
	total := 0.0
	for k := range p {
		if p[k] < roundOff {
			p[k] = 0
		}
		total += p[k]
	}
	for k := range p {
		if m.shape.Simplex() && total > 0 {
			p[k] /= total
		} else if p[k] > 1-roundOff {
			p[k] = 1
		}
	}
	return p
}
