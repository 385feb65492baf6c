package fem

import (
	"math"
	"slices"
)

// slack is how far outside a cell a point may lie, in barycentric coordinates.
// It covers positions that were stored in single precision.
const slack = 1e-4

// locator is a grid of bins, each with the cells whose bounding boxes meet it.
type locator struct {
	lo, normal   Point // normal is that of a plane mesh, and zero for any other
	width        float64
	bins         [3]int
	start, cells []int32
}

func newLocator(m *Mesh) *locator {
	lo, hi := m.Bounds()
	l := &locator{lo: lo, normal: m.planeNormal()}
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

// planeNormal returns the unit normal of triangles in one plane, or else zero.
func (m *Mesh) planeNormal() Point {
	if m.Dim() == 3 {
		return Point{}
	}
	e := m.spokes(0)
	normal := cross(e[0], e[1])
	normal = scale(1/math.Sqrt(dot(normal, normal)), normal)
	lo, hi := m.Bounds()
	limit := 1e-9 * math.Sqrt(dot(sub(hi, lo), sub(hi, lo)))
	for _, p := range m.data.Vertices {
		if math.Abs(dot(sub(p, m.Vertex(0)), normal)) > limit {
			return Point{}
		}
	}
	return normal
}

func (l *locator) bin(x Point, shift float64) (index [3]int) {
	for a := range index {
		index[a] = int(min(max((x[a]+shift-l.lo[a])/l.width, 0), float64(l.bins[a]-1)))
	}
	return index
}

func (l *locator) visit(m *Mesh, f func(bin, cell int)) {
	for c := range m.NumCells() {
		var corners [4]Point
		for k, v := range m.Cell(c) {
			corners[k] = m.Vertex(v)
		}
		lo, hi := bounds(corners[:m.Dim()+1])
		margin := 4 * slack * max(hi[0]-lo[0], hi[1]-lo[1], hi[2]-lo[2])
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

// Locate finds a cell that holds x, and the barycentric coordinates of x in it.
// A point within 10⁻⁴ of a cell's height from the mesh counts as on it. On a
// plane mesh, x stands for its projection onto the plane.
func (m *Mesh) Locate(x Point) (cell int, barycentric [4]float64, ok bool) {
	if !(dot(x, x) < math.Inf(1)) {
		return 0, barycentric, false
	}
	l := m.locator()
	x = sub(x, scale(dot(sub(x, m.Vertex(0)), l.normal), l.normal))
	index := l.bin(x, 0)
	bin := index[0] + l.bins[0]*(index[1]+l.bins[1]*index[2])
	deepest := -slack
	for _, c := range l.cells[l.start[bin]:l.start[bin+1]] {
		g, offset := m.Gradients(int(c)), sub(x, m.Vertex(m.Cell(int(c))[0]))
		b := [4]float64{1 + dot(g[0], offset), dot(g[1], offset), dot(g[2], offset), dot(g[3], offset)}
		if depth := slices.Min(b[:m.Dim()+1]); depth >= deepest {
			cell, barycentric, ok, deepest = int(c), b, true, depth
			if depth > -1e-13 {
				break
			}
		}
	}
	return cell, snap(barycentric), ok
}

// snap moves barycentric coordinates onto their cell, and drops round-off.
func snap(b [4]float64) [4]float64 {
	total := 0.0
	for k := range b {
		if b[k] < 1e-13 {
			b[k] = 0
		}
		total += b[k]
	}
	for k := range b {
		if total > 0 {
			b[k] /= total
		}
	}
	return b
}
