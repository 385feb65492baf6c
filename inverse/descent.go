package inverse

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math"
	"slices"

	"github.com/pdefit/pdefit/model"
	"gonum.org/v1/gonum/floats"
)

const (
	armijo        = 1e-4 // the fraction of the linear decrease that a step must achieve
	maxBacktracks = 30
)

var (
	errStalled    = errors.New("no step lowers the cost")
	errNoDecrease = errors.New("the cost does not fall as the gradient predicts; test it with CheckGradient")
)

// descent is what Newton-CG and L-BFGS share: the loop and the line search.
type descent struct {
	problem model.Model

	tolerance, absolute, maxChange float64
	maxIterations                  int
	patience                       int64 // steps without progress, at round-off, before giving up
	progress                       func(Iteration) error

	state
	point    model.Point
	gradient []float64
	obstacle error // the last failed solve, until a whole step succeeds
}

func (d *descent) last() Iteration { return d.history[len(d.history)-1] }

// target returns the gradient norm at which to stop.
func (d *descent) target() float64 {
	return max(cmp.Or(d.tolerance, 1e-6)*d.history[0].GradientNorm, d.absolute)
}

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
	if d.point, err = evaluate(ctx, d.problem, nil, d.m); err != nil {
		return fmt.Errorf("at the starting point: %w", err)
	}
	if resume != nil {
		now, then := d.point.Cost().Total(), d.last().Cost.Total()
		if math.Abs(now-then) > 100*d.noise() {
			return inputError("the checkpoint has cost %.9g, but this model gives %.9g there; the data or the model changed, so start afresh", then, now)
		}
	}
	if d.gradient, err = gradient(ctx, d.point, len(d.m)); err != nil {
		return fmt.Errorf("at the starting point: %w", err)
	}
	if resume != nil {
		return nil
	}
	norm, err := dualNorm(d.problem, d.gradient)
	d.history = []Iteration{{Cost: d.point.Cost(), GradientNorm: norm}}
	d.Evaluations, d.LeastNorm = 1, norm
	return err
}

// run calls step until the gradient is small.
func (d *descent) run(ctx context.Context, start []float64, resume *Checkpoint, step func(context.Context) error) (Result, error) {
	if err := d.begin(ctx, start, resume); err != nil {
		release(d.point)
		return Result{}, err
	}
	err := d.iterate(ctx, step)
	first, last := d.history[0], d.last()
	return Result{
		Parameters: slices.Clone(d.m), Point: d.point,
		Cost: last.Cost, GradientNorm: last.GradientNorm,
		InitialCost: first.Cost, InitialGradientNorm: first.GradientNorm,
		Iterations: last.Number, Evaluations: int(d.Evaluations), HessianActions: int(d.HessianActions),
		History: slices.Clone(d.history),
	}, err
}

func (d *descent) iterate(ctx context.Context, step func(context.Context) error) error {
	for {
		it := d.last()
		if d.progress != nil {
			it.Parameters, it.Checkpoint = slices.Clone(d.m), &Checkpoint{d.state}
			if err := d.progress(it); err != nil {
				return err
			}
		}
		switch {
		case it.GradientNorm <= d.target():
			return nil
		case it.Number >= d.maxIterations:
			return d.giveUp(errors.New("the limit of iterations was reached"))
		case d.Idle >= d.patience:
			return d.giveUp(errors.New("the gradient is as small as the solvers' accuracy allows; raise Tolerance or AbsoluteTolerance"))
		}
		if err := step(ctx); errors.Is(err, errStalled) || errors.Is(err, model.ErrSolve) {
			return d.giveUp(err)
		} else if err != nil {
			return err
		}
	}
}

func (d *descent) giveUp(why error) error {
	if d.obstacle != nil && !errors.Is(why, model.ErrSolve) {
		why = fmt.Errorf("%w; the last rejected step: %w", why, d.obstacle)
	}
	return fmt.Errorf("%w after %d iterations (gradient norm %.3g, target %.3g): %w", ErrNotConverged, d.last().Number, d.last().GradientNorm, d.target(), why)
}

// noise bounds the error of the cost when states are accurate to about 1e-10.
// That error scales with the residual, not with its square.
func (d *descent) noise() float64 {
	size := func(c model.Cost) float64 { return math.Abs(c.Misfit) + math.Abs(c.Regularization) }
	now := size(d.last().Cost)
	return 1e-8 * math.Sqrt(now) * math.Sqrt(min(max(now, size(d.history[0].Cost)), 1e4*now))
}

// move is an accepted step.
type move struct {
	length   float64 // the fraction of the direction
	decrease float64
	limited  bool // a cap or a failed solve shortened it, not the cost
}

// search backtracks along p, moves to the first acceptable point, and adds it
// to the history as record.
func (d *descent) search(ctx context.Context, p []float64, record Iteration) (move, error) {
	slope, change := floats.Dot(d.gradient, p), maxAbs(p)
	if !(slope < 0) || !finite(slope) {
		return move{}, fmt.Errorf("%w: the direction does not descend; test the model with CheckHessian", errStalled)
	}
	t := 1.0
	for _, limit := range []float64{d.maxChange, d.Reach} {
		if limit > 0 {
			t = min(t, limit/change)
		}
	}
	limited, failed := t < 1, false
	for range maxBacktracks {
		decrease, err := d.try(ctx, p, t, slope, record)
		switch {
		case err == nil:
			// Trust the next step only so far beyond those that have succeeded: a
			// nearly singular Hessian or a wall would waste many solves.
			if failed {
				d.Reach = 2 * t * change
			} else {
				d.Reach = max(d.Reach, 8*t*change)
			}
			if t == 1 {
				d.obstacle = nil
			}
			return move{t, decrease, limited || failed}, nil
		case errors.Is(err, model.ErrSolve):
			d.obstacle, failed = err, true
			t /= 2
		case errors.Is(err, errNoDecrease):
			// The minimum of the parabola through both costs and the slope.
			t *= min(0.5, max(0.1, slope*t/(2*(decrease+slope*t))))
		default:
			return move{}, err
		}
		if t < 1e-4 && t*change < 1e-6*maxAbs(d.m) {
			break
		}
	}
	if failed {
		return move{}, fmt.Errorf("%w: %w", errStalled, d.obstacle)
	}
	return move{}, fmt.Errorf("%w: %w", errStalled, errNoDecrease)
}

// try evaluates m + t·p, and moves there if the cost falls enough.
func (d *descent) try(ctx context.Context, p []float64, t, slope float64, record Iteration) (decrease float64, err error) {
	m := along(d.m, t, p)
	d.Evaluations++
	trial, err := evaluate(ctx, d.problem, d.point, m)
	if err != nil {
		return 0, err
	}
	defer func() {
		if err != nil {
			release(trial)
		}
	}()
	decrease = d.last().Cost.Total() - trial.Cost().Total()
	enough := -armijo * t * slope
	atRoundOff := -slope <= 10*d.noise() && math.Abs(decrease) <= d.noise()
	if !atRoundOff && decrease < enough {
		return decrease, errNoDecrease
	}
	release(d.point)
	g, err := gradient(ctx, trial, len(m))
	if err != nil {
		return 0, err
	}
	if atRoundOff {
		// The trapezoidal rule on the slopes is free of cancellation.
		if decrease = -t * (slope + floats.Dot(g, p)) / 2; decrease < enough {
			return decrease, errNoDecrease
		}
	}
	if record.GradientNorm, err = dualNorm(d.problem, g); err != nil {
		return 0, err
	}
	if atRoundOff && record.GradientNorm > 0.9*d.LeastNorm {
		d.Idle++
	} else {
		d.Idle, d.LeastNorm = 0, record.GradientNorm
	}
	record.Number, record.Cost, record.StepLength = len(d.history), trial.Cost(), t
	d.m, d.point, d.gradient, d.history = m, trial, g, append(d.history, record)
	return decrease, nil
}
