package tumor_test

import (
	"math"
	"math/rand/v2"
	"os"
	"slices"
	"testing"

	"github.com/pdefit/pdefit/fem"
	"github.com/pdefit/pdefit/inverse"
	"github.com/pdefit/pdefit/model"
	"github.com/pdefit/pdefit/model/tumor"
	"github.com/pdefit/pdefit/prior"
	"github.com/pdefit/pdefit/timestep"
)

// coverage draws truths from the prior and data from the misfit's noise, and counts
// how often the 90% interval of the final volume holds the truth. It also returns
// the intervals' mean width over that of the prior's interval.
func coverage(t *testing.T, divisions, truths, samples int) (held int, width float64) {
	const noise = 0.02
	ctx, rng := t.Context(), rand.New(rand.NewPCG(5, 3))
	space := fem.NewSpace(must(fem.Box(fem.Point{-5, -5}, fem.Point{5, 5}, divisions, divisions)), fem.P1Lumped)
	mass, days := space.Mass(), []float64{0, 2, 4, 6}
	initial := space.Interpolate(func(x fem.Point) float64 { return 0.8 * math.Exp(-(x[0]*x[0]+x[1]*x[1])/2) })
	fitting := must(tumor.New(space, tumor.Settings{},
		timestep.Settings{Times: days[:3], Step: 0.25, Initial: initial}))
	forecasting := must(tumor.New(space, tumor.Settings{},
		timestep.Settings{Times: days, Step: 0.25, Initial: initial}))
	d := must(prior.BiLaplacian(space, prior.Settings{Mean: math.Log(0.1), Std: 0.5, CorrelationLength: 4,
		Robin: true}))
	belief := prior.Product(d, must(d.Rescaled(math.Log(0.5), 0.6)))
	volume := func(u model.Series) float64 { return tumor.Volume(u.Values[3], 0.5, 1) }
	interval := func(sampler inverse.Sampler) (lo, hi float64) {
		e := must(inverse.Forecast(ctx, forecasting, sampler, rng, inverse.ForecastSettings{
			Samples: samples, Quantity: func(_ []float64, u model.Series) ([]float64, error) {
				return []float64{volume(u)}, nil
			},
		}))
		return e.Quantile(0.05)[0], e.Quantile(0.95)[0]
	}
	priorLo, priorHi := interval(belief)
	for range truths {
		truth := belief.Mean()
		check(belief.Sample(truth, rng))
		u := must(forecasting.Solve(ctx, truth)).States()
		var scans []model.Observation
		for k := 1; k < 3; k++ {
			data := slices.Clone(u.Values[k])
			for i := range data {
				data[i] += noise / math.Sqrt(mass.At(i, i)) * rng.NormFloat64()
			}
			scans = append(scans, model.Observation{Time: days[k], Data: data, Noise: noise, Precision: mass})
		}
		problem := must(model.New(fitting, fitting, must(model.NewMisfit(scans...)), belief))
		fit := must(inverse.NewtonCG(ctx, problem, nil, inverse.NewtonSettings{}))
		lo, hi := interval(must(must(inverse.NewLaplace(ctx, problem, fit, rng,
			inverse.LaplaceSettings{})).Recentered(ctx, problem, rng, 0)))
		if lo <= volume(u) && volume(u) <= hi {
			held++
		}
		width += (hi - lo) / (priorHi - priorLo) / float64(truths)
	}
	t.Logf("the interval holds %d of %d truths, and is %.2f as wide as the prior's", held, truths, width)
	return held, width
}

// Right intervals hold fewer than 17 of 24 truths once in 600 tries.
func TestIntervalsHoldTheTruth(t *testing.T) {
	if testing.Short() {
		t.Skip("fits 24 studies")
	}
	if held, width := coverage(t, 16, 24, 39); held < 17 || width > 0.4 {
		t.Error("the intervals miss too often, or are too wide")
	}
}

func TestLongCoverage(t *testing.T) {
	if os.Getenv("PDEFIT_LONG") == "" {
		t.Skip("set PDEFIT_LONG to run this")
	}
	if held, _ := coverage(t, 40, 200, 99); held < 160 || held > 194 {
		t.Error("want 80 to 97%")
	}
}
