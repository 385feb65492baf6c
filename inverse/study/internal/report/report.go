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

	pageTemplate = sync.OnceValue(func() *template.Template { return template.Must(template.New("report").Parse(layout)) })
)

// Stylesheet returns the report's style, for other pages that should look like it.
// It styles main, h1, h2, p.subtitle, section.warnings, dl.figures (a div of dt, dd
// and dd.note for each figure), a table inside div.scroll, and footer.
func Stylesheet() template.CSS { return template.CSS(stylesheet) }

// page is what the template shows.
type page struct {
	*Data
	Style            template.CSS
	Flat, Thinned    bool
	Level            string
	Measure, Unit    string
	Headline         []Figure
	Pairs, Maps      []card
	Spreads, Chances []card
	DensityBar       template.HTML
	ChanceBar        template.HTML
	Volume, WhatIf   template.HTML
	Spectrum         template.HTML
	Convergence      []template.HTML
	DayTable         *table
	TissueTable      *table
	SensitivityTable *table
	ComparisonTable  *table
	ScenarioTable    *table
	SettingsTable    []setting
	HasBands         bool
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
	g := newGallery(d, d.threshold())
	p := &page{
		Data: d, Style: Stylesheet(), Flat: d.Grid.flat(), Thinned: len(g.days) < len(d.Days),
		Level: label(d.threshold()), Measure: d.measure(), Unit: d.unit(), Headline: d.headline(),
		HasBands: slices.ContainsFunc(d.Days, func(day Day) bool { return day.Plain != nil || day.Widened != nil }),

		Pairs: g.comparisons(), DensityBar: g.bar("Tumor density u", colouring{unitScale, density}),
		Chances: g.probabilities(), ChanceBar: g.bar("Probability of tumor", colouring{unitScale, blues}),
		Maps: slices.Concat(
			g.field("Diffusivity D", "D (mm²/day)", d.Diffusivity, true),
			g.field("Growth rate G", "G (1/day)", d.Growth, true)),
		Spreads: slices.Concat(
			g.field("Uncertainty of D", "Standard deviation of log D", d.LogDiffusivityStd, false),
			g.field("Uncertainty of G", "Standard deviation of log G", d.LogGrowthStd, false)),

		Volume: d.volumeChart(), WhatIf: d.scenarioChart(), Spectrum: d.spectrumChart(), Convergence: d.convergenceCharts(),
		DayTable: d.dayTable(), TissueTable: d.tissueTable(), SensitivityTable: d.sensitivityTable(),
		ComparisonTable: d.comparisonTable(), ScenarioTable: d.scenarioTable(),
	}
	if settings := bytes.TrimSpace(d.Settings); len(settings) > 0 {
		if !json.Valid(settings) {
			return nil, errors.New("the settings are not JSON")
		}
		p.SettingsTable = flatten("", settings)
	}
	return p, g.err
}

func (d *Data) threshold() float64 { return cmp.Or(d.Threshold, 0.5) }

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
