package report

import (
	"html/template"
	"slices"
	"sort"
)

const maxCurvePoints = 500

// through returns the points of the curve or, if it has none, those of the days.
func (c Curve) through(days []float64, volumes []Estimate) (points []point) {
	for i, day := range c.Days {
		points = append(points, point{day, c.Volumes[i]})
	}
	if len(points) == 0 {
		for i, day := range days {
			points = append(points, point{day, volumes[i].Value})
		}
	}
	return spread(points, maxCurvePoints)
}

// interpolate returns the y at x of a line through points of increasing x.
func interpolate(points []point, x float64) float64 {
	i := sort.Search(len(points)-1, func(i int) bool { return points[i].x >= x })
	if i == 0 || points[i].x <= x {
		return points[i].y
	}
	a, b := points[i-1], points[i]
	return a.y + (b.y-a.y)*(x-a.x)/(b.x-a.x)
}

// bandAround returns the border of a band that has the given intervals on their
// days. Between those days it follows the curve, at an interpolated distance.
func bandAround(curve []point, days []float64, volumes []Estimate) []point {
	var below, above, centre []point
	for i, v := range volumes {
		if v.Interval != nil {
			below = append(below, point{days[i], v.Interval.Lo - v.Value})
			above = append(above, point{days[i], v.Interval.Hi - v.Value})
			centre = append(centre, point{days[i], v.Value})
		}
	}
	if len(centre) == 0 {
		return nil
	}
	first, last := centre[0], centre[len(centre)-1]
	between := slices.DeleteFunc(slices.Clone(curve), func(p point) bool { return p.x <= first.x || p.x >= last.x })
	var lower, upper []point
	for _, p := range slices.Concat([]point{first}, between, []point{last}) {
		lower = append(lower, point{p.x, max(0, p.y+interpolate(below, p.x))})
		upper = append(upper, point{p.x, max(0, p.y+interpolate(above, p.x))})
	}
	slices.Reverse(lower)
	return append(upper, lower...)
}

func (d *Data) newVolumeChart(title string) *chart {
	return &chart{title: title, xLabel: "Day", yLabel: "Tumor " + d.measure() + " (" + d.unit() + ")", fromZero: true}
}

func (d *Data) volumeChart() template.HTML {
	var days []float64
	var plain, widened []Estimate
	var observed [Forecast + 1][]point
	for _, day := range d.Days {
		days = append(days, day.Day)
		plain = append(plain, Estimate{day.Volume, day.Plain})
		widened = append(widened, Estimate{day.Volume, day.Widened})
		if day.Role == Forecast {
			day.ObservedVolume = day.Volume
		}
		observed[day.Role] = append(observed[day.Role], point{day.Day, day.ObservedVolume})
	}
	c, curve := d.newVolumeChart("Tumor size against time"), d.Curve.through(days, plain)
	c.add("90% interval, widened for model error", blue, paleBand, bandAround(curve, days, widened))
	c.add("90% interval, posterior alone", blue, band, bandAround(curve, days, plain))
	end := d.lastFitted().Day
	split := sort.Search(len(curve), func(i int) bool { return curve[i].x > end })
	c.add("Model, fitted", blue, solid, curve[:split])
	if split < len(curve) {
		c.add("Model, forecast", blue, dashed, curve[max(split-1, 0):])
	}
	c.add("Forecast day", blue, dots, observed[Forecast])
	c.add("Fitted scan", ink, dots, observed[Fitted])
	c.add("Holdout scan", vermilion, rings, observed[Holdout])
	names := [...]string{Radiotherapy: "Radiotherapy", Chemotherapy: "Chemotherapy", Resection: "Resection"}
	for kind, name := range names {
		var marks []point
		for _, e := range d.Events {
			if e.Kind == EventKind(kind) {
				marks = append(marks, point{e.Day, float64(kind)})
			}
		}
		c.add(name, [...]string{green, purple, ink}[kind], eventTick, marks)
	}
	return c.html()
}

func (d *Data) scenarioChart() template.HTML {
	colours := []string{blue, vermilion, green, purple, "#e69f00", "#56b4e9", ink}
	c := d.newVolumeChart("Tumor size under each scenario")
	for i, s := range d.Scenarios {
		colour, curve := colours[i%len(colours)], s.Curve.through(s.Days, s.Volumes)
		c.add("", colour, paleBand, bandAround(curve, s.Days, s.Volumes))
		if len(curve) == 1 {
			c.add(s.Name, colour, dots, curve)
		} else {
			c.add(s.Name, colour, []style{solid, dashed, dotted}[i%3], curve)
		}
	}
	return c.html()
}

// sequenceChart plots values against a count that begins at first.
func sequenceChart(xLabel, yLabel string, first int, values []float64) *chart {
	var points []point
	for i, v := range values {
		points = append(points, point{float64(first + i), v})
	}
	points = spread(points, maxCurvePoints)
	c := &chart{title: yLabel, xLabel: xLabel, yLabel: yLabel, logY: true, wholeX: true}
	c.add("", blue, solid, points)
	c.add("", blue, dots, points)
	return c
}

func (d *Data) convergenceCharts() []template.HTML {
	if len(d.Iterations) == 0 {
		return nil
	}
	var costs, norms []float64
	for _, it := range d.Iterations {
		costs, norms = append(costs, it.Cost), append(norms, it.GradientNorm)
	}
	cost := sequenceChart("Newton iteration", "Cost", 0, costs)
	cost.logY = slices.Min(costs) > 0 && slices.Max(costs) > 10*slices.Min(costs)
	return []template.HTML{cost.html(), sequenceChart("Newton iteration", "Norm of the gradient", 0, norms).html()}
}

func (d *Data) spectrumChart() template.HTML {
	if len(d.Eigenvalues) == 0 {
		return ""
	}
	c := sequenceChart("Index", "Eigenvalue", 1, d.Eigenvalues)
	c.add("Scans and prior weigh the same", ink, dotted, []point{{1, 1}, {float64(len(d.Eigenvalues)), 1}})
	return c.html()
}
