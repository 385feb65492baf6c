package draw

import (
	"image/color"
	"math"

	"gonum.org/v1/plot"
	"gonum.org/v1/plot/vg"
	vgdraw "gonum.org/v1/plot/vg/draw"
)

// arrowSpacing is the number of a section's pixels between two arrows.
const arrowSpacing = resolution / 16

// arrows is a [plot.Plotter] of a vector field.
type arrows []arrow

// arrow is in the coordinates of a section.
type arrow struct{ middle, vector [2]float64 }

// newArrows samples the part of a field's vector that lies in the plane of the
// section. The longest arrow nearly reaches the next.
func newArrows(f Field, s *section) (list arrows) {
	if len(f.Vector) == 0 {
		return nil
	}
	longest := 0.0
	for row := min(arrowSpacing, s.pixels[1]) / 2; row < s.pixels[1]; row += arrowSpacing {
		for column := min(arrowSpacing, s.pixels[0]) / 2; column < s.pixels[0]; column += arrowSpacing {
			x := s.pixel(row*s.pixels[0] + column)
			v := s.project(evaluate(f.Space, x, f.Vector...))
			if length := math.Hypot(v[0], v[1]); drawable(length) && length > 0 {
				list, longest = append(list, arrow{s.project(x), v}), max(longest, length)
			}
		}
	}
	reach := 0.9 * arrowSpacing / resolution * max(s.hi[0]-s.lo[0], s.hi[1]-s.lo[1])
	for i, a := range list {
		list[i].vector = [2]float64{a.vector[0] / longest * reach, a.vector[1] / longest * reach}
	}
	return list
}

// Plot draws each arrow in black on white, which shows on any colour.
func (list arrows) Plot(c vgdraw.Canvas, p *plot.Plot) {
	toX, toY := p.Transforms(&c)
	var lines [][]vg.Point
	for _, a := range list {
		at := func(along, across float64) vg.Point {
			return vg.Point{
				X: toX(a.middle[0] + along*a.vector[0] - across*a.vector[1]),
				Y: toY(a.middle[1] + along*a.vector[1] + across*a.vector[0]),
			}
		}
		tip := at(0.5, 0)
		lines = append(lines, []vg.Point{at(-0.5, 0), tip}, []vg.Point{at(0.2, 0.16), tip, at(0.2, -0.16)})
	}
	c.StrokeLines(vgdraw.LineStyle{Color: color.White, Width: 1.3}, lines...)
	c.StrokeLines(vgdraw.LineStyle{Color: color.Black, Width: 0.6}, lines...)
}
