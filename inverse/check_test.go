package inverse_test

import (
	"context"
	"errors"
	"fmt"
	"math"
	"strings"
	"testing"

	"github.com/pdefit/pdefit/inverse"
	"github.com/pdefit/pdefit/model"
	"github.com/pdefit/pdefit/prior"
	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"
)

type checker func(context.Context, model.Model, []float64, inverse.CheckSettings) (inverse.Check, error)

var checkers = map[string]checker{"gradient": inverse.CheckGradient, "Hessian": inverse.CheckHessian}

// offMean returns a smooth point at which the prior has a gradient.
func offMean(n int) []float64 {
	m := make([]float64, n)
	for i := range m {
		m[i] = 0.5 + math.Cos(math.Pi*(float64(i)+0.5)/float64(n))
	}
	return m
}

func TestRightDerivativesPass(t *testing.T) {
	for name, verify := range checkers {
		for _, n := range []int{1, 20, 500} {
			for _, jitter := range []float64{0, 1e-10} {
				for _, exp := range []bool{true, false} {
					p := deblur(n, exp, 0.5)
					p.forward.jitter = jitter
					best := must(inverse.NewtonCG(t.Context(), p.Bayesian, nil, inverse.NewtonSettings{}))
					for _, m := range [][]float64{nil, offMean(n), best.Parameters} {
						c, err := verify(t.Context(), p.Bayesian, m, inverse.CheckSettings{})
						if err != nil || !c.Passed {
							t.Errorf("n %d, jitter %v, exp %v: %v", n, jitter, exp, err)
						} else if exp && jitter == 0 && (c.Decades < 4 || math.Abs(c.Slope-1) > 0.05) {
							t.Errorf("%s, n %d:\n%v", name, n, c)
						}
					}
				}
			}
		}
	}
}

func TestChecksSkipFailedSolves(t *testing.T) {
	p := deblur(1, true, 0.5)
	p.forward.wall = 0.21
	for name, verify := range checkers {
		c, err := verify(t.Context(), p.Bayesian, nil, inverse.CheckSettings{Direction: []float64{2}})
		if err != nil || c.Epsilons[0] > 0.005 {
			t.Errorf("%s: %v\n%v", name, err, c)
		}
		_, err = verify(t.Context(), p.Bayesian, []float64{0.21}, inverse.CheckSettings{Direction: []float64{1}})
		if !errors.Is(err, model.ErrSolve) {
			t.Errorf("%s at the wall: %v", name, err)
		}
		for bad, s := range map[string]inverse.CheckSettings{
			"a zero direction": {Direction: []float64{0}},
			"a long direction": {Direction: []float64{1, 1}},
			"growing steps":    {Epsilons: []float64{1, 2}},
			"no steps":         {Epsilons: []float64{}},
		} {
			if _, err := verify(t.Context(), p.Bayesian, nil, s); !errors.Is(err, model.ErrInput) {
				t.Errorf("%s with %s: %v", name, bad, err)
			}
		}
	}
}

func TestPlantedErrorsFail(t *testing.T) {
	const n = 60
	for _, jitter := range []float64{0, 1e-10} {
		p := deblur(n, true, 0.5)
		p.forward.jitter = jitter
		for _, factor := range []float64{-1, 0, 1.01} {
			// plant multiplies one term of dst by the factor.
			plant := func(dst []float64, term func(dst []float64) error) {
				x := make([]float64, n)
				check(term(x))
				floats.AddScaled(dst, factor-1, x)
			}
			for name, wrong := range map[string]altered{
				"gradient whole": {gradient: func(dst, _ []float64) { floats.Scale(factor, dst) }},
				"gradient prior": {gradient: func(dst, m []float64) {
					plant(dst, func(x []float64) error { return p.prior.Gradient(x, m) })
				}},
				"Hessian whole": {hessian: func(_ context.Context, _ model.Point, dst, _ []float64) {
					floats.Scale(factor, dst)
				}},
				"Hessian prior": {hessian: func(_ context.Context, _ model.Point, dst, v []float64) {
					plant(dst, func(x []float64) error { return p.prior.Hessian(x, nil, v) })
				}},
				"Hessian second-order term": {hessian: func(ctx context.Context, at model.Point, dst, v []float64) {
					plant(dst, func(x []float64) error {
						err := at.(model.SecondOrder).Hessian(ctx, x, v, model.GaussNewton)
						floats.SubTo(x, dst, x)
						return err
					})
				}},
			} {
				wrong.Bayesian = p
				c, err := checkers[strings.Fields(name)[0]](t.Context(), wrong, offMean(n), inverse.CheckSettings{})
				if !errors.Is(err, inverse.ErrCheckFailed) || c.Passed ||
					!strings.Contains(fmt.Sprint(err), c.String()) {
					t.Errorf("%s times %v, jitter %v: %v\n%v", name, factor, jitter, err, c)
				}
			}
		}
	}
}

// Near a minimum the curvature dwarfs the gradient, so a wrong gradient still
// shows four decades of slope 1.
func TestAnErrorHiddenByCurvatureFails(t *testing.T) {
	p := compose(withSpectrum([]float64{1e4}).forward, white(1), []float64{0}, 1)
	wrong := altered{Bayesian: p, gradient: func(dst, _ []float64) { dst[0] *= 1.01 }}
	c, err := inverse.CheckGradient(t.Context(), wrong, []float64{1e-4}, inverse.CheckSettings{})
	if err == nil || c.Decades < 4 {
		t.Errorf("want a failure in spite of the slope:\n%v", c)
	}
}

func TestAnAsymmetricHessianFails(t *testing.T) {
	wrong := altered{Bayesian: deblur(2, true, 0.5), hessian: func(_ context.Context, _ model.Point, dst, v []float64) {
		dst[0] += v[1]
	}}
	c, err := inverse.CheckHessian(t.Context(), wrong, nil, inverse.CheckSettings{Direction: []float64{1, 0}})
	if err == nil || c.Decades < 4 || c.Asymmetry < 1e-4 {
		t.Errorf("want a failure from asymmetry alone:\n%v", c)
	}
}

func TestChecksInAnyUnits(t *testing.T) {
	for _, c := range []struct {
		name     string
		units, m []float64 // m is in these units
		std      float64   // of the prior, likewise
	}{
		{"all tiny", []float64{1e-9, 1e-9}, []float64{1, 0.5}, 1},
		{"tiny, at zero", []float64{1e-9, 1e-9}, []float64{0, 0}, 1},
		{"tiny, with a vague prior", []float64{1e-9, 1e-9}, []float64{1, 0.5}, 1e9},
		{"tiny beside ordinary", []float64{1e-9, 1}, []float64{1, 0.5}, 1},
		{"huge beside tiny, at zero", []float64{1e9, 1e-12}, []float64{0, 0}, 1},
		{"ordinary, near zero", []float64{1, 1}, []float64{1e-9, 1e-9}, 1},
	} {
		u := c.units
		b := mat.NewDense(2, 2, []float64{1 / u[0], 0.5 / u[1], -0.3 / u[0], 1 / u[1]})
		belief := prior.Product(must(prior.Normal(0, c.std*u[0])), must(prior.Normal(0, c.std*u[1])))
		p := withPrior(&response{b: b, exp: true}, belief, []float64{1.5, 0.8}, []float64{0.1, 0.1})
		m := floats.MulTo(make([]float64, 2), c.m, u)
		for what, verify := range checkers {
			if _, err := verify(t.Context(), p, m, inverse.CheckSettings{}); err != nil {
				t.Errorf("%s: %v", c.name, err)
			}
			for i := range m {
				wrong := altered{Bayesian: p, gradient: func(dst, _ []float64) { dst[i] *= 1.01 }}
				_, err := verify(t.Context(), wrong, m, inverse.CheckSettings{})
				if !errors.Is(err, inverse.ErrCheckFailed) {
					t.Errorf("%s: the check of the %s misses an error in entry %d: %v", c.name, what, i, err)
				}
			}
			if _, err := verify(t.Context(), withoutPrior{p}, m, inverse.CheckSettings{}); err != nil && m[0] != 0 {
				t.Errorf("%s, with the prior hidden: %v", c.name, err)
			}
		}
	}
}
