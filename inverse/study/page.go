package study

import (
	"fmt"
	"math"
	"path/filepath"
	"slices"
	"strings"

	"github.com/pdefit/pdefit/inverse/study/internal/calibration"
	"github.com/pdefit/pdefit/inverse/study/internal/forecast"
	"github.com/pdefit/pdefit/inverse/study/internal/report"
	"github.com/pdefit/pdefit/inverse/study/internal/subject"
)

// page gathers what the report shows: the numbers of the summary, and the maps.
func (f *Fit) page(r *forecast.Result) *report.Data {
	summary, s := &f.Summary, f.fit.Subject
	data := &report.Data{
		Title: "Tumor forecast: " + title(f.name),
		Subtitle: fmt.Sprintf("Fisher-KPP model in %dD, fitted to %d of %d scans, with %d nodes (%s)",
			summary.Dimension, len(s.Fitted()), len(s.Scans), s.Domain.Space.NumNodes(), s.Study.Element),
		Warnings:    summary.Warnings,
		Settings:    summary.Settings,
		Converged:   summary.Converged,
		Eigenvalues: summary.Eigenvalues,
		Threshold:   s.Study.Threshold,
		Curve:       curve(r.Own()),
		Events:      events(&s.Treatment),
		Scenarios:   scenarios(s, r),
	}
	addMaps(data, s, r)
	addEstimates(data, f.fit, r)
	for _, it := range f.fit.History {
		data.Iterations = append(data.Iterations, report.Iteration{Cost: it.Cost(), GradientNorm: it.GradientNorm})
	}
	for _, t := range summary.Tissues {
		data.Tissues = append(data.Tissues, report.Tissue{
			Name: t.Name, Barrier: t.Barrier, Volume: t.Volume,
			Diffusivity: shown(t.Diffusivity.Value, t.Diffusivity.Interval),
			Growth:      shown(t.Growth.Value, t.Growth.Interval),
		})
	}
	for _, c := range summary.Comparison {
		fit := report.Fit{Name: c.Parameters, LogEvidence: c.LogEvidence, ForecastDice: math.NaN()}
		if c.ForecastDice != nil {
			fit.ForecastDice = *c.ForecastDice
		}
		data.Comparison = append(data.Comparison, fit)
	}
	return data
}

// title names a study by its file and folder, as many files are called study.json.
func title(path string) string {
	if absolute, err := filepath.Abs(path); err == nil {
		path = absolute
	}
	return filepath.Base(filepath.Dir(path)) + "/" + strings.TrimSuffix(filepath.Base(path), ".json")
}

// addEstimates shows each coefficient as a headline figure, and each number in a table.
func addEstimates(data *report.Data, fit *calibration.Fit, r *forecast.Result) {
	for _, c := range calibration.Coefficients {
		value := fmt.Sprintf("%.3g", r.Estimate(c.Quantity, calibration.WholeTumor).Value)
		data.Figures = append(data.Figures, report.Figure{Label: c.Name, Value: value, Note: c.Unit + ", typical of the tumor"})
	}
	for _, u := range fit.Unknowns.Numbers() {
		e := r.Estimate(u.Quantity, calibration.WholeTumor)
		data.Sensitivities = append(data.Sensitivities, report.Sensitivity{Name: u.Name, Unit: u.Unit, Estimate: shown(e.Value, e.Interval)})
	}
}

// addMaps adds the grid, the fields and the days.
func addMaps(data *report.Data, s *subject.Subject, r *forecast.Result) {
	data.Grid = report.Grid{Shape: s.Grid.Shape, Spacing: s.Grid.Spacing()}
	for a := range 3 {
		for i := range 3 {
			data.Grid.Axes[a][i] = s.Grid.Affine[i][a]
		}
	}
	data.Domain = make([]bool, s.Grid.Len())
	for _, v := range s.Domain.Voxels {
		data.Domain[v] = true
	}
	picture := func(m *subject.Map) []float32 {
		if m == nil {
			return nil
		}
		out := make([]float32, s.Grid.Len())
		for k, v := range m.Voxels {
			out[v] = float32(m.Values[k])
		}
		return out
	}
	d, g := r.Field(calibration.Diffusivity), r.Field(calibration.Growth)
	data.Diffusivity, data.LogDiffusivityStd = picture(&d.Map), picture(d.Std)
	data.Growth, data.LogGrowthStd = picture(&g.Map), picture(g.Std)
	for k, v := range r.Own().Volumes {
		day := report.Day{Day: v.Day, Role: report.Forecast, Volume: v.Volume, Model: picture(&r.Own().Tumor[k])}
		day.Plain, day.Widened = interval(v.PosteriorInterval), interval(v.Interval)
		if r.Probability != nil {
			day.Probability = picture(&r.Probability[k])
		}
		if i := slices.Index(subject.DaysOf(s.Scans), v.Day); i >= 0 {
			scan, score := s.Scans[i], r.Scores[i]
			day.Role, day.Date, day.Scan = report.Fitted, scan.Date, picture(&scan.Everywhere)
			day.ObservedVolume, day.Dice, day.NoGrowthDice = score.ObservedVolume, score.Dice, score.NoChangeDice
			if scan.Holdout {
				day.Role = report.Holdout
			}
		}
		data.Days = append(data.Days, day)
	}
}

func interval(i *[2]float64) *report.Interval {
	if i == nil {
		return nil
	}
	return &report.Interval{Lo: i[0], Hi: i[1]}
}

func shown(value float64, i *[2]float64) report.Estimate {
	return report.Estimate{Value: value, Interval: interval(i)}
}

func curve(course *forecast.Course) report.Curve {
	var c report.Curve
	for _, v := range course.Curve {
		c.Days = append(c.Days, v.Day)
		c.Volumes = append(c.Volumes, v.Volume)
	}
	return c
}

// scenarios lists the study's own course and each scenario's, if it has any.
func scenarios(s *subject.Subject, r *forecast.Result) []report.Scenario {
	if len(s.Scenarios) == 0 {
		return nil
	}
	var all []report.Scenario
	for k, course := range r.Courses {
		scenario := report.Scenario{Name: "as in the study", Days: r.Days, Curve: curve(&course)}
		if k > 0 {
			scenario.Name = s.Study.Scenarios[k-1].Name
		}
		for _, v := range course.Volumes {
			scenario.Volumes = append(scenario.Volumes, shown(v.Volume, v.Interval))
		}
		all = append(all, scenario)
	}
	return all
}

func events(t *subject.Schedule) []report.Event {
	var all []report.Event
	for _, d := range t.Fractions {
		all = append(all, report.Event{Day: d.Day, Kind: report.Radiotherapy})
	}
	for _, d := range t.Doses {
		all = append(all, report.Event{Day: d.Day, Kind: report.Chemotherapy})
	}
	for _, resection := range t.Resections {
		all = append(all, report.Event{Day: resection.Day, Kind: report.Resection})
	}
	return all
}
