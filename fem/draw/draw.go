// Package draw saves pictures of finite element functions and of curves, such as
// the convergence of a fit, as PNG or SVG files.
//
// A picture is a row or a grid of panels, each a [Field] or a [Chart]:
//
//	err := draw.Save("fit.png",
//		draw.Field{Title: "Diffusivity", Space: space, Values: d},
//		draw.Chart{LogY: true, Curves: []draw.Curve{{Label: "gradient", Y: norms}}})
package draw

import (
	"fmt"
	"io"
	"math"
	"path/filepath"
	"strings"

	"gonum.org/v1/plot"
	"gonum.org/v1/plot/font"
	"gonum.org/v1/plot/vg"
	vgdraw "gonum.org/v1/plot/vg/draw"
	"gonum.org/v1/plot/vg/vgimg"
	"gonum.org/v1/plot/vg/vgsvg"

	"github.com/pdefit/pdefit/fem"
	"github.com/pdefit/pdefit/internal/files/atomicfile"
)

const (
	panelWidth  = 4 * vg.Inch
	panelHeight = 3.2 * vg.Inch
	margin      = 6 // points
	dotsPerInch = 150
	maxPanels   = 64
)

// Panel is one part of a picture: a [Field] or a [Chart].
type Panel interface {
	paint(c vgdraw.Canvas) error
}

// Save writes the panels in one row. It is [SaveGrid] with a column for each.
func Save(path string, panels ...Panel) error { return SaveGrid(path, len(panels), panels...) }

// SaveGrid writes 1 to 64 panels row by row, with the given number of columns. A
// nil panel leaves its place empty. The path must end in .png or .svg; the file is
// replaced whole or not at all. A bad argument gives a [fem.ErrInput].
func SaveGrid(path string, columns int, panels ...Panel) error {
	if len(panels) < 1 || len(panels) > maxPanels || columns < 1 {
		return fmt.Errorf("%w: %s: %d panels in %d columns; give 1 to %d panels and at least one column",
			fem.ErrInput, path, len(panels), columns, maxPanels)
	}
	columns = min(columns, len(panels))
	tiles := vgdraw.Tiles{Cols: columns, Rows: (len(panels) + columns - 1) / columns}
	width, height := vg.Length(tiles.Cols)*panelWidth, vg.Length(tiles.Rows)*panelHeight
	var canvas vg.CanvasWriterTo
	switch strings.ToLower(filepath.Ext(path)) {
	case ".png":
		canvas = vgimg.PngCanvas{Canvas: vgimg.NewWith(vgimg.UseWH(width, height), vgimg.UseDPI(dotsPerInch))}
	case ".svg":
		canvas = vgsvg.New(width, height)
	default:
		return fmt.Errorf("%w: %s: unknown kind of picture; end the name in .png or .svg", fem.ErrInput, path)
	}
	for i, panel := range panels {
		if panel == nil {
			continue
		}
		tile := tiles.At(vgdraw.New(canvas), i%columns, i/columns)
		if err := panel.paint(vgdraw.Crop(tile, margin, -margin, margin, -margin)); err != nil {
			return fmt.Errorf("%s, panel %d: %w", path, i+1, err)
		}
	}
	return atomicfile.Write(path, func(w io.Writer) error {
		_, err := canvas.WriteTo(w)
		return err
	})
}

func newPlot(title, xLabel, yLabel string) *plot.Plot {
	sans := func(size vg.Length) font.Font { return font.Font{Typeface: "Liberation", Variant: "Sans", Size: size} }
	p := plot.New()
	p.BackgroundColor = nil
	p.Title.Text, p.X.Label.Text, p.Y.Label.Text = title, xLabel, yLabel
	p.Title.TextStyle.Font, p.Title.Padding, p.Legend.TextStyle.Font = sans(11), 5, sans(9)
	for _, axis := range []*plot.Axis{&p.X, &p.Y} {
		axis.Label.TextStyle.Font, axis.Tick.Label.Font = sans(10), sans(9)
		axis.Padding, axis.Tick.Length, axis.Tick.Marker = 0, 4, plot.TickerFunc(linearTicks)
	}
	return p
}

// drawable tells whether an axis can hold x with room to spare.
func drawable(x float64) bool { return math.Abs(x) < 1e150 }

// bounds returns an interval of some length that holds the drawable values.
func bounds(values []float64) (lo, hi float64) {
	lo, hi = math.Inf(1), math.Inf(-1)
	for _, v := range values {
		if drawable(v) {
			lo, hi = min(lo, v), max(hi, v)
		}
	}
	switch size := max(math.Abs(lo), math.Abs(hi)); {
	case lo > hi || size < 1e-150:
		return 0, 1
	case hi-lo < 1e-9*size:
		return lo - size/10, hi + size/10
	}
	return lo, hi
}

// linearTicks marks multiples of 1, 2 or 5 times a power of ten.
func linearTicks(lo, hi float64) (ticks []plot.Tick) {
	step := math.Pow(10, math.Floor(math.Log10((hi-lo)/7)))
	for _, factor := range []float64{2, 2.5, 2} {
		if (hi-lo)/step > 7 {
			step *= factor
		}
	}
	for i := range 9 {
		if v := (math.Ceil(lo/step-1e-9) + float64(i)) * step; v <= hi+1e-9*step {
			ticks = append(ticks, plot.Tick{Value: min(max(v, lo), hi), Label: fmt.Sprintf("%.12g", v)})
		}
	}
	return ticks
}

// logTicks marks powers of ten, and on a short axis the numbers between them.
func logTicks(lo, hi float64) (ticks []plot.Tick) {
	decades := math.Log10(hi / lo)
	if decades < 0.8 {
		return linearTicks(lo, hi)
	}
	stride := math.Ceil(decades / 7)
	for e := stride * math.Floor(math.Log10(lo)/stride); e <= math.Log10(hi); e += stride {
		for m := 1.0; m == 1 || m < 10 && decades < 5; m++ {
			tick := plot.Tick{Value: m * math.Pow(10, e)}
			if m == 1 || decades < 2 && (m == 2 || m == 5) {
				tick.Label = fmt.Sprintf("%.4g", tick.Value)
			}
			if tick.Value >= lo && tick.Value <= hi {
				ticks = append(ticks, tick)
			}
		}
	}
	return ticks
}
