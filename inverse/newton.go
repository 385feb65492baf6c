package inverse

import (
	"cmp"
	"context"
	"errors"
	"math"

	"github.com/pdefit/pdefit/model"
)

// NewtonSettings controls [NewtonCG]. The zero value suits most problems.
type NewtonSettings struct {
	// Tolerance is the factor by which the gradient norm must fall. The default
	// is 1e-6.
	Tolerance float64
	// AbsoluteTolerance is a gradient norm that is small enough in any case.
	AbsoluteTolerance float64
	// MaxIterations limits the Newton steps, those before a checkpoint included.
	// The default is 100.
	MaxIterations int
	// MaxCGIterations limits the CG iterations of one step. The default is 200.
	MaxCGIterations int
	// GaussNewtonSteps is the number of Gauss-Newton steps before the first full
	// Newton step; a negative number means none. By default they last while the
	// cost falls quickly. One also follows any full step that meets negative
	// curvature or has to be shortened.
	GaussNewtonSteps int
	// TrustRegion confines CG to a region that adapts to how well the quadratic
	// model predicts the cost. The default is an Armijo line search.
	TrustRegion bool
	// MaxChange caps the change of any one parameter in one step. Values of 1 to
	// 3 suit logarithms. By default the only cap is eight times the largest
	// change so far.
	MaxChange float64
	// Recycle is the number of earlier CG directions that update the
	// preconditioner; a negative number means none. Each takes two vectors, and
	// as many again while CG runs. The default is 64, or as many as fit in 256 MiB.
	Recycle int
	// Guide, if not nil, is a cheaper model of the same parameters, such as one
	// with a coarser state. The first step goes to its minimum, if that lowers the
	// cost, and its curvature starts the recycling. Its work is not counted.
	Guide model.Model
	// Progress is called at the start and after each step. An error from it ends
	// the run, and is returned with the best iterate.
	Progress func(Iteration) error
	// Resume carries on from a checkpoint, in place of the starting point. With
	// the same model and settings, the run follows the unbroken one to within the
	// tolerances of the model's solvers.
	Resume *Checkpoint
}

// NewtonCG minimizes the cost of a model by the inexact Newton method. CG,
// preconditioned by the model's [model.Metric], solves for each step to a
// tolerance that tightens as the gradient falls (Eisenstat and Walker), and stops
// at negative curvature (Steihaug). A failed solve is a rejected step.
//
// A nil start means the prior's mean, or zeros if the model has no prior. Once
// the start has been evaluated, the best iterate is returned with any error:
// [ErrNotConverged], the context's, or that of the Progress callback.
func NewtonCG(ctx context.Context, problem model.Model, start []float64, settings NewtonSettings) (Result, error) {
	if err := checkNonNegative([]string{"MaxCGIterations"}, float64(settings.MaxCGIterations)); err != nil {
		return Result{}, err
	}
	n := &newton{settings: settings, descent: descent{
		problem: problem, progress: settings.Progress, patience: 5,
		tolerance: settings.Tolerance, absolute: settings.AbsoluteTolerance,
		maxChange: settings.MaxChange, maxIterations: cmp.Or(settings.MaxIterations, 100),
	}}
	n.Method, n.Full = methodNewton, settings.GaussNewtonSteps < 0
	if settings.Guide != nil && (settings.Resume == nil || len(settings.Resume.state.history) == 1) {
		defer n.startGuide(ctx, start)()
	}
	return n.run(ctx, start, settings.Resume, n.step)
}

type newton struct {
	descent
	settings NewtonSettings
	guided   func() guidance // waits for the fit of the guide; nil without one
}

func (n *newton) pairLimit() int {
	return max(0, cmp.Or(n.settings.Recycle, defaultPairs(64, 2*len(n.m))))
}

func (n *newton) step(ctx context.Context) error {
	if n.guided != nil && len(n.history) == 1 {
		if err := n.follow(ctx); !errors.Is(err, errStalled) && !errors.Is(err, model.ErrSolve) {
			return err
		}
	}
	before := n.HessianActions
	for {
		s, err := n.solve(ctx)
		if err == nil && n.Full && s.blind && n.Radius == 0 {
			// Nothing gives this direction a length; Gauss-Newton will.
			n.Full = false
			continue
		}
		var taken move
		if err == nil {
			taken, err = n.search(ctx, s.p, Iteration{CGIterations: int(n.HessianActions - before), GaussNewton: !n.Full})
		}
		if err == nil {
			n.adapt(s, taken)
			return nil
		}
		retry := errors.Is(err, errStalled) || errors.Is(err, model.ErrSolve)
		if !retry || !n.Full && len(n.pairs) == 0 {
			return err
		}
		n.Full, n.pairs, n.Radius = false, nil, 0
	}
}

// adapt prepares the preconditioner, the radius and the Hessian of the next step.
func (n *newton) adapt(s newtonStep, taken move) {
	t := taken.length
	// Directions next to negative curvature would blow up the preconditioner.
	recycle := !s.indefinite && len(s.pairs) > 0
	if recycle {
		n.pairs = n.pairs.with(s.pairs, n.pairLimit())
	}
	if n.settings.TrustRegion {
		ratio := taken.decrease / -(t*s.slope + t*t*s.curvature/2)
		switch {
		case ratio < 0.25:
			n.Radius = t * s.norm / 2
		case t < 1 && !taken.limited:
			n.Radius = t * s.norm
		case ratio > 0.75:
			n.Radius = max(n.Radius, 3*t*s.norm)
		default:
			n.Radius = max(n.Radius, t*s.norm)
		}
		if recycle && s.curvature > 0 {
			// The updated preconditioner measures this step by the Hessian.
			n.Radius *= math.Sqrt(s.curvature) / s.norm
		}
	}

	it, steps := n.last(), n.settings.GaussNewtonSteps
	switch {
	case n.Full:
		n.Full = !s.indefinite && t == 1
	case steps != 0:
		n.Full = it.Number >= steps
	default:
		cost := it.Cost.Total()
		slow := taken.decrease <= 0.05*min(math.Abs(cost), n.history[0].Cost.Total()-cost)
		n.Full = slow && !taken.limited
	}
}
