package inverse_test

import (
	"context"
	"errors"
	"math"
	"slices"
	"testing"

	"github.com/pdefit/pdefit/inverse"
	"github.com/pdefit/pdefit/model"
	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"
)

// fenced fails the test if it is evaluated outside the bounds.
type fenced struct {
	altered
	t            *testing.T
	lower, upper []float64
}

func (f fenced) At(ctx context.Context, m []float64) (model.Point, error) {
	for i, x := range m {
		if x < f.lower[i] || x > f.upper[i] {
			f.t.Errorf("parameter %d is %v, outside [%v, %v]", i, x, f.lower[i], f.upper[i])
		}
	}
	return f.altered.At(ctx, m)
}

// leastInBox returns the least cost of a small linear problem within the bounds. It
// tries every way of putting parameters on them.
func leastInBox(p problem, lower, upper []float64) float64 {
	ctx, n := context.Background(), p.Dim()
	origin, g := must(p.At(ctx, make([]float64, n))), make([]float64, n)
	check(origin.Gradient(ctx, g))
	h := dense(n, func(dst, v []float64) error { return origin.(model.SecondOrder).Hessian(ctx, dst, v, model.Full) })
	least := math.Inf(1)
	for face := range int(math.Pow(3, float64(n))) {
		a, b := mat.DenseCopyOf(h), floats.ScaleTo(make([]float64, n), -1, g)
		for i := range n {
			if side := face % 3; side > 0 {
				clear(a.RawRowView(i))
				a.Set(i, i, 1)
				b[i] = [][]float64{nil, lower, upper}[side][i]
			}
			face /= 3
		}
		var x mat.VecDense
		_ = x.SolveVec(a, mat.NewVecDense(n, b)) // it only warns of the condition
		m := x.RawVector().Data
		for i := range m {
			m[i] = min(max(m[i], lower[i]), upper[i])
		}
		least = min(least, costAt(p, m))
	}
	return least
}

func TestBoundedFitsMatchAnExhaustiveSearch(t *testing.T) {
	problems := uint64(120)
	if testing.Short() {
		problems = 15
	}
	for seed := range problems {
		rng := seeded(seed)
		n, readings := 1+rng.IntN(5), 1+rng.IntN(6)
		forward := &response{b: mat.NewDense(readings, n, gauss(readings*n, rng))}
		p := compose(forward, newSmooth(n), gauss(readings, rng), math.Pow(10, -3*rng.Float64()))
		lower, upper := make([]float64, n), make([]float64, n)
		for i := range n {
			lower[i] = rng.Float64() - 1
			upper[i] = lower[i] + max(0, 2*rng.Float64()-0.2) // a tenth are fixed
		}
		want, start := leastInBox(p, lower, upper), gauss(n, rng)
		for name, minimize := range minimizers {
			inside, settings := fenced{altered{Bayesian: p}, t, lower, upper}, options{Lower: lower, Upper: upper}
			fit, err := minimize(t.Context(), inside, start, settings)
			if err != nil || math.Abs(fit.Cost.Total()-want) > 2e-6*want {
				t.Errorf("%s, seed %d: cost %.9g, want %.9g; error %v", name, seed, fit.Cost.Total(), want, err)
			}
			again, err := minimize(t.Context(), inside, fit.Parameters, settings)
			if err != nil || again.Iterations > 0 {
				t.Errorf("%s, seed %d: a refit takes %d iterations; error %v", name, seed, again.Iterations, err)
			}
		}
	}
}

func TestABoundedFieldMeetsTheOptimalityConditions(t *testing.T) {
	eachMinimizer(t, func(t *testing.T, minimize minimizer) {
		for _, n := range []int{50, 200} {
			p := deblur(n, true, 0.5)
			lower, upper := slices.Repeat([]float64{0}, n), slices.Repeat([]float64{2}, n)
			inside := fenced{altered{Bayesian: p}, t, lower, upper}
			fit, err := minimize(t.Context(), inside, nil, options{Lower: lower, Upper: upper})
			t.Log(n, fit.Iterations, fit.Evaluations, fit.HessianActions, fit.Cost.Total())
			if err != nil {
				t.Fatal(err)
			}
			g := make([]float64, n)
			check(fit.Point.Gradient(t.Context(), g))
			for i, x := range fit.Parameters {
				if pressed := x == 0 && g[i] > 0 || x == 2 && g[i] < 0; !pressed && math.Abs(g[i]) > 1e-3 {
					t.Errorf("parameter %d of %d is %v, with the gradient %v", i, n, x, g[i])
				}
			}
			if floats.Min(fit.Parameters) != 0 || floats.Max(fit.Parameters) != 2 {
				t.Error("a bound is not reached")
			}
		}
	})
}

func TestOneSidedAndIdleBounds(t *testing.T) {
	inf := math.Inf(1)
	eachMinimizer(t, func(t *testing.T, minimize minimizer) {
		for _, c := range []struct {
			name               string
			lower, upper, want []float64
		}{
			{"upper only", nil, []float64{0.5, inf}, []float64{0.5, 0.25}},
			{"lower only", []float64{1.5, -inf}, nil, []float64{1.5, 2.25}},
			{"never reached", []float64{-5, -5}, []float64{5, 5}, []float64{1, 1}},
			{"all fixed", []float64{2, 3}, []float64{2, 3}, []float64{2, 3}},
		} {
			fit, err := minimize(t.Context(), rosenbrock{}, []float64{-1.2, 1}, options{Lower: c.lower, Upper: c.upper})
			if err != nil || floats.Distance(fit.Parameters, c.want, 2) > 1e-4 {
				t.Errorf("%s: got %v with error %v, want %v", c.name, fit.Parameters, err, c.want)
			}
		}
	})
}

func TestBadBounds(t *testing.T) {
	eachMinimizer(t, func(t *testing.T, minimize minimizer) {
		var outside inverse.Checkpoint
		_, saved := checkpoints(minimize, rosenbrock{}, options{})
		check(outside.UnmarshalBinary(saved[1]))
		for name, settings := range map[string]options{
			"too few":            {Lower: []float64{0}},
			"crossed":            {Lower: []float64{0, 1}, Upper: []float64{1, 0}},
			"NaN":                {Upper: []float64{0, math.NaN()}},
			"infinitely far":     {Lower: []float64{0, math.Inf(1)}},
			"checkpoint outside": {Lower: []float64{5, 5}, Resume: &outside},
		} {
			if _, err := minimize(t.Context(), rosenbrock{}, nil, settings); !errors.Is(err, model.ErrInput) {
				t.Errorf("%s: %v", name, err)
			}
		}
	})
}
