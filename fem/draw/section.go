package draw

import (
	"fmt"
	"math"

	"gonum.org/v1/gonum/spatial/r3"

	"github.com/pdefit/pdefit/fem"
	"github.com/pdefit/pdefit/internal/compute/par"
)

// resolution is the number of pixels along the longer side of a field.
const resolution = 400

// flatness is how far a vertex may lie from the line or the plane of a picture, as a
// fraction of the mesh's size.
const flatness = 1e-6

// section is a rectangle of pixels in a plane through a mesh.
type section struct {
	origin r3.Vec    // of the plane
	axes   [2]r3.Vec // orthonormal
	labels [2]string
	lo, hi [2]float64
	pixels [2]int
}

func vec(p fem.Point) r3.Vec { return r3.Vec{X: p[0], Y: p[1], Z: p[2]} }

func point(v r3.Vec) fem.Point { return fem.Point{v.X, v.Y, v.Z} }

func newSection(mesh *fem.Mesh) (*section, error) {
	lo, hi := mesh.Bounds()
	normal, through := r3.Vec{Z: 1}, r3.Scale(0.5, r3.Add(vec(lo), vec(hi)))
	if mesh.Dim() == 2 {
		corners := mesh.Cell(0)
		through = vec(mesh.Vertex(corners[0]))
		spoke := func(k int) r3.Vec { return r3.Sub(vec(mesh.Vertex(corners[k])), through) }
		normal = r3.Unit(r3.Cross(spoke(1), spoke(2)))
	}
	s := &section{
		origin: r3.Scale(r3.Dot(normal, through), normal),
		lo:     [2]float64{math.Inf(1), math.Inf(1)},
		hi:     [2]float64{math.Inf(-1), math.Inf(-1)},
	}

	// The picture's axes follow the two of space that lie nearest the plane.
	names := "xy"
	if x, y, z := math.Abs(normal.X), math.Abs(normal.Y), math.Abs(normal.Z); x > max(y, z) {
		names = "yz"
	} else if y > z {
		names = "xz"
	}
	for a, name := range names {
		var unit fem.Point
		unit[name-'x'] = 1
		v := r3.Sub(vec(unit), r3.Scale(r3.Dot(vec(unit), normal), normal))
		s.axes[a] = r3.Unit(r3.Sub(v, r3.Scale(r3.Dot(v, s.axes[0]), s.axes[0])))
		if s.labels[a] = string(name); r3.Dot(s.axes[a], vec(unit)) < 1-1e-9 {
			s.labels[a] += " (tilted into the plane)"
		}
	}
	if mesh.Dim() == 3 {
		s.labels[0] += fmt.Sprintf(" (at z = %.4g)", through.Z)
	}

	size := r3.Norm(r3.Sub(vec(hi), vec(lo)))
	for v := range mesh.NumVertices() {
		x := mesh.Vertex(v)
		if mesh.Dim() == 2 && math.Abs(r3.Dot(r3.Sub(vec(x), through), normal)) > flatness*size {
			return nil, fmt.Errorf("%w: the %vs do not lie in one plane; write the field as VTU and view it in "+
				"ParaView", fem.ErrInput, mesh.Shape())
		}
		for a, t := range s.project(x) {
			s.lo[a], s.hi[a] = min(s.lo[a], t), max(s.hi[a], t)
		}
	}
	longest := max(s.hi[0]-s.lo[0], s.hi[1]-s.lo[1])
	for a := range s.pixels {
		s.pixels[a] = max(1, int(resolution*(s.hi[a]-s.lo[a])/longest))
	}
	return s, nil
}

func (s *section) project(x fem.Point) [2]float64 {
	return [2]float64{r3.Dot(vec(x), s.axes[0]), r3.Dot(vec(x), s.axes[1])}
}

// sample returns f at each pixel, row by row from the top.
func (s *section) sample(f func(x fem.Point) float64) []float64 {
	values := make([]float64, s.pixels[0]*s.pixels[1])
	par.Range(len(values), 4096, func(lo, hi int) {
		for i := lo; i < hi; i++ {
			values[i] = f(s.pixel(i))
		}
	})
	return values
}

func (s *section) pixel(i int) fem.Point {
	right := s.lo[0] + (s.hi[0]-s.lo[0])*(float64(i%s.pixels[0])+0.5)/float64(s.pixels[0])
	up := s.hi[1] - (s.hi[1]-s.lo[1])*(float64(i/s.pixels[0])+0.5)/float64(s.pixels[1])
	return point(r3.Add(s.origin, r3.Add(r3.Scale(right, s.axes[0]), r3.Scale(up, s.axes[1]))))
}
