package inverse_test

import (
	"math"
	"runtime"
	"slices"
	"testing"

	"github.com/pdefit/pdefit/inverse"
	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"
)

func TestRecentringKeepsALinearMean(t *testing.T) {
	p := deblur(20, false, 0.1)
	l := must(laplaceOf(p, inverse.LaplaceSettings{Rank: 20}))
	moved := must(l.Recentered(t.Context(), p, seeded(1), 0))
	near(t, "the error of the mean", floats.Distance(moved.Mean(), p.exact().mean, 2), 0, 1e-8)
}

func TestRecentringNearsASkewedMean(t *testing.T) {
	const n = 8 // independent copies of one problem
	b := diagonal{mat.NewDiagDense(n, slices.Repeat([]float64{1}, n))}
	p := compose(&response{b: b, exp: true}, white(n), slices.Repeat([]float64{1.5}, n), 0.7)
	var moment, total float64
	for x := -8.0; x < 4; x += 0.01 {
		weight := math.Exp(-x*x/2 - math.Pow((math.Exp(x)-1.5)/0.7, 2)/2)
		moment, total = moment+weight*x, total+weight
	}
	want := slices.Repeat([]float64{moment / total}, n)
	l := must(laplaceOf(p, inverse.LaplaceSettings{Rank: n}))
	before, held := floats.Distance(l.Mean(), want, 2), p.forward.held.Load()
	run := func(cores int) []float64 {
		defer runtime.GOMAXPROCS(runtime.GOMAXPROCS(cores))
		return must(l.Recentered(t.Context(), p, seeded(1), 200)).Mean()
	}
	mean := run(1)
	if after := floats.Distance(mean, want, 2); !(after < before/3) {
		t.Errorf("the distance to the posterior's mean goes from %.3g to %.3g", before, after)
	}
	if !slices.Equal(mean, run(5)) {
		t.Error("one core and five give different means")
	}
	if floats.Distance(l.Mean(), want, 2) != before || p.forward.held.Load() != held {
		t.Error("the first Gaussian has moved, or solutions were not released")
	}
}
