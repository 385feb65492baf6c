package report

import (
	"fmt"
	"html"
	"html/template"
	"math"
	"strings"
)

// The colours of charts, after Okabe and Ito, are told apart by the colour-blind.
const (
	blue      = "#0072b2"
	vermilion = "#d55e00"
	green     = "#009e73"
	purple    = "#cc79a7"
	ink       = "#222222"
)

// crowded is the number of markers past which they are drawn small.
const crowded = 30

type point struct{ x, y float64 }

type style int

const (
	solid style = iota
	dashed
	dotted
	band      // the points run around an area
	paleBand  // likewise
	dots      // filled markers
	rings     // hollow markers
	eventTick // marks at the x of the points, in the row that y numbers
)

// series is one thing on a chart. With a name it enters the legend.
type series struct {
	name, colour string
	style        style
	points       []point
}

// chart is drawn in percentages, so that its text keeps its size on any screen.
type chart struct {
	title, xLabel, yLabel string
	logY, fromZero        bool
	wholeX                bool // only whole numbers are ticked
	series                []series
}

func (c *chart) add(name, colour string, s style, points []point) {
	if len(points) > 0 {
		c.series = append(c.series, series{name, colour, s, points})
	}
}

func (c *chart) scales() (x, y scale) {
	var xs, ys []float64
	for _, s := range c.series {
		for _, p := range s.points {
			if s.style != eventTick {
				xs, ys = append(xs, p.x), append(ys, p.y)
			}
		}
	}
	x = fitScale(xs, false).widen(0.03, 0.03)
	if c.fromZero {
		return x, fitScale(append(ys, 0), false).widen(0, 0.12)
	}
	return x, fitScale(ys, c.logY).widen(0.06, 0.06)
}

func (c *chart) html() template.HTML {
	if len(c.series) == 0 {
		return ""
	}
	x, y := c.scales()
	var b, legend strings.Builder
	fmt.Fprintf(&b, `<div class="chart"><div class="y">%s</div><svg role="img" aria-label="%s">`,
		html.EscapeString(c.yLabel), html.EscapeString(c.title))
	c.drawAxes(&b, x, y)
	for _, s := range c.series {
		var shown []point
		for _, p := range s.points {
			if t := x.at(p.x); s.style == eventTick && t >= 0 && t <= 1 {
				shown = append(shown, point{100 * t, 3.5 * p.y})
			} else if s.style != eventTick && x.shows(p.x) && y.shows(p.y) {
				shown = append(shown, point{100 * t, 100 - 100*y.at(p.y)})
			}
		}
		s.draw(&b, shown)
		if s.name != "" && len(shown) > 0 {
			legend.WriteString(`<li><svg aria-hidden="true">`)
			s.drawKey(&legend)
			legend.WriteString("</svg>" + html.EscapeString(s.name) + "</li>")
		}
	}
	fmt.Fprintf(&b, `</svg><div class="x">%s</div></div>`, html.EscapeString(c.xLabel))
	if legend.Len() > 0 {
		b.WriteString(`<ul class="legend">` + legend.String() + "</ul>")
	}
	return template.HTML(b.String())
}

func (c *chart) drawAxes(b *strings.Builder, x, y scale) {
	for _, t := range y.ticks() {
		at := 100 - 100*y.at(t)
		fmt.Fprintf(b, `<line class="grid" x2="100%%" y1="%.2[1]f%%" y2="%.2[1]f%%"/>`, at)
		fmt.Fprintf(b, `<text x="-7" y="%.2f%%" dy="4" text-anchor="end">%s</text>`, at, label(t))
	}
	for _, t := range x.ticks() {
		if c.wholeX && math.Abs(t-math.Round(t)) > 1e-9 {
			continue
		}
		at := 100 * x.at(t)
		fmt.Fprintf(b, `<line class="axis" x1="%.2[1]f%%" x2="%.2[1]f%%" y1="100%%" y2="101.8%%"/>`, at)
		fmt.Fprintf(b, `<text x="%.2f%%" y="100%%" dy="19" text-anchor="middle">%s</text>`, at, label(t))
	}
	b.WriteString(`<line class="axis" x2="100%" y1="100%" y2="100%"/><line class="axis" y2="100%"/>`)
}

// styleClasses are the classes of the stylesheet that draw a path.
var styleClasses = [...]string{
	solid: "line", dashed: "line dashed", dotted: "line dotted", band: "band", paleBand: "band pale", eventTick: "line",
}

// draw writes the series through points that are in percent from the top left.
func (s series) draw(b *strings.Builder, points []point) {
	if len(points) == 0 {
		return
	}
	if s.style == dots || s.style == rings {
		fill, radius := s.colour, 4
		if s.style == rings {
			fill = "#fff"
		}
		if len(points) > crowded {
			radius = 2
		}
		fmt.Fprintf(b, `<g fill="%s" stroke="%s" stroke-width="1.6">`, fill, s.colour)
		for _, p := range points {
			fmt.Fprintf(b, `<circle cx="%.2f%%" cy="%.2f%%" r="%d"/>`, p.x, p.y, radius)
		}
		b.WriteString("</g>")
		return
	}
	fmt.Fprintf(b, `<svg viewBox="0 0 100 100" preserveAspectRatio="none"><path class="%s" color="%s" d="`,
		styleClasses[s.style], s.colour)
	for i, p := range points {
		switch {
		case s.style == eventTick:
			fmt.Fprintf(b, "M%.2f %.2fv3", p.x, p.y)
		case i == 0:
			fmt.Fprintf(b, "M%.2f %.2f", p.x, p.y)
		default:
			fmt.Fprintf(b, " %.2f %.2f", p.x, p.y)
		}
	}
	b.WriteString(`"/></svg>`)
}

// drawKey writes the series' symbol in the legend.
func (s series) drawKey(b *strings.Builder) {
	points := []point{{0, 50}, {100, 50}}
	switch s.style {
	case band, paleBand:
		points = []point{{0, 0}, {100, 0}, {100, 100}, {0, 100}}
	case dots, rings:
		points = []point{{50, 50}}
	case eventTick:
		s.style, points = solid, []point{{50, 0}, {50, 100}}
	}
	s.draw(b, points)
}
