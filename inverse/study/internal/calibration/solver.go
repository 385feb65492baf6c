package calibration

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/pdefit/pdefit/fem"
	"github.com/pdefit/pdefit/inverse/study/internal/spec"
	"github.com/pdefit/pdefit/inverse/study/internal/subject"
	"github.com/pdefit/pdefit/model"
	"github.com/pdefit/pdefit/model/tumor"
	"github.com/pdefit/pdefit/timestep"
)

// These hold unless the study is exact.
const (
	// cutoff is the u below which the tumor is not followed.
	cutoff = 1e-5
	// The tolerances of the nonlinear solves. A fit needs a precise gradient; a
	// forecast is stored in single precision.
	fitTolerance, forecastTolerance = 1e-10, 1e-7
)

// Solver returns the solver of forecasts under a schedule. It takes the parameters
// that Under gives.
func (p *Problem) Solver(days []float64, schedule *subject.Schedule) (*tumor.Solver, error) {
	domain, tolerance := p.Subject.Domain, forecastTolerance
	if domain.Space.Element() == fem.P1Lumped {
		tolerance = fitTolerance // its u stays within 0 and 1 only to the tolerance
	}
	return p.solver(domain, days, schedule, tolerance)
}

func (p *Problem) solver(domain *subject.Domain, days []float64, schedule *subject.Schedule, tolerance float64) (*tumor.Solver, error) {
	settings := tumor.Settings{
		Constant:  p.Design.Constant,
		ByRegion:  len(p.Design.Priors) > 1,
		Treatment: treatment(domain, schedule),
	}
	if domain.Tensors != nil {
		settings.Tensor = func(c int) fem.Tensor { return domain.Tensors[c] }
	}
	time := timestep.Settings{
		Times:   days,
		Step:    p.Design.Step,
		Initial: domain.Sample(p.Subject.Scans[0].Image),
		Memory:  p.Memory,
	}
	if !p.Subject.Study.Exact {
		settings.Cutoff = cutoff
		time.FastHessian = true
		time.Tolerance = tolerance
	}
	return tumor.New(domain.Space, settings, time)
}

// treatment puts a schedule on the nodes of a domain.
func treatment(domain *subject.Domain, schedule *subject.Schedule) tumor.Treatment {
	t := tumor.Treatment{
		Radiotherapy: tumor.Radiotherapy{
			Fractions: doses(schedule.Fractions),
			Alpha:     sensitivity(schedule.Alpha),
			AlphaBeta: schedule.AlphaBeta,
		},
		Chemotherapy: tumor.Chemotherapy{
			Doses:       doses(schedule.Doses),
			HalfLife:    schedule.HalfLife,
			Sensitivity: sensitivity(schedule.Chemosensitivity),
		},
	}
	if schedule.DoseMap != nil {
		t.Radiotherapy.DoseMap = domain.Sample(schedule.DoseMap)
	}
	for _, r := range schedule.Resections {
		t.Resections = append(t.Resections, tumor.Resection{Time: r.Day, Removed: domain.Sample(r.Removed)})
	}
	return t
}

func sensitivity(s spec.Sensitivity) tumor.Sensitivity {
	return tumor.Sensitivity{Value: s.Value, Unknown: !s.Given}
}

func doses(given []spec.Dose) []tumor.Dose {
	var all []tumor.Dose
	for _, d := range given {
		all = append(all, tumor.Dose{Time: d.Day, Amount: d.Dose})
	}
	return all
}

// Under returns the parameters for a schedule: those of the fit, without the
// numbers that the schedule gives itself.
func (p *Problem) Under(schedule *subject.Schedule, m []float64) []float64 {
	var kept []float64
	for _, u := range p.Unknowns {
		k := slices.IndexFunc(numbers, func(n number) bool { return n.Quantity == u.Quantity })
		if k < 0 || !numbers[k].setting(&p.Design, schedule).Given {
			kept = append(kept, u.Of(m)...)
		}
	}
	return kept
}

// Simulate solves on the given days. If the step proves too long it is halved, and
// refined tells so.
func (p *Problem) Simulate(ctx context.Context, days []float64, schedule *subject.Schedule, m []float64) (u model.Series, refined bool, err error) {
	for halvings := 0; ; halvings++ {
		solver, err := p.Solver(days, schedule)
		if err != nil {
			return u, false, err
		}
		solution, err := solver.Solve(ctx, p.Under(schedule, m))
		if err == nil {
			return solution.States(), halvings > 0, nil
		}
		if !errors.Is(err, model.ErrStepTooLong) || halvings == maxHalvings {
			return u, false, err
		}
		p = p.withStep(p.Design.Step / 2)
	}
}

// CheckSteps refuses a step with which the subject's last day lies too many steps away.
func CheckSteps(s *subject.Subject, step float64) error {
	settings := timestep.Settings{Times: s.Days(), Step: step}
	if _, err := settings.Grid(); err != nil {
		return fmt.Errorf("%w, or check the days of the scans and the forecast", err)
	}
	return nil
}
