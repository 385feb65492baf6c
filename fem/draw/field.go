package draw

import (
	"fmt"
	"image"
	"image/color"
	"math"
	"slices"
	"sync"

	"gonum.org/v1/gonum/spatial/r3"
	"gonum.org/v1/plot"
	"gonum.org/v1/plot/palette/moreland"
	"gonum.org/v1/plot/plotter"
	"gonum.org/v1/plot/vg"
	vgdraw "gonum.org/v1/plot/vg/draw"

	"github.com/pdefit/pdefit/fem"
	"github.com/pdefit/pdefit/internal/assembly/element"
)

// Field is a panel that shows a function in colour, to scale and with a colour
// bar. Triangles and quadrilaterals must lie in one plane. Tetrahedra and hexahedra
// are cut halfway along z. A function on intervals is drawn as a curve.
type Field struct {
	Title string
	Space *fem.Space
	// Values holds the function's value at each node. Where it is not finite the
	// picture is blank.
	Values []float64
	// Min and Max fix the ends of the colour bar. If both are 0, it spans the
	// values in the picture.
	Min, Max float64
	// Points are marked, each at its projection onto the picture.
	Points []fem.Point
	// Vector, if not nil, holds a function in Space for each of 1 to 3 axes. Its part
	// in the plane of the picture is drawn as arrows. Without Values, the colours
	// show its length.
	Vector [][]float64
}

// shades runs through the colours of viridis in equal steps of lightness.
var shades = sync.OnceValue(func() []color.Color {
	const n = 256
	m, err := moreland.NewLuminance(colours(0x440154, 0x3b528b, 0x21918c, 0x5ec962, 0xfde725))
	if err != nil {
		panic(err) // the colours above rise in lightness
	}
	m.SetMin(0)
	m.SetMax(n - 1)
	return m.Palette(n).Colors()
})

func (f Field) check() error {
	switch {
	case f.Space == nil:
		return fmt.Errorf("%w: the field has no Space; set it", fem.ErrInput)
	case len(f.Vector) > 3:
		return fmt.Errorf("%w: the field's Vector has %d components; give at most 3", fem.ErrInput, len(f.Vector))
	case !drawable(f.Min) || !drawable(f.Max) || f.Min > f.Max:
		return fmt.Errorf("%w: the range from %g to %g holds nothing; give a finite Min below Max, or leave both 0",
			fem.ErrInput, f.Min, f.Max)
	}
	functions := slices.Clone(f.Vector)
	if f.Values != nil || len(f.Vector) == 0 {
		functions = append(functions, f.Values)
	}
	for _, u := range functions {
		if len(u) != f.Space.NumNodes() {
			return fmt.Errorf("%w: the field has %d values, want %d; was it made for another space?",
				fem.ErrInput, len(u), f.Space.NumNodes())
		}
	}
	return nil
}

// shown returns the value that the picture shows at x.
func (f Field) shown(x fem.Point) float64 {
	if f.Values == nil {
		return r3.Norm(vec(evaluate(f.Space, x, f.Vector...)))
	}
	return evaluate(f.Space, x, f.Values)[0]
}

// evaluate returns the values at x of up to three functions, or NaN outside the mesh.
func evaluate(space *fem.Space, x fem.Point, functions ...[]float64) (values fem.Point) {
	cell, reference, ok := space.Mesh().Find(x)
	if !ok {
		return fem.Point{math.NaN(), math.NaN(), math.NaN()}
	}
	e := element.Shape(space.Mesh().Shape()).Lagrange(space.Element().Degree())
	basis := e.At(element.Point(reference))
	for a, u := range functions {
		for k, node := range space.CellNodes(cell) {
			values[a] += basis[0][k] * u[node]
		}
	}
	return values
}

func (f Field) paint(c vgdraw.Canvas) error {
	if err := f.check(); err != nil {
		return err
	}
	if f.Space.Mesh().Dim() == 1 {
		return f.paintProfile(c)
	}
	s, err := newSection(f.Space.Mesh())
	if err != nil {
		return err
	}
	values := s.sample(f.shown)
	lo, hi := bounds(values)
	if f.Min != 0 || f.Max != 0 {
		lo, hi = bounds([]float64{f.Min, f.Max})
	}
	p := newPlot(f.Title, s.labels[0], s.labels[1])
	p.Add(plotter.NewImage(shade(values, s.pixels[0], lo, hi), s.lo[0], s.lo[1], s.hi[0], s.hi[1]))
	p.Add(newArrows(f, s))
	var points plotter.XYs
	for _, x := range f.Points {
		if at := s.project(x); drawable(at[0]) && drawable(at[1]) {
			points = append(points, plotter.XY{X: at[0], Y: at[1]})
		}
	}
	addMarks(p, points)
	p.X.Min, p.X.Max, p.Y.Min, p.Y.Max = s.lo[0], s.hi[0], s.lo[1], s.hi[1]

	bar := colourBar(lo, hi)
	barWidth := c.Size().X - bar.DataCanvas(c).Size().X + 10
	c = toScale(p, vgdraw.Crop(c, 0, -barWidth-margin, 0, 0))
	p.Draw(c)
	data := p.DataCanvas(c)
	middle, half := data.Center().Y, max(data.Size().Y/2, 45)
	c.Rectangle = vg.Rectangle{
		Min: vg.Point{X: c.Max.X + margin, Y: middle - half},
		Max: vg.Point{X: c.Max.X + margin + barWidth, Y: middle + half},
	}
	bar.Draw(c)
	return nil
}

// addMarks adds white dots with black rims, which show on any colour.
func addMarks(p *plot.Plot, points plotter.XYs) {
	const radius = 1.6
	dot := vgdraw.GlyphStyle{Color: color.White, Radius: radius, Shape: vgdraw.CircleGlyph{}}
	rim := vgdraw.GlyphStyle{Color: color.Black, Radius: radius, Shape: vgdraw.RingGlyph{}}
	p.Add(&plotter.Scatter{XYs: points, GlyphStyle: dot}, &plotter.Scatter{XYs: points, GlyphStyle: rim})
}

// shade colours values that are given row by row from the top.
func shade(values []float64, width int, lo, hi float64) image.Image {
	palette := shades()
	img := image.NewNRGBA(image.Rect(0, 0, width, len(values)/width))
	for i, v := range values {
		if drawable(v) {
			fraction := min(max((v-lo)/(hi-lo), 0), 1)
			img.Set(i%width, i/width, palette[int(math.Round(fraction*float64(len(palette)-1)))])
		}
	}
	return img
}

func colourBar(lo, hi float64) *plot.Plot {
	const width, height = 8, 256
	ramp := make([]float64, width*height)
	for i := range ramp {
		ramp[i] = float64(height - 1 - i/width)
	}
	bar := newPlot("", "", "")
	bar.HideX()
	bar.Add(plotter.NewImage(shade(ramp, width, 0, height-1), 0, lo, 1, hi))
	return bar
}

// toScale returns the part of c in which a unit is as long on both axes of p.
func toScale(p *plot.Plot, c vgdraw.Canvas) vgdraw.Canvas {
	aspect := vg.Length((p.X.Max - p.X.Min) / (p.Y.Max - p.Y.Min))
	// A short axis has room for the labels of its ends only.
	short := &p.Y
	if aspect < 1 {
		short = &p.X
	}
	if max(aspect, 1/aspect) > 2.5 {
		short.Tick.Marker = plot.ConstantTicks{
			{Value: short.Min, Label: fmt.Sprintf("%.3g", short.Min)},
			{Value: short.Max, Label: fmt.Sprintf("%.3g", short.Max)},
		}
	}
	for range 3 { // the room that labels take depends a little on the size
		size := p.DataCanvas(c).Size()
		dx, dy := max(0, size.X-max(size.Y*aspect, 1))/2, max(0, size.Y-max(size.X/aspect, 1))/2
		c = vgdraw.Crop(c, dx, -dx, dy, -dy)
	}
	return c
}
