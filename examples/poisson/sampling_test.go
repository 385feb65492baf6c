package main

import (
	"math/rand/v2"
	"os"
	"slices"
	"testing"

	"github.com/pdefit/pdefit/fem"
	"github.com/pdefit/pdefit/inverse"
	"github.com/pdefit/pdefit/model"
)

// TestLongSamplersOnThreeMeshes makes the table in docs/sampling.md. Each sampler gets
// about as many solves, and the same Laplace approximation.
func TestLongSamplersOnThreeMeshes(t *testing.T) {
	if os.Getenv("PDEFIT_LONG") == "" {
		t.Skip("set PDEFIT_LONG=1")
	}
	var rates []float64
	for _, divisions := range []int{12, 24, 48} {
		ctx, rng := t.Context(), rand.New(rand.NewPCG(1, 2))
		e := setUp(ctx, divisions, belief)
		fit := must(inverse.NewtonCG(ctx, e.problem, nil, inverse.NewtonSettings{}))
		laplace := must(inverse.NewLaplace(ctx, e.problem, fit, rng, inverse.LaplaceSettings{}))
		values := func(m []float64, _ model.Point) ([]float64, error) {
			return e.space.Evaluate(m, fem.Point{0.5, 0.5}, fem.Point{0.2, 0.2}, fem.Point{0.8, 0.3},
				fem.Point{0.3, 0.9}, fem.Point{1, 1})
		}
		rate := func(name string, c inverse.Chains) float64 {
			ess := slices.Sorted(slices.Values(c.Diagnostics().BulkESS))
			perThousand := 1000 * ess[len(ess)/2] / float64(c.Evaluations)
			t.Logf("%3d parameters, %-4s: %5.1f effective samples in 1000 solves (%d solves, %d divergent, steps %.2f)",
				e.problem.Dim(), name, perThousand, c.Evaluations, len(c.Divergent), c.Step)
			return perThousand
		}
		settings := inverse.MCMCSettings{Laplace: laplace, Chains: 2, Samples: 1000, BurnIn: 100, Quantity: values}
		pcn := rate("pCN", must(inverse.MCMC(ctx, e.problem, rng, settings)))
		settings.MALA = true
		mala := rate("MALA", must(inverse.MCMC(ctx, e.problem, rng, settings)))
		nuts := rate("NUTS", must(inverse.NUTS(ctx, e.problem, rng,
			inverse.NUTSSettings{Laplace: laplace, Chains: 2, Samples: 330, WarmUp: 30, Quantity: values})))
		if nuts < max(pcn, mala) {
			t.Errorf("with %d divisions NUTS is not the most efficient", divisions)
		}
		rates = append(rates, nuts)
	}
	if rates[2] < rates[0]/2 {
		t.Errorf("the efficiency of NUTS falls with the mesh: %.1f", rates)
	}
}
