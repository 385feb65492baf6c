package study

import (
	"fmt"
	"testing"

	"github.com/pdefit/pdefit/internal/testhelp/filetest"
	"github.com/pdefit/pdefit/inverse/study/internal/spec"
)

// The figures are hIPPYlib's.
func TestBenchmark(t *testing.T) {
	path := data(t, benchmark)
	got := succeed(t, path, Options{Rank: 20}).Summary
	near(t, "the initial cost", got.InitialCost, 277.5074636, 1e-4)
	near(t, "the initial gradient's norm", got.InitialGradientNorm, 82.7353458, 1e-4)
	near(t, "the cost", got.Cost, 133.890163, 1e-4)
	for k, want := range []float64{37.898, 19.776, 12.362, 5.8302, 3.4857} {
		near(t, fmt.Sprint("eigenvalue ", k), got.Eigenvalues[k], want, 0.01)
	}
	if !testing.Short() {
		near(t, "the cost against the exact one", got.Cost, exactCost(t, got), 1e-7)
	}
}

func exactCost(t *testing.T, s Summary) float64 {
	exact := &simulated{t: t, dir: t.TempDir()}
	exact.Study = *must(spec.Load(filetest.Save(t, exact.dir, "settings.json", s.Settings)))
	exact.Exact = true
	return exact.run(Options{}).Summary.Cost
}

func TestExact(t *testing.T) {
	long(t)
	got := succeed(t, must(Simulate(t.Context(), t.TempDir(), 1)), Options{}).Summary
	near(t, "the cost against the exact one", got.Cost, exactCost(t, got), 1e-7)
}

func TestRats(t *testing.T) {
	mean := 0.0
	for _, rat := range []string{"W01", "W05", "W09"} {
		got := succeed(t, data(t, "cases/"+rat+"/study.json"), Options{}).Summary
		if got.StateRange[0] < -1e-9 || got.StateRange[1] > 1+1e-9 {
			t.Errorf("%s: u ranges over %v", rat, got.StateRange)
		}
		t.Logf("%s: holdout Dice %.4f", rat, holdoutDice(got))
		mean += holdoutDice(got) / 3
	}
	if mean < 0.94 {
		t.Errorf("the mean holdout Dice is %.4f, want 0.94", mean)
	}
}
