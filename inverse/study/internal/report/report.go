package report

import (
	"bytes"
	"cmp"
	_ "embed"
	"encoding/json"
	"errors"
	"fmt"
	"html/template"
	"io"
	"slices"
	"sync"
)

var (
	//go:embed style.css
	stylesheet string
	//go:embed report.html.tmpl
	layout string

	pageTemplate = sync.OnceValue(func() *template.Template {
		return template.Must(template.New("report").Parse(layout))
	})
)

// Stylesheet returns the report's style, for other pages that should look like it.
// It styles main, h1, h2, p.subtitle, section.warnings, dl.figures (a div of dt, dd
// and dd.note for each figure), a table inside div.scroll, and footer.
func Stylesheet() template.CSS { return template.CSS(stylesheet) }

// page is what the template shows.
type page struct {
	*Data
	Style         template.CSS
	Flat          bool
	Measure, Unit string
	// Level and OutlineName are those of the first outline.
	Level, OutlineName string
	Headline           []Figure

	Pairs, Chances        []group
	Maps, Spreads         []card
	DensityBar, ChanceBar template.HTML
	Keys                  []key
	Thinned, Unknown      bool
	Unseen                int    // lesions
	Tilt                  string // in degrees, if it matters

	Volume, WhatIf, Spectrum template.HTML
	Convergence              []template.HTML
	HasBands                 bool

	DayTable, OutlineTable, BacktestTable, ScenarioTable *table
	TissueTable, ParameterTable, ComparisonTable         *table
	SettingsTable                                        []setting
	Judgement                                            string
}

// Write writes the report of data. If the parts of data do not fit together, it
// writes nothing.
func Write(w io.Writer, data *Data) error {
	p, err := newPage(data)
	if err == nil {
		err = pageTemplate().Execute(w, p)
	}
	if err != nil {
		return fmt.Errorf("writing the report: %w", err)
	}
	return nil
}

func newPage(d *Data) (*page, error) {
	if err := d.check(); err != nil {
		return nil, err
	}
	first := d.outlines()[0]
	p := &page{
		Data: d, Style: Stylesheet(), Flat: d.Grid.flat(), Measure: d.measure(), Unit: d.unit(),
		Level: label(first.Level), OutlineName: first.Name, Headline: d.headline(),

		Volume: d.volumeChart(), WhatIf: d.scenarioChart(),
		Spectrum: d.spectrumChart(), Convergence: d.convergenceCharts(),
		HasBands: slices.ContainsFunc(d.Days, func(day Day) bool { return day.Plain != nil || day.Widened != nil }),

		DayTable: d.dayTable(), OutlineTable: d.outlineTable(), BacktestTable: d.backtestTable(),
		ScenarioTable: d.scenarioTable(), TissueTable: d.tissueTable(), ParameterTable: d.parameterTable(),
		ComparisonTable: d.comparisonTable(), Judgement: d.Verdict,
	}
	if d.Verdict == "" && len(d.Backtests) > 0 {
		p.Judgement, _ = Verdict(d.Backtests)
	}
	if settings := bytes.TrimSpace(d.Settings); len(settings) > 0 {
		if !json.Valid(settings) {
			return nil, errors.New("the settings are not JSON")
		}
		p.SettingsTable = flatten("", settings)
	}
	return p, p.addPictures()
}

func (p *page) addPictures() error {
	const leastTilt = 5 // degrees; less cannot be seen
	g := newGallery(p.Data)
	p.Pairs, p.DensityBar = g.comparisons(), g.bar("Tumor density u", colouring{unitScale, density})
	p.Chances, p.ChanceBar = g.probabilities(), g.bar("Probability of tumor", colouring{unitScale, blues})
	p.Maps = slices.Concat(
		g.field("Diffusivity D", "D (mm²/day)", p.Diffusivity, true),
		g.field("Growth rate G", "G (1/day)", p.Growth, true))
	p.Spreads = slices.Concat(
		g.field("Uncertainty of D", "Standard deviation of log D", p.LogDiffusivityStd, false),
		g.field("Uncertainty of G", "Standard deviation of log G", p.LogGrowthStd, false))
	p.Keys, p.Thinned, p.Unknown, p.Unseen = p.outlineKeys(), len(g.days) < len(p.Days), g.unknown, g.unseen
	if g.tilt >= leastTilt {
		p.Tilt = fixed(g.tilt, 0)
	}
	return g.err
}

// outlines returns at least one outline.
func (d *Data) outlines() []Outline {
	if len(d.Outlines) > 0 {
		return d.Outlines
	}
	return []Outline{{Level: cmp.Or(d.Threshold, 0.5)}}
}

func (d *Data) measure() string {
	if d.Grid.flat() {
		return "area"
	}
	return "volume"
}

func (d *Data) unit() string {
	if d.Grid.flat() {
		return "mm²"
	}
	return "mm³"
}

func (d *Data) role(day Day) string {
	if day.Role == Fitted && day.Day == d.Days[0].Day {
		return "start"
	}
	return [...]string{Fitted: "fitted", Holdout: "holdout", Forecast: "forecast"}[day.Role]
}

func (d *Data) lastFitted() Day {
	for _, day := range slices.Backward(d.Days) {
		if day.Role == Fitted {
			return day
		}
	}
	return Day{}
}
