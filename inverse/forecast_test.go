package inverse_test

import (
	"context"
	"errors"
	"math"
	"reflect"
	"slices"
	"testing"

	"github.com/pdefit/pdefit/inverse"
	"github.com/pdefit/pdefit/model"
	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"
)

// refinable moves its wall out twice as far with each refinement.
type refinable struct{ *response }

func (r refinable) Refine() (model.ForwardSolver, error) {
	return refinable{&response{b: r.b, wall: 2 * r.wall}}, nil
}

func identity(wall float64) *response {
	return &response{b: mat.NewDiagDense(1, []float64{1}), wall: wall}
}

func TestForecastDropsNoDraw(t *testing.T) {
	settings := inverse.ForecastSettings{Samples: 4000}
	want := must(inverse.Forecast(t.Context(), identity(0), white(1), seeded(1), settings))
	near(t, "the 95% quantile", want.Quantile(0.95)[0], 1.645, 0.12)
	got := must(inverse.Forecast(t.Context(), refinable{identity(0.5)}, white(1), seeded(1), settings))
	above := floats.Count(func(x float64) bool { return x > 0.5 }, slices.Concat(want.Draws...))
	if !reflect.DeepEqual(got.Draws, want.Draws) || got.Refined != above {
		t.Errorf("%d draws with %d refined, want the same %d with %d", len(got.Draws), got.Refined, len(want.Draws),
			above)
	}
	for _, solver := range []model.ForwardSolver{identity(0.5), refinable{identity(1e-3)}} {
		_, err := inverse.Forecast(t.Context(), solver, white(1), seeded(1), settings)
		if !errors.Is(err, model.ErrStepTooLong) {
			t.Errorf("%T: %v", solver, err)
		}
	}
}

func TestVisitSeesDrawsInOrderWithFlatMemory(t *testing.T) {
	stored, solver := make(inverse.Draws, 600), identity(0)
	for i := range stored {
		stored[i] = []float64{float64(i)}
	}
	visits := 0
	e := must(inverse.Forecast(t.Context(), solver, stored, seeded(1), inverse.ForecastSettings{
		Samples: 200, Workers: 3,
		Visit: func(i int, m []float64, u model.Series) error {
			if i != visits || m[0] != float64(3*i) || u.Values[0][0] != m[0] || solver.held.Load() > 3 {
				t.Errorf("visit %d is draw %d, %v, with %d solutions held", visits, i, m, solver.held.Load())
			}
			visits++
			return nil
		},
	}))
	if visits != 200 || e.Draws != nil || solver.held.Load() != 0 {
		t.Errorf("%d visits, %d draws stored, %d solutions held", visits, len(e.Draws), solver.held.Load())
	}
}

func TestForecastErrors(t *testing.T) {
	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	own := errors.New("the user's own")
	ragged := func(m []float64, _ model.Series) ([]float64, error) { return make([]float64, int(math.Abs(m[0]))), nil }
	for i, c := range []struct {
		sampler  inverse.Sampler
		settings inverse.ForecastSettings
		want     error
	}{
		{nil, inverse.ForecastSettings{}, model.ErrInput},
		{inverse.Draws{}, inverse.ForecastSettings{}, model.ErrInput},
		{inverse.Draws{{1, 2}}, inverse.ForecastSettings{}, model.ErrInput},
		{white(1), inverse.ForecastSettings{Samples: 1 << 30}, model.ErrInput},
		{white(1), inverse.ForecastSettings{Quantity: ragged}, model.ErrInput},
		{white(1), inverse.ForecastSettings{Visit: func(int, []float64, model.Series) error { return own }}, own},
		{white(1), inverse.ForecastSettings{Visit: func(int, []float64, model.Series) error { cancel(); return nil }},
			context.Canceled},
	} {
		if _, err := inverse.Forecast(ctx, identity(0), c.sampler, seeded(1), c.settings); !errors.Is(err, c.want) {
			t.Errorf("case %d: %v, want %v", i, err, c.want)
		}
	}
}

func TestSummaries(t *testing.T) {
	d := inverse.Draws{{3}, {1}, {2}}
	got := slices.Concat(d.Mean(), d.Std(), d.Quantile(0), d.Quantile(0.375), d.Quantile(0.5), d.Quantile(1),
		d[:1].Std())
	if want := []float64{2, 1, 1, 1.5, 2, 3, 0}; !slices.Equal(got, want) {
		t.Errorf("got %v, want %v", got, want)
	}
}

func TestIntervalsCoverTruthsFromThePrior(t *testing.T) {
	const truths, noise = 200, 0.2
	base, rng, held := deblur(12, true, noise), seeded(10), 0
	total := func(_ []float64, u model.Series) ([]float64, error) { return []float64{floats.Sum(u.Values[0])}, nil }
	for range truths {
		data := must(inverse.Forecast(t.Context(), base.forward, base.prior, rng,
			inverse.ForecastSettings{Samples: 1})).Draws[0]
		truth := floats.Sum(data)
		floats.AddScaled(data, noise, gauss(len(data), rng))
		l := must(laplaceOf(compose(base.forward, base.prior, data, noise).Bayesian, inverse.LaplaceSettings{}))
		e := must(inverse.Forecast(t.Context(), base.forward, l, rng,
			inverse.ForecastSettings{Samples: 40, Quantity: total}))
		if e.Quantile(0.05)[0] <= truth && truth <= e.Quantile(0.95)[0] {
			held++
		}
	}
	near(t, "the coverage", float64(held)/truths, 0.9, 0.07)
}
