package inverse

import (
	"context"
	"errors"
	"math"

	"github.com/pdefit/pdefit/internal/compute/par"
	"gonum.org/v1/gonum/floats"
)

// A guide differs from its model by more than guideTolerance, and one that needs
// more than maxGuideIterations is not cheap.
const guideTolerance, maxGuideIterations = 1e-2, 25

// guidance is the rough minimum of a guide, with the curvature met on the way.
type guidance struct {
	m     []float64
	pairs memory
	err   error
}

// startGuide fits the guide while the model itself is evaluated at the start. It
// returns the function that ends that work.
func (n *newton) startGuide(ctx context.Context, start []float64) (stop func()) {
	ctx, cancel := context.WithCancel(ctx)
	settings := n.settings
	settings.Resume, settings.Progress = nil, nil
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
	}
}

func (n *newton) fitGuide(ctx context.Context, start []float64, settings NewtonSettings) guidance {
	m, err := startingPoint(n.problem, start)
	if err != nil {
		return guidance{err: err}
	}
	guide := newNewton(settings.Guide, settings)
	guide.rough = true
	fit, err := guide.run(ctx, m, nil)
	release(fit.Point)
	if errors.Is(err, ErrNotConverged) {
		err = nil
	}
	return guidance{m: fit.Parameters, pairs: guide.pairs, err: err}
}

// follow steps to the minimum of the guide.
func (n *newton) follow(ctx context.Context) error {
	g := n.guided()
	if g.err != nil {
		return g.err
	}
	p := along(g.m, -1, n.m)
	if err := n.checkStart(ctx, math.Abs(floats.Dot(n.gradient, p))/2); err != nil {
		return err
	}
	n.maxChange = 0 // the guide has made this step under the cap, piece by piece
	taken, err := n.search(ctx, p, Iteration{})
	n.maxChange = n.settings.MaxChange
	if err == nil {
		n.pairs, n.Full = g.pairs, n.Full || taken.length == 1
	}
	return err
}
