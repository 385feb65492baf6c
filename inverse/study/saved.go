package study

import (
	"context"
	"fmt"
	"os"
	"path/filepath"
	"slices"

	"github.com/pdefit/pdefit/fem/voxel"
	"github.com/pdefit/pdefit/inverse/study/internal/spec"
	"github.com/pdefit/pdefit/model"
)

// Fit is a fitted study. It is not safe for use by several goroutines at once.
type Fit struct {
	Summary Summary

	problem *problem
	state   *fitState
	// These two save work while the run that made the fit lasts.
	model model.Bayesian
	point model.Point
}

// Open loads the fit in a folder of results. It needs only summary.json and
// fit.pdefit, which holds a copy of the study's files.
func Open(dir string) (*Fit, error) {
	summary, err := ReadSummary(dir)
	if err != nil {
		return nil, err
	}
	scratch, err := os.MkdirTemp("", "pdefit")
	if err != nil {
		return nil, err
	}
	defer os.RemoveAll(scratch)
	p, state, err := unpack(filepath.Join(dir, fitFile), scratch)
	if err != nil {
		return nil, err
	}
	p.name = dir
	return &Fit{Summary: *summary, problem: p, state: state}, nil
}

// Fields returns D in mm²/day and G in 1/day, on the grid of the first scan.
func (f *Fit) Fields() (diffusivity, growth *voxel.Image) {
	d, g := f.problem.coefficients(f.state)
	return f.problem.image(d), f.problem.image(g)
}

// Forecast returns u on each of the days, on the grid of the first scan and under
// the study's treatment. The days count as the scans' do, and none may precede the
// first scan.
func (f *Fit) Forecast(ctx context.Context, days ...float64) ([]*voxel.Image, error) {
	p := f.problem
	if len(days) == 0 {
		return nil, nil
	}
	if !(slices.Min(days) >= p.scans[0].Day) || len(days) > spec.MaxForecasts {
		return nil, fmt.Errorf("%w: a forecast takes up to %d days, none before the first scan on day %g", model.ErrInput, spec.MaxForecasts, p.scans[0].Day)
	}
	// Steps land on the study's own days as they did in its results.
	last := slices.Max(days)
	times := slices.DeleteFunc(union(p.days(), days), func(t float64) bool { return t > last })
	u, err := (&run{problem: p}).simulate(ctx, f.state.Design, times, p.treatment, f.state.parameters)
	if err != nil {
		return nil, err
	}
	var images []*voxel.Image
	for _, day := range days {
		images = append(images, p.image(p.atVoxels(u.Values[slices.Index(times, day)])))
	}
	return images, nil
}

// WhatIf forecasts the scenarios and further days in a file, without fitting
// again, and writes results to o.Out as [Run] does, but for fit.pdefit. With
// o.Samples the volumes have intervals. The folder must not hold a fit.
func (f *Fit) WhatIf(ctx context.Context, path string, o Options) (*Summary, error) {
	if err := o.check(); err != nil {
		return nil, err
	}
	given, err := spec.LoadScenarios(path, f.problem.config)
	if err != nil {
		return nil, err
	}
	if _, err := os.Stat(filepath.Join(o.Out, fitFile)); o.Out != "" && err == nil {
		return nil, fmt.Errorf("%w: %s holds a fit, whose results would be replaced; write the scenarios to another folder", model.ErrInput, o.Out)
	}
	r, p := newRun(o), *f.problem
	r.problem, p.config, p.warnings = &p, p.config.Clone(), slices.Clone(p.warnings)
	p.config.Scenarios, p.config.Forecast, p.config.Compare = given.Scenarios, union(p.config.Forecast, given.Forecast), false
	for _, step := range []func() error{p.loadScenarios, func() error { return p.checkSteps(f.state.Design.Step) }, func() error { return r.prepareFolder(p.config) }} {
		if err := step(); err != nil {
			return nil, badInput(path, err)
		}
	}
	if !f.state.Converged {
		p.warn("These forecasts come from a fit that did not converge.")
	}
	other := &Fit{Summary: Summary{Settings: f.Summary.Settings, Comparison: f.Summary.Comparison}, problem: &p, state: f.state}
	if err := r.conclude(ctx, other, false); err != nil {
		return nil, err
	}
	return &other.Summary, nil
}
