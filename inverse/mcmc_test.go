package inverse_test

import (
	"errors"
	"math"
	"reflect"
	"runtime"
	"strings"
	"testing"

	"github.com/pdefit/pdefit/inverse"
	"github.com/pdefit/pdefit/model"
	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"
	"gonum.org/v1/gonum/stat"
)

// withSquares keeps the parameters and their squares.
func withSquares(m []float64, _ model.Point) ([]float64, error) {
	return append(m, floats.MulTo(make([]float64, len(m)), m, m)...), nil
}

// checkMoments runs every sampler, and compares the means of withSquares.
func checkMoments(t *testing.T, p problem, l *inverse.Laplace, want []float64) {
	for name, s := range map[string]inverse.MCMCSettings{
		"pCN": {}, "MALA": {MALA: true}, "Laplace pCN": {Laplace: l}, "Laplace MALA": {Laplace: l, MALA: true},
	} {
		s.Samples, s.BurnIn, s.Quantity = sampleCount(10000), 500, withSquares
		held := p.forward.held.Load()
		c := must(inverse.MCMC(t.Context(), p, seeded(4), s))
		t.Logf("%s: acceptance %.2f, step %.2f, least ESS %.0f", name, c.Acceptance, c.Step, floats.Min(c.ESS))
		mean, std := c.Mean(), c.Std()
		for i := range want {
			near(t, name+": a moment", mean[i], want[i], 4*std[i]/math.Sqrt(c.ESS[i]))
		}
		if !testing.Short() && (floats.Min(c.ESS) < 200 || floats.Max(c.RHat) > 1.05) {
			t.Errorf("%s: ESS %.0f, R-hat %.3f", name, c.ESS, c.RHat)
		}
		if (c.FailedSolves > 0) != (p.forward.wall != 0) || p.forward.held.Load() != held {
			t.Errorf("%s: %d failed solves, %d solutions not released", name, c.FailedSolves,
				p.forward.held.Load()-held)
		}
	}
	for name, s := range map[string]inverse.NUTSSettings{
		"NUTS, dense": {}, "NUTS, diagonal": {Metric: inverse.DiagonalMetric, PerTrajectory: 3},
		"NUTS, prior": {Metric: inverse.GaussianMetric}, "NUTS, Laplace": {Laplace: l},
	} {
		s.Samples, s.WarmUp, s.Quantity = sampleCount(2000), 150, withSquares
		held, solves := p.forward.held.Load(), p.forward.solves.Load()
		c := must(inverse.NUTS(t.Context(), p, seeded(4), s))
		checkMeans(t, name, c, want)
		if got := p.forward.solves.Load() - solves; p.forward.held.Load() != held || got != int64(c.Evaluations) {
			t.Errorf("%s: solutions were not released, or %d solves were counted as %d", name, got, c.Evaluations)
		}
		reported := strings.Contains(c.Diagnostics().String(), "solves failed")
		if reported != (p.forward.wall != 0) || len(c.Divergent) < c.FailedSolves {
			t.Errorf("%s: %d failed solves and %d divergences", name, c.FailedSolves, len(c.Divergent))
		}
	}
}

func TestSamplersMatchALinearPosterior(t *testing.T) {
	p := deblur(4, false, 1.5)
	exact := p.exact()
	want := must(withSquares(exact.mean, nil))
	for i := range 4 {
		want[4+i] += exact.covariance.At(i, i)
	}
	checkMoments(t, p, must(laplaceOf(p, inverse.LaplaceSettings{Rank: 2})), want)

	// With every eigenpair, proposals come from the posterior itself.
	c := must(inverse.MCMC(t.Context(), p, seeded(5),
		inverse.MCMCSettings{Step: 1, Laplace: must(laplaceOf(p, inverse.LaplaceSettings{Rank: 4}))}))
	near(t, "the acceptance", floats.Min(c.Acceptance), 1, 0)
	near(t, "the ESS of independent draws", stat.Mean(c.ESS, nil), 4000, 400)
}

func TestSamplersMatchQuadrature(t *testing.T) {
	if testing.Short() {
		t.Skip("skewed posteriors need long chains")
	}
	p := compose(&response{b: mat.NewDense(2, 2, []float64{1, 0.5, -0.3, 1}), exp: true}, white(2),
		[]float64{1.5, 0.8}, 0.7)
	l := must(laplaceOf(p, inverse.LaplaceSettings{}))
	for _, p.forward.wall = range []float64{0, 0.6} {
		want, total := make([]float64, 4), 0.0
		for x := -5.98; x < 3; x += 0.04 {
			for y := -5.98; y < 3; y += 0.04 {
				if at, err := p.At(t.Context(), []float64{x, y}); err == nil {
					weight := math.Exp(-at.Cost().Total())
					total += weight
					floats.AddScaled(want, weight, []float64{x, y, x * x, y * y})
				}
			}
		}
		floats.Scale(1/total, want)
		checkMoments(t, p, l, want)
	}
}

func misfitOnly(_ []float64, p model.Point) ([]float64, error) {
	return []float64{p.Cost().Misfit}, nil
}

func TestAcceptanceIsIndependentOfTheMesh(t *testing.T) {
	first := 0.0
	for i, n := range []int{25, 100, 400} {
		c := must(inverse.MCMC(t.Context(), deblur(n, false, 1), seeded(6),
			inverse.MCMCSettings{Step: 0.25, Quantity: misfitOnly}))
		acceptance := stat.Mean(c.Acceptance, nil)
		t.Log(n, acceptance)
		if i == 0 {
			first = acceptance
		}
		near(t, "the acceptance", acceptance, first, 0.04)
	}
	near(t, "the first acceptance", first, 0.5, 0.4)
}

func TestStepsAreTuned(t *testing.T) {
	for mala, target := range map[bool]float64{false: 0.25, true: 0.57} {
		c := must(inverse.MCMC(t.Context(), deblur(4, false, 0.05), seeded(7),
			inverse.MCMCSettings{MALA: mala, BurnIn: 1000, Samples: 500, Thin: 2}))
		near(t, "the acceptance", stat.Mean(c.Acceptance, nil), target, 0.06)
	}
}

func TestDiagnostics(t *testing.T) {
	// Without data, pCN is an autoregression with coefficient √(1−β²) = 0.8.
	free := withSpectrum(make([]float64, 5))
	c := must(inverse.MCMC(t.Context(), free, seeded(8), inverse.MCMCSettings{Step: 0.6, Samples: 4000}))
	want := 16000 * (1 - 0.8) / (1 + 0.8)
	near(t, "the ESS", stat.Mean(c.ESS, nil), want, 0.1*want)
	near(t, "R-hat", floats.Max(c.RHat), 1, 0.01)

	c = must(inverse.MCMC(t.Context(), free, seeded(8), inverse.MCMCSettings{Step: 0.01, Samples: 101}))
	if floats.Min(c.RHat) < 2 || floats.Max(c.ESS) > 10 {
		t.Errorf("chains that have not met give R-hat %v and ESS %v", c.RHat, c.ESS)
	}
	c = must(inverse.MCMC(t.Context(), free, seeded(8), inverse.MCMCSettings{Samples: 4, Quantity: misfitOnly}))
	if !math.IsInf(c.RHat[0], 1) || c.ESS[0] != 0 {
		t.Errorf("a constant gives R-hat %v and ESS %v", c.RHat, c.ESS)
	}
}

func TestBadMCMCSettings(t *testing.T) {
	p, other := deblur(4, false, 1), deblur(4, false, 1)
	other.prior.gamma *= 2
	for i, s := range []inverse.MCMCSettings{
		{Step: 2}, {Samples: 3}, {Samples: 1 << 30}, {Start: []float64{1}},
		{Laplace: must(laplaceOf(other, inverse.LaplaceSettings{}))},
		{Laplace: new(inverse.Laplace)},
		{Quantity: func([]float64, model.Point) ([]float64, error) { return []float64{math.NaN()}, nil }},
	} {
		if _, err := inverse.MCMC(t.Context(), p, seeded(1), s); !errors.Is(err, model.ErrInput) {
			t.Errorf("case %d: %v", i, err)
		}
	}
}

func TestSameResultsOnAnyNumberOfCores(t *testing.T) {
	run := func(cores int) []any {
		defer runtime.GOMAXPROCS(runtime.GOMAXPROCS(cores))
		p := deblur(30, true, 0.5)
		p.prior.estimate = 0.2
		l, rng := must(laplaceOf(p.Bayesian, inverse.LaplaceSettings{Rank: 8})), seeded(9)
		return []any{
			l.Eigenvalues(), must(l.Variance(t.Context(), rng)),
			must(inverse.MCMC(t.Context(), p, rng, inverse.MCMCSettings{Laplace: l, MALA: true, Samples: 50})),
			must(inverse.Forecast(t.Context(), p.forward, l, rng, inverse.ForecastSettings{})),
		}
	}
	if !reflect.DeepEqual(run(1), run(5)) {
		t.Error("one core and five give different results")
	}
}
