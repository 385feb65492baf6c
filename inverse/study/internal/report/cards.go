package report

import (
	"fmt"
	"html/template"
	"slices"
	"strings"
)

// card is a group of slices, all to one scale, under a heading.
type card struct {
	Title, Role, Note string
	Columns           template.CSS
	Cells             []cell
	Ruler, Bar        template.HTML
}

// cell is a slice. Without a picture it holds the place of a missing scan.
type cell struct {
	Label   string
	Picture template.HTML
}

// gallery makes the cards of a report.
type gallery struct {
	painter
	data      *Data
	days      []Day // that are pictured
	planes    []*plane
	threshold float32
}

var unitScale = scale{0, 1, false}

func newGallery(d *Data, threshold float64) *gallery {
	days := slices.DeleteFunc(slices.Clone(d.Days), func(day Day) bool { return len(day.Model) == 0 })
	g := &gallery{data: d, days: pictured(days), threshold: float32(threshold)}
	g.planes = d.planes(g.days, g.threshold)
	return g
}

// pictured chooses the days to draw, sharing the places among the roles so that a
// lone holdout is never dropped.
func pictured(days []Day) (kept []Day) {
	var byRole [Forecast + 1][]int
	for i, day := range days {
		byRole[day.Role] = append(byRole[day.Role], i)
	}
	var places [len(byRole)]int
	for turn, left := 0, min(len(days), maxPictured); left > 0; turn++ {
		if role := turn % len(places); places[role] < len(byRole[role]) {
			places[role]++
			left--
		}
	}
	var chosen []int
	for role, indices := range byRole {
		chosen = append(chosen, spread(indices, places[role])...)
	}
	slices.Sort(chosen)
	for _, i := range chosen {
		kept = append(kept, days[i])
	}
	return kept
}

// newCard returns a card with columns for the planes, side by side so many times.
func (g *gallery) newCard(title string, times int) card {
	var columns string
	for _, p := range g.planes {
		columns += fmt.Sprintf("minmax(0,%.4ffr) ", 10*p.width/g.planes[0].width)
	}
	return card{Title: title, Columns: template.CSS(strings.Repeat(columns, times)), Ruler: ruler(g.planes[0])}
}

func (g *gallery) dayCard(day Day, times int) card {
	c := g.newCard("Day "+label(day.Day), times)
	c.Role, c.Note = g.data.role(day), day.Date
	return c
}

func (g *gallery) outline(class string, on *plane, image []float32) stroke {
	if len(image) == 0 {
		return stroke{}
	}
	return stroke{class, outline(on.sample(image), on.nx, on.ny, g.threshold)}
}

// comparisons returns scan and model for each day: side by side in 2D, and one
// above the other in 3D.
func (g *gallery) comparisons() (cards []card) {
	for _, day := range g.days {
		c := g.dayCard(day, max(1, 3-len(g.planes)))
		if day.Role != Forecast {
			c.Note = joined(" · ", c.Note, "Dice "+dice(day.Dice))
		}
		var models []cell
		for _, p := range g.planes {
			strokes := []stroke{g.outline("scan", p, day.Scan), g.outline("model", p, day.Model)}
			draw := func(what string, image []float32) cell {
				shown := cell{Label: joined(", ", what, strings.ToLower(p.name))}
				if len(image) > 0 {
					shown.Picture = g.slice(c.Title+" "+what, p, p.sample(image), colouring{unitScale, density}, what == "Scan", strokes...)
				}
				return shown
			}
			c.Cells, models = append(c.Cells, draw("Scan", day.Scan)), append(models, draw("Model", day.Model))
		}
		c.Cells = append(c.Cells, models...)
		cards = append(cards, c)
	}
	return cards
}

func (g *gallery) probabilities() (cards []card) {
	for _, day := range g.days {
		if len(day.Probability) == 0 {
			continue
		}
		c := g.dayCard(day, 1)
		for _, p := range g.planes {
			picture := g.slice(c.Title+" probability of tumor", p, p.sample(day.Probability), colouring{unitScale, blues}, false, g.outline("scan", p, day.Scan))
			c.Cells = append(c.Cells, cell{p.name, picture})
		}
		cards = append(cards, c)
	}
	return cards
}

// field returns the card of a map, or none if there is no image. A rate that
// spans a wide range is coloured by its logarithm.
func (g *gallery) field(title, unit string, image []float32, isRate bool) []card {
	if len(image) == 0 {
		return nil
	}
	var values []float64
	for _, p := range g.planes {
		for i, v := range p.voxels {
			if p.inside[i] {
				values = append(values, float64(image[v]))
			}
		}
	}
	colours := colouring{fitScale(values, false), magma}
	if isRate {
		colours = colouring{fitScale(values, true), viridis}
		colours.log = colours.hi > 6*colours.lo
	}
	c := g.newCard(title, 1)
	c.Bar = g.bar(unit, colours)
	for _, p := range g.planes {
		tumor := g.outline("halo", p, g.data.lastFitted().Scan)
		c.Cells = append(c.Cells, cell{p.name, g.slice(title, p, p.sample(image), colours, false, tumor, stroke{"tumor", tumor.path})})
	}
	return []card{c}
}

func joined(separator string, parts ...string) string {
	return strings.Join(slices.DeleteFunc(parts, func(s string) bool { return s == "" }), separator)
}

func lowered(name string) string { return strings.ToLower(name) }
