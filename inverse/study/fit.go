package study

import (
	"context"
	"errors"
	"fmt"
	"math"
	"slices"

	"github.com/pdefit/pdefit/inverse"
	"github.com/pdefit/pdefit/model"
)

const (
	// A chosen step is halved when Δt·G passes stepLimit, at most maxHalvings times.
	stepLimit   = 0.6
	maxHalvings = 5
	// tolerance is the factor by which the gradient's norm must fall.
	tolerance = 1e-6
)

var errNearWall = fmt.Errorf("%w for the growth rate", model.ErrStepTooLong)

func release(p model.Point) {
	if r, ok := p.(model.Releaser); ok {
		r.Release()
	}
}

// stepGrowth returns the largest Δt·G.
func (p *problem) stepGrowth(d design, m []float64) float64 {
	_, logG := p.fields(d, m)
	return d.Step * math.Exp(slices.Max(logG))
}

// minimize fits the scans. If the step may be refined, it halves it in d and
// starts again whenever growth nears the limit of the scheme. So the last attempt
// is just the fit that the final design would give.
func (r *run) minimize(ctx context.Context, d *design, scans []scan, refine bool, settings inverse.NewtonSettings) (inverse.Result, model.Bayesian, error) {
	progress := settings.Progress
	settings.MaxChange, settings.MaxIterations = 2, 200
	settings.AbsoluteTolerance = 1e-8 // a fit may start at its optimum
	for halvings := 0; ; halvings++ {
		refine = refine && halvings < maxHalvings && r.checkSteps(d.Step/2) == nil
		settings.Progress = func(it inverse.Iteration) error {
			if refine && r.stepGrowth(*d, it.Parameters) > stepLimit {
				return errNearWall
			} else if progress != nil {
				return progress(it)
			}
			return nil
		}
		problem, err := r.model(*d, scans)
		if err == nil {
			settings.Guide, err = r.guide(*d, scans)
		}
		if err != nil {
			return inverse.Result{}, nil, err
		}
		result, err := inverse.NewtonCG(ctx, problem, nil, settings)
		if !refine || !errors.Is(err, model.ErrStepTooLong) {
			if result.Point == nil && errors.Is(err, model.ErrSolve) {
				err = inputError{fmt.Errorf("the model cannot be solved at the prior's medians; check \"prior\" and \"step\": %w", err)}
			}
			return result, problem, err
		}
		d.Step, settings.Resume = d.Step/2, nil
		if progress != nil {
			r.tell(0, fmt.Sprintf("The growth rate nears the limit of the time step: starting again with a step of %g days.", d.Step))
		}
	}
}

// fit finds the parameters, or takes up what an earlier run left in the folder.
// With ErrNotConverged the fit is valid.
func (r *run) fit(ctx context.Context, digest string) (*Fit, error) {
	state, resume := r.earlierWork(digest)
	if state != nil && state.parameters != nil {
		r.tell(1, "The fit in "+r.Out+" was made from the same inputs: using it again.")
		r.record(state.Design)
		return &Fit{problem: r.problem, state: state}, nil
	}
	refine := r.config.Step == 0
	if state == nil {
		chosen, err := r.choose(ctx)
		if err != nil {
			return nil, err
		}
		state = &fitState{Format: stateFormat, Digest: digest, Design: chosen}
	}
	r.begin("calibrate")
	r.tell(0, inverse.IterationHeader)
	result, bayesian, err := r.minimize(ctx, &state.Design, r.fitted(), refine, inverse.NewtonSettings{
		Tolerance: tolerance, Resume: resume,
		Progress: func(it inverse.Iteration) error {
			if it.Number == 0 {
				state.InitialGradientNorm = it.GradientNorm
			}
			if err := r.saveCheckpoint(state, it.Checkpoint); err != nil {
				return err
			}
			// The digits gained grow about as the square of the time spent.
			r.tell(math.Sqrt(math.Log(it.GradientNorm/state.InitialGradientNorm)/math.Log(tolerance)), it.String())
			return nil
		},
	})
	if err != nil && !errors.Is(err, inverse.ErrNotConverged) {
		return nil, err
	}
	state.finish(result, err == nil)
	r.record(state.Design)
	if err != nil {
		r.warn("The fit did not converge, so these results are only the best found (%v).", err)
	}
	return &Fit{problem: r.problem, state: state, model: bayesian, point: result.Point}, err
}
