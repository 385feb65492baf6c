package draw

import (
	"fmt"
	"math"

	"gonum.org/v1/gonum/spatial/r3"
	"gonum.org/v1/plot/plotter"
	vgdraw "gonum.org/v1/plot/vg/draw"

	"github.com/pdefit/pdefit/fem"
)

// profileSamples is the number of points of a curve: about two for each pixel.
const profileSamples = 1000

// paintProfile draws a function on intervals as a curve over the axis of space
// along which the mesh is longest.
func (f Field) paintProfile(c vgdraw.Canvas) error {
	mesh := f.Space.Mesh()
	axis, from, to, ok := lineOf(mesh)
	if !ok {
		return fmt.Errorf("%w: the intervals do not lie on one line; write the field as VTU and view it in ParaView",
			fem.ErrInput)
	}
	p := newPlot(f.Title, "xyz"[axis:axis+1], "")
	values, pieces := make([]float64, profileSamples), []plotter.XYs{nil}
	for i := range values {
		x := point(r3.Add(from, r3.Scale(float64(i)/(profileSamples-1), r3.Sub(to, from))))
		values[i] = f.shown(x)
		if last := len(pieces) - 1; drawable(values[i]) {
			pieces[last] = append(pieces[last], plotter.XY{X: x[axis], Y: values[i]})
		} else if pieces[last] != nil {
			pieces = append(pieces, nil)
		}
	}
	for _, piece := range pieces {
		p.Add(&plotter.Line{XYs: piece, LineStyle: vgdraw.LineStyle{Color: lineColours[0], Width: 1.4}})
	}
	var marks plotter.XYs
	for _, x := range f.Points {
		if y := f.shown(x); drawable(y) {
			marks = append(marks, plotter.XY{X: x[axis], Y: y})
		}
	}
	addMarks(p, marks)
	p.X.Min, p.X.Max = point(from)[axis], point(to)[axis]
	fitAxis(&p.Y, values, false)
	if f.Min != 0 || f.Max != 0 {
		p.Y.Min, p.Y.Max = bounds([]float64{f.Min, f.Max})
	}
	p.Draw(c)
	return nil
}

// lineOf returns the ends of a mesh along its longest axis, and whether all its
// vertices lie on the line between them.
func lineOf(mesh *fem.Mesh) (axis int, from, to r3.Vec, straight bool) {
	lo, hi := mesh.Bounds()
	for a := range lo {
		if hi[a]-lo[a] > hi[axis]-lo[axis] {
			axis = a
		}
	}
	for v := range mesh.NumVertices() {
		switch x := mesh.Vertex(v); x[axis] {
		case lo[axis]:
			from = vec(x)
		case hi[axis]:
			to = vec(x)
		}
	}
	line, off := r3.Sub(to, from), 0.0
	for v := range mesh.NumVertices() {
		off = math.Max(off, r3.Norm(r3.Cross(r3.Unit(line), r3.Sub(vec(mesh.Vertex(v)), from))))
	}
	return axis, from, to, off <= flatness*r3.Norm(line)
}
