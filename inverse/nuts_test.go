package inverse_test

import (
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"
	"math"
	"os"
	"reflect"
	"runtime"
	"slices"
	"strings"
	"testing"

	"github.com/pdefit/pdefit/inverse"
	"github.com/pdefit/pdefit/model"
	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/stat"
)

// density is a model given by a function that returns its cost and sets its gradient.
type density struct {
	dim  int
	cost func(gradient, m []float64) float64
}

type densityPoint struct {
	cost     float64
	gradient []float64
}

func (d density) Dim() int { return d.dim }

func (d density) At(_ context.Context, m []float64) (model.Point, error) {
	gradient := make([]float64, d.dim)
	return densityPoint{d.cost(gradient, m), gradient}, nil
}

func (p densityPoint) Cost() model.Cost { return model.Cost{Misfit: p.cost} }

func (p densityPoint) Gradient(_ context.Context, dst []float64) error {
	copy(dst, p.gradient)
	return nil
}

// funnel is Neal's: v is normal with the given deviation, and nine more are N(0, eᵛ).
func funnel(std float64) density {
	return density{10, func(g, m []float64) float64 {
		v, x := m[0], m[1:]
		squares := floats.Dot(x, x) * math.Exp(-v)
		g[0] = v/(std*std) + (9-squares)/2
		floats.ScaleTo(g[1:], math.Exp(-v), x)
		return v*v/(2*std*std) + (9*v+squares)/2
	}}
}

// sampleCount returns the full count of draws, or a tenth in a short run.
func sampleCount(full int) int {
	if testing.Short() {
		return full / 10
	}
	return full
}

// checkMeans compares the first means of the draws, within four Monte Carlo errors.
func checkMeans(t *testing.T, name string, c inverse.Chains, want []float64) {
	t.Helper()
	mean, d := c.Mean(), c.Diagnostics()
	for i := range want {
		near(t, fmt.Sprintf("%s: mean %d", name, i), mean[i], want[i], 4*d.MCSE[i])
	}
	if least := floats.Min(d.BulkESS); least < 0.02*float64(len(c.Draws)) {
		t.Errorf("%s: the sample size is %.0f, of %d draws", name, least, len(c.Draws))
	}
}

func TestNUTSFindsTheScalesAndCorrelations(t *testing.T) {
	// Four standard normals z, of which two are nearly the same: m = scales·(z₀, z₀ + z₁/100, z₂, z₃).
	scales := []float64{1, 1, 1e-9, 1e6}
	whiten := func(m []float64) []float64 {
		z := floats.DivTo(make([]float64, 4), m, scales)
		z[1] = 100 * (z[1] - z[0])
		return z
	}
	gaussian := density{4, func(g, m []float64) float64 {
		z := whiten(m)
		floats.DivTo(g, []float64{z[0] - 100*z[1], 100 * z[1], z[2], z[3]}, scales)
		return floats.Dot(z, z) / 2
	}}
	quantity := func(m []float64, _ model.Point) ([]float64, error) { return withSquares(whiten(m), nil) }
	c := must(inverse.NUTS(t.Context(), gaussian, seeded(1), inverse.NUTSSettings{Quantity: quantity}))
	checkMeans(t, "a Gaussian", c, []float64{0, 0, 0, 0, 1, 1, 1, 1})
	if d := c.Diagnostics(); len(d.Problems) > 0 || c.Evaluations > 15*4*1500 {
		t.Errorf("after %d gradients: %v", c.Evaluations, d)
	}
	near(t, "the acceptance", stat.Mean(c.Acceptance, nil), 0.85, 0.08)
}

func TestSeveralDrawsATrajectorySharpenAHeavyTailedMean(t *testing.T) {
	const n = 20
	lognormal := func(m []float64, _ model.Point) ([]float64, error) {
		for i := range m {
			m[i] = math.Exp(1.5 * m[i])
		}
		return m, nil
	}
	normal := density{n, func(g, m []float64) float64 {
		copy(g, m)
		return floats.Dot(m, m) / 2
	}}
	errorWith := func(perTrajectory int) float64 {
		// Long steps make the weights uneven, so that ignoring them would show.
		settings := inverse.NUTSSettings{
			Samples: sampleCount(1500), WarmUp: 100, Acceptance: 0.6, Metric: inverse.DiagonalMetric,
			PerTrajectory: perTrajectory, Quantity: lognormal,
		}
		c := must(inverse.NUTS(t.Context(), normal, seeded(1), settings))
		mcse := stat.Mean(c.Diagnostics().MCSE, nil)
		near(t, "the mean", stat.Mean(c.Mean(), nil), math.Exp(1.5*1.5/2), 4*mcse/math.Sqrt(n))
		return mcse
	}
	if one, several := errorWith(1), errorWith(4); several > 0.85*one && !testing.Short() {
		t.Errorf("the Monte Carlo error goes from %v to %v", one, several)
	}
}

func TestNealsFunnel(t *testing.T) {
	settings := inverse.NUTSSettings{Samples: sampleCount(4000), Acceptance: 0.95, Quantity: withSquares}
	mild := must(inverse.NUTS(t.Context(), funnel(1), seeded(2), settings))
	want := slices.Concat(make([]float64, 10), []float64{1}, slices.Repeat([]float64{math.Exp(0.5)}, 9))
	checkMeans(t, "a mild funnel", mild, want)

	// No one step size suits both the mouth and the neck of the real one.
	steep := must(inverse.NUTS(t.Context(), funnel(3), seeded(2), inverse.NUTSSettings{}))
	verdict := steep.Diagnostics().String()
	if !strings.Contains(verdict, "Do not trust") || !strings.Contains(verdict, "diverged") {
		t.Fatalf("%d divergences: %s", len(steep.Divergent), verdict)
	}
	neck := 0.0
	for _, row := range steep.Divergent {
		neck += steep.Draws[row][0] / float64(len(steep.Divergent))
	}
	if neck > steep.Mean()[0]-1 {
		t.Errorf("the divergences lie at v = %v on average, not towards the neck", neck)
	}
}

func TestTheCostOfNUTSIsIndependentOfTheMesh(t *testing.T) {
	if testing.Short() {
		t.Skip("it takes seconds")
	}
	for _, metric := range []string{"the prior", "Laplace"} {
		var costs []float64
		for _, n := range []int{110, 440} {
			p := deblur(n, true, 3).Bayesian
			settings := inverse.NUTSSettings{Metric: inverse.GaussianMetric, Samples: 100, Quantity: misfitOnly}
			if metric == "Laplace" {
				fit := must(inverse.NewtonCG(t.Context(), p, nil, inverse.NewtonSettings{}))
				settings.Laplace = must(inverse.NewLaplace(t.Context(), p, fit, seeded(2), inverse.LaplaceSettings{}))
			}
			costs = append(costs, float64(must(inverse.NUTS(t.Context(), p, seeded(3), settings)).Evaluations))
		}
		near(t, "with "+metric+", the gradients on the fine mesh", costs[1], costs[0], 0.25*costs[0])
	}
}

func TestNUTSMatchesALinearPosteriorOfAField(t *testing.T) {
	const n = 120
	p := deblur(n, false, 1)
	exact := p.exact()
	want := must(withSquares(exact.mean, nil))
	for i := range n {
		want[n+i] += exact.covariance.At(i, i)
	}
	// A low rank leaves the kicks something to correct.
	laplace := must(laplaceOf(p.Bayesian, inverse.LaplaceSettings{Rank: 1}))
	settings := inverse.NUTSSettings{Laplace: laplace, Samples: sampleCount(500), Quantity: withSquares}
	checkMeans(t, "a field", must(inverse.NUTS(t.Context(), p, seeded(1), settings)), want)
}

func TestTrajectoriesAtTheLimitAreReported(t *testing.T) {
	c := must(inverse.NUTS(t.Context(), deblur(8, false, 0.01), seeded(1),
		inverse.NUTSSettings{Metric: inverse.GaussianMetric, MaxDepth: 2, Samples: 50}))
	if verdict := c.Diagnostics().String(); c.Saturated < 0.5 || !strings.Contains(verdict, "MaxDepth") {
		t.Errorf("a share of %v reached the limit: %s", c.Saturated, verdict)
	}
}

// briefRun has a window of each kind: with fewer draws than parameters, and with more.
var briefRun = inverse.NUTSSettings{Chains: 3, WarmUp: 50, Samples: 10, Thin: 2, PerTrajectory: 2}

func sameChains(a, b inverse.Chains) bool {
	a.Checkpoint, b.Checkpoint = nil, nil
	return reflect.DeepEqual(a, b)
}

func TestResumedChainsGiveTheSameDraws(t *testing.T) {
	p := deblur(12, true, 2)
	p.forward.wall = 2.6
	for _, metric := range []inverse.NUTSMetric{inverse.GaussianMetric, inverse.DenseMetric, inverse.DiagonalMetric} {
		settings := briefRun
		settings.Metric = metric
		want := must(inverse.NUTS(t.Context(), p, seeded(1), settings))
		for _, stop := range []int{1, 15, 100, 209} {
			ctx, cancel := context.WithCancel(t.Context())
			first := settings
			first.Progress = func(p inverse.ChainProgress) error {
				if p.Done == stop {
					cancel()
				}
				return nil
			}
			broken, err := inverse.NUTS(ctx, p, seeded(1), first)
			if cancel(); !errors.Is(err, context.Canceled) {
				t.Fatal(err)
			}
			second := settings
			second.Resume = new(inverse.ChainCheckpoint)
			check(second.Resume.UnmarshalBinary(must(broken.Checkpoint.MarshalBinary())))
			if !sameChains(must(inverse.NUTS(t.Context(), p, nil, second)), want) {
				t.Errorf("metric %d: resuming after %d iterations gives other draws", metric, stop)
			}
		}
		shorter := settings
		shorter.Samples = 4
		settings.Resume = must(inverse.NUTS(t.Context(), p, seeded(1), shorter)).Checkpoint
		for _, cores := range []int{1, 5} {
			old := runtime.GOMAXPROCS(cores)
			if !sameChains(must(inverse.NUTS(t.Context(), p, nil, settings)), want) {
				t.Errorf("metric %d: lengthening the chains on %d cores gives other draws", metric, cores)
			}
			runtime.GOMAXPROCS(old)
		}
		if _, err := inverse.NUTS(t.Context(), deblur(12, true, 1), nil, settings); !errors.Is(err, model.ErrInput) {
			t.Errorf("resumed with other data: %v", err)
		}
	}
}

func TestVisitSeesTheDrawsThatAreNotKept(t *testing.T) {
	p, settings := deblur(12, true, 2), briefRun
	want := must(inverse.NUTS(t.Context(), p, seeded(1), settings))
	seen := make(inverse.Draws, len(want.Draws))
	settings.Visit = func(chain, sample int, m []float64) error {
		seen[chain*len(seen)/settings.Chains+sample] = m
		return nil
	}
	got := must(inverse.NUTS(t.Context(), p, seeded(1), settings))
	if !reflect.DeepEqual(seen, want.Draws) || !slices.Equal(got.Draws[7], []float64{costAt(p, seen[7])}) {
		t.Errorf("it saw other draws, or kept %v in place of the cost", got.Draws[7])
	}
}

func TestBadNUTSSettings(t *testing.T) {
	p := deblur(4, false, 1)
	finished := must(inverse.NUTS(t.Context(), p, seeded(1), briefRun)).Checkpoint
	fewer := briefRun
	fewer.Resume, fewer.Samples = finished, 9
	improper := deblur(4, false, 1)
	improper.prior.delta = 0
	notFinite := func([]float64, model.Point) ([]float64, error) { return []float64{math.NaN()}, nil }
	for name, c := range map[string]struct {
		problem  model.Model
		settings inverse.NUTSSettings
	}{
		"no model":              {},
		"few samples":           {p, inverse.NUTSSettings{Samples: 3}},
		"too many samples":      {p, inverse.NUTSSettings{Samples: 1 << 29}},
		"too many chains":       {p, inverse.NUTSSettings{Chains: 1 << 24, Samples: 4, Quantity: misfitOnly}},
		"acceptance of 1":       {p, inverse.NUTSSettings{Acceptance: 1}},
		"too deep":              {p, inverse.NUTSSettings{MaxDepth: 64}},
		"no such metric":        {p, inverse.NUTSSettings{Metric: 9}},
		"no prior":              {funnel(1), inverse.NUTSSettings{Metric: inverse.GaussianMetric}},
		"improper prior":        {improper, inverse.NUTSSettings{Metric: inverse.GaussianMetric}},
		"too dense":             {density{dim: 2001}, inverse.NUTSSettings{Metric: inverse.DenseMetric}},
		"short start":           {p, inverse.NUTSSettings{Start: []float64{1}}},
		"empty Laplace":         {p, inverse.NUTSSettings{Laplace: new(inverse.Laplace)}},
		"NaN kept":              {p, inverse.NUTSSettings{WarmUp: -1, Quantity: notFinite}},
		"empty checkpoint":      {p, inverse.NUTSSettings{Resume: new(inverse.ChainCheckpoint)}},
		"other settings":        {p, inverse.NUTSSettings{Resume: finished}},
		"fewer samples":         {p, fewer},
		"too many a trajectory": {p, inverse.NUTSSettings{MaxDepth: 3, PerTrajectory: 9}},
	} {
		if _, err := inverse.NUTS(t.Context(), c.problem, seeded(1), c.settings); !errors.Is(err, model.ErrInput) {
			t.Errorf("%s: %v", name, err)
		}
	}
	if _, err := inverse.NUTS(t.Context(), p, nil, briefRun); !errors.Is(err, model.ErrInput) {
		t.Errorf("no source of randomness: %v", err)
	}
	p.forward.wall = -100
	if _, err := inverse.NUTS(t.Context(), p, seeded(1), briefRun); !errors.Is(err, model.ErrSolve) {
		t.Errorf("a model that cannot be solved: %v", err)
	}
}

// storedChains is a checkpoint of briefRun on funnel(1), with one chain finished, one
// in its second window and one not begun. Every release must resume it.
const storedChains = "../testdata/stored/chains-1.bin"

func TestStoredChainsResume(t *testing.T) {
	data := must(os.ReadFile(storedChains))
	settings := briefRun
	settings.Resume = new(inverse.ChainCheckpoint)
	for i := range data {
		if err := settings.Resume.UnmarshalBinary(data[:i]); !errors.Is(err, model.ErrInput) {
			t.Fatalf("cut to %d bytes: %v", i, err)
		}
	}
	check(settings.Resume.UnmarshalBinary(data))
	done := 0
	settings.Progress = func(inverse.ChainProgress) error { done++; return nil }
	if c := must(inverse.NUTS(t.Context(), funnel(1), nil, settings)); len(c.Draws) != 60 || done != 125 {
		t.Errorf("%d more iterations give %d draws", done, len(c.Draws))
	}
}

func FuzzChainCheckpoint(f *testing.F) {
	data := must(os.ReadFile(storedChains))
	f.Add(data[:len(data)-crc32.Size])
	f.Fuzz(func(t *testing.T, body []byte) {
		settings := briefRun
		settings.Resume = new(inverse.ChainCheckpoint)
		err := settings.Resume.UnmarshalBinary(binary.LittleEndian.AppendUint32(slices.Clone(body),
			crc32.ChecksumIEEE(body)))
		if err == nil {
			_, err = inverse.NUTS(t.Context(), funnel(1), nil, settings)
		}
		if err != nil && !errors.Is(err, model.ErrInput) && !errors.Is(err, model.ErrSolve) {
			t.Fatal(err)
		}
	})
}
