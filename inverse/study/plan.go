package study

import (
	"context"
	"fmt"
	"math"
	"slices"

	"github.com/pdefit/pdefit/inverse/study/internal/calibration"
	"github.com/pdefit/pdefit/inverse/study/internal/forecast"
	"github.com/pdefit/pdefit/inverse/study/internal/spec"
	"github.com/pdefit/pdefit/model"
)

// Plan is a scenario whose doses can be varied, as an optimizer of schedules needs. It is
// safe for use by several goroutines.
type Plan struct {
	// Doses are those that the scenario gives: of its fractions in order of time, and then
	// of its drug. Days are the forecast days of the study and of the scenario's file.
	Doses, Days []float64

	fit *calibration.Fit
}

// Plan returns the first scenario of a file that [Fit.WhatIf] could read.
func (f *Fit) Plan(path string) (*Plan, error) {
	other, err := f.withScenarios(path, Options{}, nil)
	if err != nil {
		return nil, err
	}
	s := other.fit.Subject
	p := &Plan{Days: slices.Clone(s.Study.Forecast), fit: other.fit}
	if len(s.Scenarios) > 0 {
		for _, d := range slices.Concat(s.Scenarios[0].Fractions, s.Scenarios[0].Doses) {
			p.Doses = append(p.Doses, d.Dose)
		}
	}
	if p.Doses == nil || p.Days == nil {
		return nil, fmt.Errorf("%w: %s: a plan needs \"forecast\" days, "+
			"and a first scenario with radiotherapy or chemotherapy",
			model.ErrInput, path)
	}
	return p, nil
}

// maxDose is far beyond any treatment, and keeps the square of a dose finite.
const maxDose = 1e30

// Volumes returns the fitted model's tumor volume on each of the Days, under other doses.
func (p *Plan) Volumes(ctx context.Context, doses []float64) ([]float64, error) {
	s := p.fit.Subject
	schedule := s.Scenarios[0]
	if want := len(schedule.Fractions) + len(schedule.Doses); len(doses) != want {
		return nil, fmt.Errorf("%w: there are %d doses, and the scenario has %d", model.ErrInput, len(doses), want)
	}
	if k := slices.IndexFunc(doses, func(d float64) bool { return math.IsNaN(d) || d < 0 || d > maxDose }); k >= 0 {
		return nil, fmt.Errorf("%w: dose %d is %v; it must be from 0 to %g", model.ErrInput, k, doses[k], maxDose)
	}
	schedule.Fractions = withDoses(schedule.Fractions, doses)
	schedule.Doses = withDoses(schedule.Doses, doses[len(schedule.Fractions):])
	tumors, _, err := forecast.Tumor(ctx, p.fit, &schedule, s.Study.Forecast)
	if err != nil {
		return nil, err
	}
	volumes := make([]float64, len(tumors))
	for k, tumor := range tumors {
		volumes[k] = s.Volume(tumor)
	}
	return volumes, nil
}

// withDoses returns the events on their days, with the first of the given doses.
func withDoses(events []spec.Dose, doses []float64) []spec.Dose {
	changed := slices.Clone(events)
	for k := range changed {
		changed[k].Dose = doses[k]
	}
	return changed
}
