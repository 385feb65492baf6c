package study

import (
	"fmt"
	"math"
	"path/filepath"
	"slices"
	"strings"

	"github.com/pdefit/pdefit/inverse/study/internal/report"
)

// picture puts values at the voxels of the domain on the report's grid.
func (p *problem) picture(values []float64) []float32 {
	if values == nil {
		return nil
	}
	out := make([]float32, p.grid.Len())
	for k, v := range p.raster.Voxels() {
		out[v] = float32(values[k])
	}
	return out
}

func interval(i *[2]float64) *report.Interval {
	if i == nil {
		return nil
	}
	return &report.Interval{Lo: i[0], Hi: i[1]}
}

func (e Estimate) shown() report.Estimate {
	return report.Estimate{Value: e.Value, Interval: interval(e.Interval)}
}

// title names a study by its file and folder, as many files are called study.json.
func title(path string) string {
	if absolute, err := filepath.Abs(path); err == nil {
		path = absolute
	}
	return base(filepath.Dir(path)) + "/" + strings.TrimSuffix(base(path), ".json")
}

func (r *run) reportData(res *results, d, g []float64) *report.Data {
	s := &res.Summary
	data := &report.Data{
		Title: "Tumor forecast: " + title(r.name), Warnings: s.Warnings, Settings: s.Settings, Converged: s.Converged, Eigenvalues: s.Eigenvalues,
		Subtitle: fmt.Sprintf("Fisher-KPP model in %dD, fitted to %d of %d scans, with %d nodes (%s)", s.Dimension, len(r.fitted()), len(r.scans), r.space.NumNodes(), r.config.Element),
		Figures: []report.Figure{
			{Label: "Diffusivity D", Value: fmt.Sprintf("%.3g", s.Diffusivity.Value), Note: "mm²/day, typical of the tumor"},
			{Label: "Growth rate G", Value: fmt.Sprintf("%.3g", s.Growth.Value), Note: "1/day, typical of the tumor"},
		},
		Grid: report.Grid{Shape: r.grid.Shape, Spacing: r.grid.Spacing()}, Domain: make([]bool, r.grid.Len()), Threshold: r.config.Threshold,
		Diffusivity: r.picture(d), Growth: r.picture(g), LogDiffusivityStd: r.picture(res.stdD), LogGrowthStd: r.picture(res.stdG),
		Curve: res.outcomes[0].curve, Days: r.reportDays(res), Events: r.reportEvents(),
	}
	for k := range 9 {
		data.Grid.Axes[k/3][k%3] = r.grid.Affine[k%3][k/3]
	}
	for _, v := range r.raster.Voxels() {
		data.Domain[v] = true
	}
	for _, it := range res.state.History {
		data.Iterations = append(data.Iterations, report.Iteration{Cost: it.Misfit + it.Regularization, GradientNorm: it.GradientNorm})
	}
	for _, t := range s.Tissues {
		data.Tissues = append(data.Tissues, report.Tissue{Name: t.Name, Barrier: t.Barrier, Volume: t.Volume, Diffusivity: t.Diffusivity.shown(), Growth: t.Growth.shown()})
	}
	for _, c := range r.calibrated() {
		data.Sensitivities = append(data.Sensitivities, report.Sensitivity{Name: c.name, Unit: c.unit, Estimate: (*c.result(s)).shown()})
	}
	for _, c := range s.Comparison {
		fit := report.Fit{Name: c.Parameters, LogEvidence: c.LogEvidence, ForecastDice: math.NaN()}
		if c.ForecastDice != nil {
			fit.ForecastDice = *c.ForecastDice
		}
		data.Comparison = append(data.Comparison, fit)
	}
	for k := 0; k < len(res.outcomes) && len(s.Scenarios) > 0; k++ {
		scenario := report.Scenario{Name: "as in the study", Days: res.days, Curve: res.outcomes[k].curve}
		if k > 0 {
			scenario.Name = s.Scenarios[k-1].Name
		}
		for _, v := range res.outcomes[k].volumes {
			scenario.Volumes = append(scenario.Volumes, Estimate{v.Volume, v.Interval}.shown())
		}
		data.Scenarios = append(data.Scenarios, scenario)
	}
	return data
}

func (r *run) reportDays(res *results) (days []report.Day) {
	for k, v := range res.outcomes[0].volumes {
		day := report.Day{
			Day: v.Day, Role: report.Forecast, Volume: v.Volume, Model: r.picture(res.outcomes[0].voxels[k]),
			Plain: interval(v.PosteriorInterval), Widened: interval(v.Interval),
		}
		if res.probability != nil {
			day.Probability = r.picture(res.probability[k])
		}
		if i := slices.Index(daysOf(r.scans), v.Day); i >= 0 {
			s := res.Summary.Scans[i]
			day.Role, day.Date, day.Scan = report.Fitted, s.Date, r.scans[i].whole
			day.ObservedVolume, day.Dice, day.NoGrowthDice = s.ObservedVolume, s.Dice, s.NoGrowthDice
			if s.Holdout {
				day.Role = report.Holdout
			}
		}
		days = append(days, day)
	}
	return days
}

func (r *run) reportEvents() (events []report.Event) {
	for _, d := range r.treatment.Radiotherapy.Fractions {
		events = append(events, report.Event{Day: d.Time, Kind: report.Radiotherapy})
	}
	for _, d := range r.treatment.Chemotherapy.Doses {
		events = append(events, report.Event{Day: d.Time, Kind: report.Chemotherapy})
	}
	for _, resection := range r.treatment.Resections {
		events = append(events, report.Event{Day: resection.Time, Kind: report.Resection})
	}
	return events
}
