package inverse_test

import (
	"context"
	"fmt"
	"math/rand/v2"
	"runtime"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/pdefit/pdefit/inverse"
	"github.com/pdefit/pdefit/model"
)

// fuse panics on the use that takes it to 0.
type fuse struct{ left atomic.Int64 }

func (f *fuse) burn() {
	if f.left.Add(-1) == 0 {
		panic("planted")
	}
}

func (f *fuse) Sample([]float64, *rand.Rand) error {
	f.burn()
	return nil
}

type panicking struct {
	model.Bayesian
	*fuse
}

func (p panicking) At(ctx context.Context, m []float64) (model.Point, error) {
	p.burn()
	return p.Bayesian.At(ctx, m)
}

func TestPanicsReachTheCaller(t *testing.T) {
	defer runtime.GOMAXPROCS(runtime.GOMAXPROCS(4))
	ctx, p := t.Context(), deblur(10, true, 0.5)
	laplace := must(laplaceOf(p, inverse.LaplaceSettings{}))
	for name, call := range map[string]func(*fuse) error{
		"a guide": func(f *fuse) error {
			return errorOf(inverse.NewtonCG(ctx, p, nil,
				inverse.NewtonSettings{Guide: panicking{altered{Bayesian: p}, f}}))
		},
		"the model of a chain": func(f *fuse) error {
			return errorOf(inverse.MCMC(ctx, panicking{p, f}, seeded(1), inverse.MCMCSettings{}))
		},
		"the Visit of NUTS": func(f *fuse) error {
			visit := func(int, int, []float64) error { f.burn(); return nil }
			return errorOf(inverse.NUTS(ctx, p, seeded(1), inverse.NUTSSettings{WarmUp: -1, Visit: visit}))
		},
		"the Quantity of a chain": func(f *fuse) error {
			quantity := func(m []float64, _ model.Point) ([]float64, error) { f.burn(); return m, nil }
			return errorOf(inverse.MCMC(ctx, p, seeded(1), inverse.MCMCSettings{Quantity: quantity}))
		},
		"the Quantity of a forecast": func(f *fuse) error {
			quantity := func(m []float64, _ model.Series) ([]float64, error) { f.burn(); return m, nil }
			return errorOf(inverse.Forecast(ctx, p.forward, p.prior, seeded(1),
				inverse.ForecastSettings{Quantity: quantity}))
		},
		"Visit": func(f *fuse) error {
			visit := func(int, []float64, model.Series) error { f.burn(); return nil }
			return errorOf(inverse.Forecast(ctx, p.forward, p.prior, seeded(1), inverse.ForecastSettings{Visit: visit}))
		},
		"a sampler": func(f *fuse) error {
			return errorOf(inverse.Forecast(ctx, p.forward, f, seeded(1), inverse.ForecastSettings{}))
		},
		"the model of a recentring": func(f *fuse) error {
			return errorOf(laplace.Recentered(ctx, panicking{p, f}, seeded(1), 0))
		},
	} {
		t.Run(name, func(t *testing.T) {
			for use := range int64(4) {
				var f fuse
				f.left.Store(use + 1)
				if cause := panicOf(func() { t.Log(call(&f)) }); !strings.HasPrefix(cause, "planted") {
					t.Errorf("at use %d, recovered %s", use+1, cause)
				}
			}
		})
	}
}

func errorOf[T any](_ T, err error) error { return err }

func panicOf(f func()) (cause string) {
	defer func() { cause = fmt.Sprint(recover()) }()
	f()
	return ""
}
