package study

import (
	"math"
	"os"
	"slices"
	"testing"

	"github.com/pdefit/pdefit/fem"
	"github.com/pdefit/pdefit/fem/voxel"
	"github.com/pdefit/pdefit/inverse/study/internal/spec"
)

// These tests measure the figures of docs/forecasts.md and docs/uncertainty.md.

// longCase returns a case's study, to be changed and run, or skips.
func longCase(t *testing.T, name string) *simulated {
	if os.Getenv("PDEFIT_LONG") == "" {
		t.Skip("set PDEFIT_LONG and PDEFIT_DATA to run this")
	}
	s := &simulated{t: t, dir: t.TempDir()}
	s.Study = *must(spec.Load(data(t, "cases/"+name+"/study.json")))
	return s
}

func logHoldout(t *testing.T, s Summary) Scan {
	last := s.Scans[len(s.Scans)-1]
	t.Logf("day %g: Dice %.3f, no growth %.3f; volume %.1f, observed %.1f; %d steps, %d actions, %.0f s",
		last.Day, last.Dice, last.NoGrowthDice, last.Volume.Volume, last.ObservedVolume, s.Iterations, s.HessianActions, s.Seconds["total"])
	return last
}

// logErrors compares D and G with the truth where u has passed 0.1 by the last
// fitted day, and returns the median factors by which they are off.
func logErrors(t *testing.T, fit *Fit, truth func(x fem.Point) (d, g float64)) (factors [2]float64) {
	d, g := fit.Fields()
	u := must(fit.Forecast(t.Context(), fit.fit.Subject.LastFitted().Day))[0]
	var errs [2][]float64
	for v, x := range u.Data {
		if x <= 0.1 {
			continue
		}
		if trueD, trueG := truth(u.Grid.Center(v)); trueD > 0 && trueG > 0 {
			errs[0], errs[1] = append(errs[0], math.Abs(math.Log(d.Data[v]/trueD))), append(errs[1], math.Abs(math.Log(g.Data[v]/trueG)))
		}
	}
	for k, e := range errs {
		slices.Sort(e)
		factors[k] = math.Exp(e[len(e)/2])
		t.Logf("%c is within a factor of %.2f of the truth in half of the voxels, and of %.2f in nine tenths", "DG"[k], factors[k], math.Exp(e[len(e)*9/10]))
	}
	return factors
}

func nearest(im *voxel.Image, x fem.Point) float64 { return im.Data[im.Grid.Nearest(x)] }

func TestLongSimulatedRat(t *testing.T) {
	fit := longCase(t, "rat-simulated").run(Options{})
	d, g := must(voxel.Read(data(t, "cases/rat-simulated/true_D.nii.gz"))), must(voxel.Read(data(t, "cases/rat-simulated/true_G.nii.gz")))
	factors := logErrors(t, fit, func(x fem.Point) (float64, float64) { return nearest(d, x), nearest(g, x) })
	if logHoldout(t, fit.Summary).Dice < 0.9 || max(factors[0], factors[1]) > 1.5 {
		t.Error("the forecast or the fields are too far from the truth")
	}
}

func TestLongSimulatedHuman(t *testing.T) {
	s := longCase(t, "human-simulated")
	path := data(t, "cases/human-simulated/tissue_1mm.nii.gz")
	labels := must(voxel.Read(path))
	truth := func(x fem.Point) (float64, float64) { return []float64{0, 0.03, 0.15}[int(nearest(labels, x))], 0.04 }
	plain := s.run(Options{})
	logErrors(t, plain, truth)
	without := logHoldout(t, plain.Summary).Dice

	s.Tissue = &spec.Tissue{File: path, Labels: map[int]string{1: "gray", 2: "white"}}
	divided := s.run(Options{})
	logErrors(t, divided, truth)
	gray, white := divided.Summary.Tissues[0], divided.Summary.Tissues[1]
	t.Logf("D is %.3f in gray and %.3f in white matter; G is %.3f and %.3f", gray.Diffusivity.Value, white.Diffusivity.Value, gray.Growth.Value, white.Growth.Value)
	if with := logHoldout(t, divided.Summary).Dice; without < 0.9 || with < without || white.Diffusivity.Value < 2*gray.Diffusivity.Value {
		t.Error("want a Dice of 0.9, no less with tissue, and white matter the more diffusive")
	}
}

func TestLongRatIn3D(t *testing.T) {
	s := longCase(t, "W09-3d").run(Options{}).Summary
	if logHoldout(t, s); s.StateRange[0] < -1e-9 || s.StateRange[1] > 1+1e-9 {
		t.Errorf("u ranges over %v", s.StateRange)
	}
}

// Each scan from the fourth on is forecast from those before it.
func TestLongIntervalsOnRats(t *testing.T) {
	var forecasts, plain, widened int
	for _, rat := range []string{"W01", "W05", "W09"} {
		s := longCase(t, rat)
		for ; len(s.Scans) > 3; s.Scans = s.Scans[:len(s.Scans)-1] {
			s.Scans[len(s.Scans)-1].Holdout = true
			scan := logHoldout(t, s.run(Options{Samples: 200, Seed: 1}).Summary)
			t.Logf("%s: posterior %.1f, widened %.1f", rat, *scan.PosteriorInterval, *scan.Interval)
			for count, interval := range map[*int]*[2]float64{&plain: scan.PosteriorInterval, &widened: scan.Interval} {
				if interval[0] <= scan.ObservedVolume && scan.ObservedVolume <= interval[1] {
					*count++
				}
			}
			forecasts++
		}
	}
	if t.Logf("of %d holdouts, the posterior's interval holds %d and the widened one %d", forecasts, plain, widened); 3*widened < 2*forecasts {
		t.Error("the widened intervals miss too often")
	}
}
