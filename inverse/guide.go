package inverse

import (
	"context"
	"errors"
	"math"
	"slices"

	"github.com/pdefit/pdefit/internal/compute/par"
	"github.com/pdefit/pdefit/model"
	"gonum.org/v1/gonum/floats"
)

// A guide differs from its model by more than guideTolerance, and one that needs
// more than maxGuideIterations is not cheap.
const guideTolerance, maxGuideIterations = 1e-2, 25

// guided is a model from [model.New]. Its guide may be nil.
type guided interface{ Guide() model.Model }

// guidance is the rough minimum of a guide, with the curvature met on the way.
type guidance struct {
	m     []float64
	point model.Point
	pairs memory
	err   error
}

// startGuide fits the guide while the model itself is evaluated at the start. It
// returns the function that ends that work.
func (n *newton) startGuide(ctx context.Context, start []float64) (stop func()) {
	ctx, cancel := context.WithCancel(ctx)
	settings := n.settings
	settings.Resume, settings.Progress, settings.Guide = nil, nil, nil
	settings.Tolerance, settings.AbsoluteTolerance, settings.MaxIterations = guideTolerance, 0, maxGuideIterations
	var result guidance
	wait := par.Beside(func() { result = n.fitGuide(ctx, start, settings) })
	n.guided = func() guidance {
		wait()
		return result
	}
	return func() {
		cancel()
		wait()
		release(result.point)
	}
}

func (n *newton) fitGuide(ctx context.Context, start []float64, settings NewtonSettings) guidance {
	m, err := startingPoint(n.problem, start)
	if err != nil {
		return guidance{err: err}
	}
	guide := newNewton(n.settings.Guide, settings)
	guide.rough = true
	fit, err := guide.run(ctx, m, nil)
	if errors.Is(err, ErrNotConverged) {
		err = nil
	}
	return guidance{m: fit.Parameters, point: fit.Point, pairs: guide.pairs, err: err}
}

// follow steps to the minimum of the guide.
func (n *newton) follow(ctx context.Context) error {
	g := n.guided()
	if g.err != nil && n.unasked && ctx.Err() == nil {
		return errStalled
	}
	if g.err != nil {
		return g.err
	}
	n.guidePoint = g.point
	p := along(g.m, -1, n.m)
	if err := n.checkStart(ctx, math.Abs(floats.Dot(n.gradient, p))/2); err != nil {
		return err
	}
	n.maxChange = 0 // the guide has made this step under the cap, piece by piece
	taken, err := n.search(ctx, p, Iteration{})
	n.maxChange = n.settings.MaxChange
	if err == nil {
		n.pairs, n.Full = g.pairs, n.Full || taken.length == 1
		if taken.length == 1 && !taken.limited {
			n.guideStep = len(n.history)
		}
	}
	return err
}

// After the first step, the guide's Hessian preconditions the model's, as the coarse
// level of a two-level method does (Biros and Doğan, Inverse Problems 24, 2008).
const (
	// guideReduction is about the share by which the two Hessians differ. A closer solve
	// with the guide's gains nothing.
	guideReduction = 0.05
	// maxGuideActions ends a solve with the guide's Hessian before it outweighs an action
	// of the model's many times.
	maxGuideActions = 30
	// A step that comes to maxGuidedActions ends there, and shows that the guide misses too
	// much. Recycling the model's own curvature then does better.
	maxGuidedActions = 6
)

// guideSolver solves roughly with the Hessian of a guide, and recycles its curvature.
type guideSolver struct {
	system newtonSystem
	found  memory
}

// newGuideSolver returns the solver at the present iterate, or nil if the guide is of no
// use there. It depends only on what a checkpoint holds.
func (n *newton) newGuideSolver(ctx context.Context, kind model.Curvature) (*guideSolver, error) {
	failed := slices.ContainsFunc(n.history, func(it Iteration) bool { return it.CGIterations >= maxGuidedActions })
	// A trust region needs a preconditioner that is a fixed norm.
	if n.settings.Guide == nil || n.settings.TrustRegion || failed || len(n.pairs) == 0 {
		return nil, nil
	}
	if n.guideStep != len(n.history) {
		point, err := evaluate(ctx, n.settings.Guide, n.guidePoint, n.m)
		if errors.Is(err, model.ErrSolve) {
			return nil, nil
		} else if err != nil {
			return nil, err
		}
		release(n.guidePoint)
		n.guidePoint, n.guideStep = point, len(n.history)
	}
	return &guideSolver{system: newtonSystem{
		problem: n.metric, pairs: n.pairs, maxIterations: maxGuideActions, keepPairs: n.pairLimit(),
		action: func(v []float64) ([]float64, error) { return hessian(ctx, n.guidePoint, v, kind) },
		enough: func(p cgProgress) (bool, error) { return p.reduction <= guideReduction, nil },
	}}, nil
}

// solve returns about the inverse of the guide's Hessian times r, in the free parameters.
func (g *guideSolver) solve(r []float64) ([]float64, error) {
	sys := &g.system
	sys.gradient = scaled(-1, r)
	step, err := sys.solve()
	if errors.Is(err, model.ErrSolve) || err == nil && step.unscaled {
		return sys.precondition(r)
	}
	if err == nil && !step.indefinite {
		sys.pairs, g.found = sys.pairs.with(step.pairs, sys.keepPairs), g.found.with(step.pairs, sys.keepPairs)
	}
	return step.p, err
}
