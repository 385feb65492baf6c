package fem

import "math"

func sub(a, b Point) Point           { return Point{a[0] - b[0], a[1] - b[1], a[2] - b[2]} }
func scale(s float64, a Point) Point { return Point{s * a[0], s * a[1], s * a[2]} }
func dot(a, b Point) float64         { return a[0]*b[0] + a[1]*b[1] + a[2]*b[2] }

func cross(a, b Point) Point {
	return Point{a[1]*b[2] - a[2]*b[1], a[2]*b[0] - a[0]*b[2], a[0]*b[1] - a[1]*b[0]}
}

func midpoint(a, b Point) Point {
	return Point{(a[0] + b[0]) / 2, (a[1] + b[1]) / 2, (a[2] + b[2]) / 2}
}

// spokes returns the edges that leave the first corner of cell c.
func (m *Mesh) spokes(c int) (e [3]Point) {
	cell := m.Cell(c)
	for k, v := range cell[1:] {
		e[k] = sub(m.Vertex(v), m.Vertex(cell[0]))
	}
	return e
}

// Volume returns the area or volume of cell c.
func (m *Mesh) Volume(c int) float64 {
	e := m.spokes(c)
	normal := cross(e[0], e[1])
	if m.Dim() == 2 {
		return math.Sqrt(dot(normal, normal)) / 2
	}
	return math.Abs(dot(normal, e[2])) / 6
}

// Center returns the centroid of cell c.
func (m *Mesh) Center(c int) Point {
	w := 1 / float64(m.Dim()+1)
	return m.position(c, [4]float64{w, w, w, w})
}

// position returns the point of cell c with the given barycentric coordinates.
func (m *Mesh) position(c int, bary [4]float64) (x Point) {
	for k, v := range m.Cell(c) {
		p := &m.data.Vertices[v]
		x[0] += bary[k] * p[0]
		x[1] += bary[k] * p[1]
		x[2] += bary[k] * p[2]
	}
	return x
}

// Gradients returns the gradient of each corner's linear basis function on cell
// c. For a triangle the last is zero.
func (m *Mesh) Gradients(c int) (g [4]Point) {
	e := m.spokes(c)
	normal := cross(e[0], e[1])
	if m.Dim() == 2 {
		e[2] = normal
	}
	inverse := 1 / dot(normal, e[2])
	g[1], g[2] = scale(inverse, cross(e[1], e[2])), scale(inverse, cross(e[2], e[0]))
	if m.Dim() == 3 {
		g[3] = scale(inverse, normal)
	}
	g[0] = sub(sub(scale(-1, g[1]), g[2]), g[3])
	return g
}

// Bounds returns the corners of the smallest box that holds the mesh.
func (m *Mesh) Bounds() (lo, hi Point) { return bounds(m.data.Vertices) }

func bounds(points []Point) (lo, hi Point) {
	lo, hi = points[0], points[0]
	for _, p := range points[1:] {
		for a, x := range p {
			lo[a], hi[a] = min(lo[a], x), max(hi[a], x)
		}
	}
	return lo, hi
}
