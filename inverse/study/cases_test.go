package study

import (
	"fmt"
	"math"
	"testing"

	"github.com/pdefit/pdefit/internal/testhelp/filetest"
	"github.com/pdefit/pdefit/inverse/study/internal/spec"
)

// The figures are hIPPYlib's.
func TestBenchmark(t *testing.T) {
	long(t)
	path := data(t, benchmark)
	got := succeed(t, path, Options{Rank: 20}).Summary
	near(t, "the initial cost", got.InitialCost, 277.5074636, 1e-4)
	near(t, "the initial gradient's norm", got.InitialGradientNorm, 82.7353458, 1e-4)
	near(t, "the cost", got.Cost, 133.890163, 1e-4)
	for k, want := range []float64{37.898, 19.776, 12.362, 5.8302, 3.4857} {
		near(t, fmt.Sprint("eigenvalue ", k), got.Eigenvalues[k], want, 0.01)
	}
	near(t, "the cost against the exact one", got.Cost, exactCost(t, got), 1e-7)
}

func exactCost(t *testing.T, s Summary) float64 {
	exact := &simulated{t: t, dir: t.TempDir()}
	exact.Study = *must(spec.Load(filetest.Save(t, exact.dir, "settings.json", s.Settings)))
	exact.Exact = true
	return exact.run(Options{}).Summary.Cost
}

func TestExact(t *testing.T) {
	long(t)
	s := &simulated{t: t, dir: t.TempDir()}
	s.Study = *must(spec.Load(must(Simulate(t.Context(), s.dir, 1))))
	s.Method = spec.Classic
	got := s.run(Options{}).Summary
	near(t, "the cost against the exact one", got.Cost, exactCost(t, got), 1e-7)
}

// rolling makes every forecast that the scans of the three rats allow.
func rolling(t *testing.T, o Options) (forecasts []Scan) {
	for _, rat := range []string{"W01", "W05", "W09"} {
		s := realCase(t, rat+"/study.json")
		for fitted := 2; fitted < len(s.Scans); fitted++ {
			for k := range s.Scans {
				s.Scans[k].Holdout = k >= fitted
			}
			forecasts = append(forecasts, s.run(o).Summary.Scans[fitted:]...)
		}
	}
	return forecasts
}

func TestRollingForecastsOfRats(t *testing.T) {
	long(t)
	forecasts := rolling(t, Options{})
	var dice, noChange, volumeError float64
	for _, f := range forecasts {
		dice += f.Dice / float64(len(forecasts))
		noChange += f.NoGrowthDice / float64(len(forecasts))
		volumeError += math.Abs(f.Volume.Volume/f.ObservedVolume-1) / float64(len(forecasts))
	}
	t.Logf("%d forecasts: Dice %.4f, no change %.4f, error of the volume %.1f%%", len(forecasts), dice, noChange,
		100*volumeError)
	if dice < 0.91 || volumeError > 0.14 {
		t.Error("want a Dice of 0.91, and an error of 14% at most")
	}
}

// realCase returns a study of the cases, to be changed and run, or skips.
func realCase(t *testing.T, path string) *simulated {
	s := &simulated{t: t, dir: t.TempDir()}
	s.Study = *must(spec.Load(data(t, "cases/"+path)))
	return s
}
