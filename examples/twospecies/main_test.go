package main

import (
	"math"
	"path/filepath"
	"testing"

	"github.com/pdefit/pdefit/fem"
	"github.com/pdefit/pdefit/fem/draw"
	"github.com/pdefit/pdefit/internal/testhelp/checktest"
)

func TestRecoversTheRates(t *testing.T) {
	if testing.Short() {
		t.Skip("the fit takes seconds")
	}
	r := solve(t.Context(), 20)
	if math.Abs(r.d/trueD-1) > 0.1 || math.Abs(r.k/trueK-1) > 0.03 {
		t.Errorf("D = %v and k = %v, want %v and %v", r.d, r.k, trueD, trueK)
	}
	if !r.step.Passed {
		t.Error(r.step)
	}
	// The scans tell G only where the tumor has been.
	for _, x := range []fem.Point{{-1.5, 0}, {0, 1.5}, {2, 0}} {
		got := must(r.space.Evaluate(r.fit.Parameters[:r.space.NumNodes()], x))[0]
		if math.Abs(got-trueLogG(x)) > 0.07 {
			t.Errorf("log G is %.3f at %v, want %.3f", got, x, trueLogG(x))
		}
	}
	check(draw.SaveGrid(filepath.Join(t.TempDir(), "twospecies.png"), 2, r.panels...))
}

func TestDerivatives(t *testing.T) { checktest.Derivatives(t, solve(t.Context(), 4).problem, nil) }
