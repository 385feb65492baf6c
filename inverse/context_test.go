package inverse_test

import (
	"cmp"
	"context"
	"math/rand/v2"
	"slices"
	"sync/atomic"
	"testing"

	"github.com/pdefit/pdefit/inverse"
	"github.com/pdefit/pdefit/model"
)

// watchful is a prior that counts the solves made without a context.
type watchful struct {
	*smooth
	ctx    context.Context
	untied *atomic.Int64
}

func (w watchful) WithContext(ctx context.Context) model.Prior {
	return watchful{w.smooth, ctx, w.untied}
}

func (w watchful) solve(solve func() error) error {
	if w.ctx == nil {
		w.untied.Add(1)
		return solve()
	}
	return cmp.Or(w.ctx.Err(), solve())
}

func (w watchful) Precondition(dst, g []float64) error { return w.Covariance(dst, g) }

func (w watchful) Covariance(dst, g []float64) error {
	return w.solve(func() error { return w.smooth.Covariance(dst, g) })
}

func (w watchful) Sample(dst []float64, rng *rand.Rand) error {
	return w.solve(func() error { return w.smooth.Sample(dst, rng) })
}

func TestAPriorsSolvesGetTheContext(t *testing.T) {
	p := deblur(10, true, 0.5)
	belief := watchful{smooth: p.prior, untied: new(atomic.Int64)}
	problem := withPrior(p.forward, belief, p.data, slices.Repeat([]float64{p.noise}, len(p.data)))
	ctx, cancel := context.WithCancel(t.Context())
	fit := must(inverse.NewtonCG(ctx, problem, nil, inverse.NewtonSettings{}))
	laplace := must(inverse.NewLaplace(ctx, problem, fit, seeded(1), inverse.LaplaceSettings{}))
	must(inverse.LBFGS(ctx, problem, nil, options{}))
	must(inverse.CheckHessian(ctx, problem, nil, inverse.CheckSettings{}))
	must(inverse.CheckRefinement(ctx, problem, fit))
	must(inverse.MCMC(ctx, problem, seeded(1), inverse.MCMCSettings{Samples: 4, MALA: true, Laplace: laplace}))
	must(inverse.NUTS(ctx, problem, seeded(1), inverse.NUTSSettings{Samples: 4, WarmUp: -1}))
	must(inverse.Forecast(ctx, p.forward, belief, seeded(1), inverse.ForecastSettings{Samples: 2}))
	must(inverse.Forecast(ctx, p.forward, laplace, seeded(1), inverse.ForecastSettings{Samples: 2}))
	moved := must(laplace.Recentered(ctx, problem, seeded(1), 2))
	if n := belief.untied.Load(); n > 0 {
		t.Errorf("%d solves could not have been cancelled", n)
	}
	cancel()
	if err := moved.Sample(make([]float64, 10), seeded(1)); err != nil {
		t.Errorf("a result has kept the context: %v", err)
	}
}
