package draw

import (
	"fmt"
	"image/color"
	"math"

	"gonum.org/v1/plot"
	"gonum.org/v1/plot/plotter"
	"gonum.org/v1/plot/vg"
	vgdraw "gonum.org/v1/plot/vg/draw"

	"github.com/pdefit/pdefit/fem"
)

// Chart is a panel of curves. A point that its axes cannot show is skipped: NaN,
// a magnitude past 10¹⁵⁰, and on a logarithmic axis anything not above 10⁻¹⁵⁰.
type Chart struct {
	Title, XLabel, YLabel string
	// LogX and LogY make an axis logarithmic.
	LogX, LogY bool
	Curves     []Curve
}

// Curve is a line through points, which are marked if there are few.
type Curve struct {
	// Label, if not empty, enters the curve in the legend.
	Label string
	// X is as long as Y. Nil stands for 0, 1, 2 and so on.
	X, Y []float64
	// Guide draws a dashed gray line without marks, such as an expected slope.
	Guide bool
}

// lineColours, after Okabe and Ito, are told apart by the colour-blind.
var lineColours = colours(0x0072b2, 0xd55e00, 0x009e73, 0xcc79a7, 0xe69f00, 0x56b4e9, 0x000000)

func colours(codes ...uint32) (list []color.Color) {
	for _, c := range codes {
		list = append(list, color.NRGBA{uint8(c >> 16), uint8(c >> 8), uint8(c), 255})
	}
	return list
}

func (ch Chart) paint(c vgdraw.Canvas) error {
	p := newPlot(ch.Title, ch.XLabel, ch.YLabel)
	var xs, ys []float64
	var solids, guides int
	for i, curve := range ch.Curves {
		if curve.X != nil && len(curve.X) != len(curve.Y) {
			return fmt.Errorf("%w: curve %d has %d values of X and %d of Y; give as many of each",
				fem.ErrInput, i+1, len(curve.X), len(curve.Y))
		}
		line := &plotter.Line{XYs: ch.points(curve)}
		line.Color, line.Width = color.Gray{Y: 100}, 1
		thumbnails := []plot.Thumbnailer{line}
		if curve.Guide {
			line.Dashes = [][]vg.Length{{5, 3}, {1.5, 2}, {6, 2, 1.5, 2}}[guides%3]
			guides++
		} else {
			line.Color, line.Width = lineColours[solids%len(lineColours)], 1.4
			solids++
		}
		if len(line.XYs) == 0 {
			continue
		}
		p.Add(line)
		if !curve.Guide && len(line.XYs) <= 40 {
			style := vgdraw.GlyphStyle{Color: line.Color, Radius: 2, Shape: vgdraw.CircleGlyph{}}
			marks := &plotter.Scatter{XYs: line.XYs, GlyphStyle: style}
			p.Add(marks)
			thumbnails = append(thumbnails, marks)
		}
		if curve.Label != "" {
			p.Legend.Add(curve.Label, thumbnails...)
		}
		for _, point := range line.XYs {
			xs, ys = append(xs, point.X), append(ys, point.Y)
		}
	}
	fitAxis(&p.X, xs, ch.LogX)
	fitAxis(&p.Y, ys, ch.LogY)
	placeLegend(p, xs, ys)
	p.Draw(c)
	return nil
}

func (ch Chart) points(curve Curve) (points plotter.XYs) {
	shows := func(v float64, log bool) bool { return drawable(v) && (!log || v > 0 && drawable(1/v)) }
	for i, y := range curve.Y {
		x := float64(i)
		if curve.X != nil {
			x = curve.X[i]
		}
		if shows(x, ch.LogX) && shows(y, ch.LogY) {
			points = append(points, plotter.XY{X: x, Y: y})
		}
	}
	return points
}

func fitAxis(axis *plot.Axis, values []float64, log bool) {
	const room = 0.04
	lo, hi := bounds(values)
	axis.Min, axis.Max = lo-room*(hi-lo), hi+room*(hi-lo)
	if log && lo > 0 {
		factor := min(math.Pow(hi/lo, room), 100)
		axis.Min, axis.Max = lo/factor, hi*factor
		axis.Scale, axis.Tick.Marker = plot.LogScale{}, plot.TickerFunc(logTicks)
	}
}

// placeLegend puts the legend in the corner that the points crowd least.
func placeLegend(p *plot.Plot, xs, ys []float64) {
	least := math.Inf(1)
	for _, corner := range [][2]float64{{1, 1}, {0, 1}, {1, 0}, {0, 0}} {
		crowd := 0.0
		for i, x := range xs {
			crowd += math.Exp(-6 * math.Hypot(p.X.Norm(x)-corner[0], p.Y.Norm(ys[i])-corner[1]))
		}
		if crowd < least {
			least, p.Legend.Left, p.Legend.Top = crowd, corner[0] == 0, corner[1] == 1
			p.Legend.XOffs, p.Legend.YOffs = vg.Length(6-12*corner[0]), vg.Length(6-8*corner[1])
		}
	}
	p.Legend.Padding = 2
}
