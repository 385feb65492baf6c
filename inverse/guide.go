package inverse

import (
	"context"
	"errors"
	"sync"
)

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
	n.guided = sync.OnceValue(func() (g guidance) {
		guide := settings.Guide
		// The two models differ by more than this tolerance.
		settings.Guide, settings.Resume, settings.Tolerance, settings.AbsoluteTolerance, settings.MaxIterations = nil, nil, 1e-2, 0, 25
		settings.Progress = func(it Iteration) error {
			g.pairs = it.Checkpoint.state.pairs
			return nil
		}
		if g.m, g.err = startingPoint(n.problem, start); g.err != nil {
			return g
		}
		fit, err := NewtonCG(ctx, guide, g.m, settings)
		release(fit.Point)
		if g.m = fit.Parameters; !errors.Is(err, ErrNotConverged) {
			g.err = err
		}
		return g
	})
	go func() {
		// Each later call of guided panics again, where the caller can recover.
		defer func() { _ = recover() }()
		n.guided()
	}()
	return func() {
		cancel()
		n.guided()
	}
}

// follow steps to the minimum of the guide.
func (n *newton) follow(ctx context.Context) error {
	g := n.guided()
	if g.err != nil {
		return g.err
	}
	n.maxChange = 0 // the guide has made this step under the cap, piece by piece
	taken, err := n.search(ctx, along(g.m, -1, n.m), Iteration{})
	if n.maxChange = n.settings.MaxChange; err == nil {
		n.pairs, n.Full = g.pairs, n.Full || taken.length == 1
	}
	return err
}
