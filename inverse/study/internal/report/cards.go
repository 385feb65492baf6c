package report

import (
	"fmt"
	"html/template"
	"math"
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
	data    *Data
	days    []Day // that are pictured
	stacks  []stack
	unseen  int     // lesions that have no stack
	tilt    float64 // of the planes from the world's, in degrees
	unknown bool    // a scan has been drawn with voxels that it did not see
}

// stack is the planes through one lesion.
type stack struct {
	name, place string // empty if there is no other
	planes      []*plane
}

// group is the cards of one lesion.
type group struct {
	Name, Place string
	Cards       []card
}

var unitScale = scale{0, 1, false}

func newGallery(d *Data) *gallery {
	days := slices.DeleteFunc(slices.Clone(d.Days), func(day Day) bool { return len(day.Model) == 0 })
	f := d.Grid.frame()
	g := &gallery{data: d, days: pictured(days, maxPictured), tilt: max(f[0].tilt, f[1].tilt, f[2].tilt)}
	var views []view
	views, g.unseen = d.views(f, g.days)
	for n, v := range views {
		s := stack{planes: d.planes(f, v)}
		if len(views) > 1 {
			s.name, s.place = fmt.Sprint("Lesion ", n+1), f.bearing(views[0].centre, v.centre)
		}
		g.stacks = append(g.stacks, s)
	}
	if len(views) > 1 {
		g.days = pictured(days, maxPictured/2)
	}
	return g
}

// bearing says where a lesion lies as seen from the first.
func (f *frame) bearing(first, other [3]int) string {
	var parts []string
	for w, sides := range [3][2]string{{"left", "right"}, {"posterior", "anterior"}, {"inferior", "superior"}} {
		mm := float64(other[w]-first[w]) * f[w].spacing
		if mm < 0 {
			parts = append(parts, short(-mm, 3)+" mm "+sides[0])
		} else if mm > 0 {
			parts = append(parts, short(mm, 3)+" mm "+sides[1])
		}
	}
	if parts == nil {
		return ""
	}
	return "from lesion 1: " + strings.Join(parts, ", ")
}

// pictured chooses the days to draw, sharing the places among the roles so that a
// lone holdout is never dropped.
func pictured(days []Day, most int) (kept []Day) {
	var byRole [Forecast + 1][]int
	for i, day := range days {
		byRole[day.Role] = append(byRole[day.Role], i)
	}
	var places [len(byRole)]int
	for turn, left := 0, min(len(days), most); left > 0; turn++ {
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
// Their widths are those in the world, so that one ruler serves them all.
func (s *stack) newCard(title string, times int) card {
	var columns string
	for _, p := range s.planes {
		columns += fmt.Sprintf("minmax(0,%.4ffr) ", 10*p.width/s.planes[0].width)
	}
	return card{Title: title, Columns: template.CSS(strings.Repeat(columns, times)), Ruler: ruler(s.planes[0])}
}

// byDay returns for each lesion the cards that fill makes of the days. One that it
// leaves without cells is dropped.
func (g *gallery) byDay(times int, fill func(c *card, day Day, planes []*plane)) (groups []group) {
	for _, s := range g.stacks {
		lesion := group{Name: s.name, Place: s.place}
		for _, day := range g.days {
			c := s.newCard("Day "+label(day.Day), times)
			c.Role, c.Note = g.data.role(day), day.Date
			if fill(&c, day, s.planes); len(c.Cells) > 0 {
				lesion.Cards = append(lesion.Cards, c)
			}
		}
		if len(lesion.Cards) > 0 {
			groups = append(groups, lesion)
		}
	}
	return groups
}

// strokeClass returns the classes that draw the nth outline of a scan or a model.
func strokeClass(of string, n int) string {
	const colours = 3 // in the stylesheet
	return fmt.Sprintf("%s level%d", of, n%colours)
}

// strokes returns the outlines of a scan or a model, the first on top.
func (g *gallery) strokes(of string, on *plane, image []float32) (strokes []stroke) {
	if len(image) == 0 {
		return nil
	}
	pixels := on.sample(image)
	for n, o := range slices.Backward(g.data.outlines()) {
		values, level := pixels, float32(o.Level)
		if of == "scan" && isLabelMap(pixels) {
			// A label's edge lies midway between voxels, whatever the values on its two sides.
			values, level = above(pixels, level), 0.5
		}
		strokes = append(strokes, stroke{strokeClass(of, n), outline(values, on.nx, on.ny, level)})
	}
	return strokes
}

// isLabelMap reports whether the pixels take only a few values.
func isLabelMap(pixels []float32) bool {
	const mostLabels = 6
	var seen []float32
	for _, u := range pixels {
		if finite(float64(u)) && !slices.Contains(seen, u) {
			if seen = append(seen, u); len(seen) > mostLabels {
				return false
			}
		}
	}
	return true
}

// above returns 1 for each pixel above a level, and 0 for the rest.
func above(pixels []float32, level float32) []float32 {
	mask := make([]float32, len(pixels))
	for i, u := range pixels {
		if u > level {
			mask[i] = 1
		}
	}
	return mask
}

// comparisons returns any anatomy, the scan and the model for each day: side by
// side in 2D, and one above the other in 3D.
func (g *gallery) comparisons() []group {
	type layer struct {
		name  string
		image func(Day) []float32
		look  look
	}
	layers := []layer{
		{"Scan", func(day Day) []float32 { return day.Scan }, look{colouring{unitScale, density}, asScan}},
		{"Model", func(day Day) []float32 { return day.Model }, look{colouring{unitScale, density}, asField}},
	}
	if anatomy := g.data.Anatomy; len(anatomy) > 0 {
		gray := look{colouring{g.window(anatomy), grays}, asAnatomy}
		layers = slices.Insert(layers, 0, layer{"Anatomy", func(Day) []float32 { return anatomy }, gray})
	}
	times := 1
	if g.data.Grid.flat() {
		times = len(layers)
	}
	return g.byDay(times, func(c *card, day Day, planes []*plane) {
		c.Note = joined(" · ", c.Note, g.diceNote(day))
		c.Cells = make([]cell, len(layers)*len(planes))
		for column, p := range planes {
			strokes := append(g.strokes("scan", p, day.Scan), g.strokes("model", p, day.Model)...)
			for row, l := range layers {
				shown := &c.Cells[row*len(planes)+column]
				shown.Label = joined(", ", l.name, strings.ToLower(p.name))
				if image := l.image(day); len(image) > 0 {
					pixels := p.sample(image)
					g.unknown = g.unknown || l.look.kind == asScan && slices.ContainsFunc(pixels, isNaN)
					shown.Picture = g.slice(c.Title+" "+l.name, p, pixels, l.look, strokes...)
				}
			}
		}
		// A row of empty places would only take room.
		if len(day.Scan) == 0 && len(planes) > 1 {
			c.Cells = slices.DeleteFunc(c.Cells, func(shown cell) bool { return shown.Picture == "" })
		}
	})
}

func isNaN(x float32) bool { return math.IsNaN(float64(x)) }

func (g *gallery) diceNote(day Day) string {
	if day.Role == Forecast {
		return ""
	}
	note := "Dice "
	if len(g.stacks) > 1 {
		note = "Dice, all lesions: "
	}
	if len(day.Scores) < 2 {
		return note + dice(day.Dice)
	}
	var parts []string
	for n, s := range day.Scores {
		parts = append(parts, dice(s.Dice)+" "+g.data.Outlines[n].Name)
	}
	return note + strings.Join(parts, ", ")
}

// window returns the range of an image's pixels, but for the few darkest and
// brightest, such as vessels, which would leave the rest dull.
func (g *gallery) window(image []float32) scale {
	const clipped = 200 // one pixel in so many, at each end
	var values []float64
	for _, s := range g.stacks {
		for _, p := range s.planes {
			for _, x := range p.sample(image) {
				if finite(float64(x)) {
					values = append(values, float64(x))
				}
			}
		}
	}
	slices.Sort(values)
	return fitScale(values[len(values)/clipped:len(values)-len(values)/clipped], false)
}

func (g *gallery) probabilities() []group {
	return g.byDay(1, func(c *card, day Day, planes []*plane) {
		if len(day.Probability) == 0 {
			return
		}
		for _, p := range planes {
			picture := g.slice(c.Title+" probability of tumor", p, p.sample(day.Probability),
				look{colouring{unitScale, blues}, asField}, g.mainStroke(p, day.Scan))
			c.Cells = append(c.Cells, cell{p.name, picture})
		}
	})
}

// mainStroke returns the first outline of a scan, if there is a scan.
func (g *gallery) mainStroke(on *plane, scan []float32) stroke {
	strokes := g.strokes("scan", on, scan)
	if len(strokes) == 0 {
		return stroke{}
	}
	return strokes[len(strokes)-1]
}

// field returns the cards of a map, or none if there is no image. A rate that
// spans a wide range is coloured by its logarithm.
func (g *gallery) field(title, unit string, image []float32, isRate bool) (cards []card) {
	const wideRange = 6
	if len(image) == 0 {
		return nil
	}
	var values []float64
	for _, s := range g.stacks {
		for _, p := range s.planes {
			for i, v := range p.voxels {
				if p.inside[i] {
					values = append(values, float64(image[v]))
				}
			}
		}
	}
	colours := colouring{fitScale(values, false), magma}
	if isRate {
		colours.colours = viridis
		if positive := fitScale(values, true); positive.hi > wideRange*positive.lo && colours.lo >= 0 {
			colours.scale = positive
		}
	}
	for _, s := range g.stacks {
		c := s.newCard(title, 1)
		c.Note, c.Bar = s.name, g.bar(unit, colours)
		for _, p := range s.planes {
			tumor := g.mainStroke(p, g.data.lastFitted().Scan).path
			picture := g.slice(title, p, p.sample(image), look{colours, asField},
				stroke{"halo", tumor}, stroke{"tumor", tumor})
			c.Cells = append(c.Cells, cell{p.name, picture})
		}
		cards = append(cards, c)
	}
	return cards
}

// key is an entry in the legend of the outlines.
type key struct{ Class, Text string }

func (d *Data) outlineKeys() (keys []key) {
	for n, o := range d.outlines() {
		keys = append(keys,
			key{strokeClass("scan", n), joined(", ", "Scan", o.Name, "u = "+label(o.Level))},
			key{strokeClass("model", n), joined(", ", "Model", o.Name, "u = "+label(o.Level))})
	}
	if slices.Contains(d.Domain, false) {
		keys = append(keys, key{"border", "Domain"})
	}
	return keys
}

func joined(separator string, parts ...string) string {
	return strings.Join(slices.DeleteFunc(slices.Clone(parts), func(s string) bool { return s == "" }), separator)
}
