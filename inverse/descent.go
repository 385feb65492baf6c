package inverse

import (
	"context"
	"errors"
	"fmt"
	"math"
	"slices"

	"github.com/pdefit/pdefit/model"
)

var (
	errStalled    = errors.New("no step lowers the cost")
	errNoDecrease = errors.New("the cost does not fall as the gradient predicts; test it with CheckGradient")
	errIterations = errors.New("the limit of iterations was reached")
	errRoundOff   = errors.New("the gradient is as small as the solvers' accuracy allows; " +
		"raise Tolerance or AbsoluteTolerance")
)

// descent is what Newton-CG and L-BFGS share: the loop, the line search and the
// stopping rule.
type descent struct {
	problem model.Model
	metric  model.Model // the same, with its prior's solves tied to the context

	tolerance, absolute, maxChange float64
	lower, upper                   []float64
	maxIterations                  int
	patience                       int64 // steps without progress, at round-off, before giving up
	rough                          bool  // the gradient alone decides when to stop
	progress                       func(Iteration) error

	// step moves to the next iterate, and curvature applies the Hessian at this one.
	step      func(context.Context) error
	curvature func(ctx context.Context, v []float64) ([]float64, error)

	state
	box      box
	point    model.Point
	gradient []float64
	probed   *newtonStep // found by the stopping rule at this iterate, or nil
	obstacle error       // the last failed solve, until a whole step succeeds
}

func (d *descent) last() Iteration { return d.history[len(d.history)-1] }

// begin evaluates the start, or the iterate of a checkpoint.
func (d *descent) begin(ctx context.Context, start []float64, resume *Checkpoint) error {
	err := checkNonNegative([]string{"Tolerance", "AbsoluteTolerance", "MaxChange", "MaxIterations"},
		d.tolerance, d.absolute, d.maxChange, float64(d.maxIterations))
	if err != nil {
		return err
	}
	if resume != nil {
		if len(resume.state.history) == 0 || resume.state.Method != d.Method {
			return inputError("the checkpoint is empty, or was made by another method")
		}
		d.state, start = resume.state, resume.state.m
		d.history = slices.Clone(d.history)
	}
	if d.m, err = startingPoint(d.problem, start); err != nil {
		return err
	}
	d.metric = model.WithContext(ctx, d.problem)
	if d.box, err = newBox(d.lower, d.upper, len(d.m)); err != nil {
		return err
	}
	if d.box.clamp(d.m); resume != nil && !slices.Equal(d.m, start) {
		return inputError("the checkpoint lies outside the bounds; they changed, so start afresh")
	}
	if d.point, err = evaluate(ctx, d.problem, nil, d.m); err != nil {
		return fmt.Errorf("at the starting point: %w", err)
	}
	if resume != nil {
		now, then := d.point.Cost().Total(), d.last().Cost.Total()
		if math.Abs(now-then) > 100*d.noise() {
			return inputError("the checkpoint has cost %.9g, but this model gives %.9g there; "+
				"the data or the model changed, so start afresh", then, now)
		}
	}
	if d.gradient, err = gradient(ctx, d.point, len(d.m)); err != nil {
		return fmt.Errorf("at the starting point: %w", err)
	}
	if resume != nil {
		return nil
	}
	norm, err := d.gradientNorm(d.m, d.gradient)
	d.history = []Iteration{{Cost: d.point.Cost(), GradientNorm: norm}}
	d.Evaluations, d.LeastNorm = 1, norm
	return err
}

// gradientNorm returns the norm of the gradient g at m, without the entries that
// press against a bound.
func (d *descent) gradientNorm(m, g []float64) (float64, error) {
	return dualNorm(d.metric, d.box.active(m, g).zeroed(g))
}

// run takes steps until the stopping rule is met.
func (d *descent) run(ctx context.Context, start []float64, resume *Checkpoint) (Result, error) {
	if err := d.begin(ctx, start, resume); err != nil {
		release(d.point)
		return Result{}, err
	}
	err := d.iterate(ctx)
	first, last := d.history[0], d.last()
	return Result{
		Parameters: slices.Clone(d.m), Point: d.point,
		Cost: last.Cost, GradientNorm: last.GradientNorm,
		InitialCost: first.Cost, InitialGradientNorm: first.GradientNorm,
		Iterations: last.Number, Evaluations: int(d.Evaluations), HessianActions: int(d.HessianActions),
		History: slices.Clone(d.history),
		final:   &finalState{m: d.m, gradient: d.gradient, pairs: d.pairs, box: d.box},
	}, err
}

func (d *descent) iterate(ctx context.Context) error {
	for {
		if d.progress != nil {
			it := d.last()
			it.Parameters, it.Checkpoint = slices.Clone(d.m), &Checkpoint{d.state}
			if err := d.progress(it); err != nil {
				return err
			}
		}
		err := d.advance(ctx)
		if stuck(err) && !errors.Is(err, model.ErrSolve) && !d.rough {
			err = d.unstick(ctx, err)
		}
		switch {
		case errors.Is(err, errAtMinimum):
			return nil
		case stuck(err), errors.Is(err, errIterations), errors.Is(err, model.ErrSolve):
			return d.giveUp(err)
		case err != nil:
			return err
		}
	}
}

func stuck(err error) bool { return errors.Is(err, errStalled) || errors.Is(err, errRoundOff) }

// advance takes one step, or returns the reason not to.
func (d *descent) advance(ctx context.Context) error {
	done, err := d.converged(ctx)
	switch {
	case err != nil:
		return err
	case done:
		return errAtMinimum
	case d.last().Number >= d.maxIterations:
		return errIterations
	case d.Idle >= d.patience:
		return errRoundOff
	}
	return d.step(ctx)
}

func (d *descent) giveUp(why error) error {
	if d.obstacle != nil && !errors.Is(why, model.ErrSolve) {
		why = fmt.Errorf("%w; the last rejected step: %w", why, d.obstacle)
	}
	left := fmt.Sprintf("gradient norm %.3g, target %.3g", d.last().GradientNorm, d.target())
	if d.probed != nil && d.probed.fall() > 0 {
		left = fmt.Sprintf("the cost, %.6g, should still fall by %.3g or more", d.last().Cost.Total(), d.probed.fall())
	}
	return fmt.Errorf("%w after %d iterations (%s): %w", ErrNotConverged, d.last().Number, left, why)
}

// noise bounds the error of the cost when states are accurate to about 1e-10.
// That error scales with the residual, not with its square. The first cost stands
// for the size of the data, unless it is so large that the start was far off.
func (d *descent) noise() float64 {
	const accuracy, farOff = 1e-8, 1e4
	size := func(c model.Cost) float64 { return math.Abs(c.Misfit) + math.Abs(c.Regularization) }
	now := size(d.last().Cost)
	data := min(max(now, size(d.history[0].Cost)), farOff*now)
	return accuracy * math.Sqrt(now) * math.Sqrt(data)
}
