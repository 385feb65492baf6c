package calibration

import (
	"context"
	"errors"
	"fmt"

	"github.com/pdefit/pdefit/inverse/study/internal/spec"
	"github.com/pdefit/pdefit/inverse/study/internal/subject"
	"github.com/pdefit/pdefit/model"
)

// Stepper solves the model of a problem for any parameters, in one region and between
// fixed days. It is safe for use by several goroutines.
type Stepper struct {
	problem  *Problem
	schedule *subject.Schedule
	solver   model.ForwardSolver
}

// Stepper returns the solver in a region, from a state on the first of the days.
func (p *Problem) Stepper(region *Region, days, initial []float64, schedule *subject.Schedule) (*Stepper, error) {
	tolerance := forecastTolerance
	if p.Subject.Study.Element == spec.P1Lumped {
		tolerance = fitTolerance // its u stays within 0 and 1 only to the tolerance
	}
	solver, err := p.solver(region, days, initial, schedule, tolerance)
	return &Stepper{p, schedule, solver}, err
}

// Solve returns u on each day. If the step proves too long it is halved, and refined
// tells so.
func (s *Stepper) Solve(ctx context.Context, m []float64) (u model.Series, refined bool, err error) {
	solver, m := s.solver, s.problem.under(s.schedule, m)
	for halvings := 0; ; halvings++ {
		solution, err := solver.Solve(ctx, m)
		if err == nil {
			u = solution.States()
			solution.(model.Releaser).Release()
			return u, halvings > 0, nil
		}
		if !errors.Is(err, model.ErrStepTooLong) {
			return u, false, err
		}
		if halvings > maxHalvings {
			return u, false, fmt.Errorf("after halving the time step %d times: %w", halvings, err)
		}
		if solver, err = solver.(model.Refiner).Refine(); err != nil {
			return u, false, err
		}
	}
}

// solveOn solves once in a region.
func (p *Problem) solveOn(ctx context.Context, region *Region, days, initial []float64, schedule *subject.Schedule,
	m []float64) (model.Series, bool, error) {
	stepper, err := p.Stepper(region, days, initial, schedule)
	if err != nil {
		return model.Series{}, false, err
	}
	return stepper.Solve(ctx, m)
}

// InRegion calls solve in the problem's region, and in ever wider ones until the states
// that it returns stay clear of the rim. It returns the problem of that region.
func (p *Problem) InRegion(solve func(*Region) (model.Series, error)) (*Problem, error) {
	return p.inRegion(p.Subject.LowestScored(), solve)
}

// inRegion is InRegion for an outline at a level.
func (p *Problem) inRegion(level float64, solve func(*Region) (model.Series, error)) (*Problem, error) {
	for ; ; p = p.widened() {
		region, err := p.Region()
		if err != nil {
			return nil, err
		}
		u, err := solve(region)
		if err != nil || !p.nearRim(region, u, level) {
			return p, err
		}
	}
}
