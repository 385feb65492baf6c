package main

import (
	"bytes"
	"fmt"
	"math"
	"os"
	"os/exec"
	"path/filepath"
	"testing"

	"github.com/pdefit/pdefit/internal/testhelp/checktest"
	"github.com/pdefit/pdefit/inverse"
)

func TestRecoversTheCoefficientOnEveryMesh(t *testing.T) {
	meshes := []int{12, 24, 48}
	if testing.Short() {
		meshes = meshes[:1]
	}
	var fits []inverse.Result
	for _, divisions := range meshes {
		e := setUp(t.Context(), divisions, belief)
		fit := must(inverse.NewtonCG(t.Context(), e.problem, nil, inverse.NewtonSettings{}))
		t.Logf("%d divisions: relative error %.3f", divisions, e.relativeError(fit))
		if !(e.relativeError(fit) < 0.15) {
			t.Error("the fit is too far from the truth")
		}
		fits = append(fits, fit)
	}
	checktest.Flat(t, fits)
}

func TestFarStartsReachTheMinimum(t *testing.T) {
	starts := []struct{ mean, std float64 }{{-4, 2}, {-2, 1}, {-2, 2}, {2, 2}}
	if testing.Short() {
		starts = starts[:1]
	}
	for _, start := range starts {
		t.Run(fmt.Sprint(start), func(t *testing.T) {
			far := belief
			far.Mean, far.Std = start.mean, start.std
			e := setUp(t.Context(), 12, far)
			want := must(inverse.NewtonCG(t.Context(), e.problem, e.truth, inverse.NewtonSettings{})).Cost.Total()
			for name, settings := range map[string]inverse.NewtonSettings{
				"defaults": {}, "MaxChange": {MaxChange: 0.5}, "trust region": {TrustRegion: true},
			} {
				fit, err := inverse.NewtonCG(t.Context(), e.problem, nil, settings)
				if err != nil || math.Abs(fit.Cost.Total()-want) > 1e-5*want || fit.Iterations > 30 {
					t.Errorf("%s: cost %v after %d steps, want %v; error %v", name, fit.Cost.Total(), fit.Iterations,
						want, err)
				}
			}
		})
	}
}

func TestDerivativesAndPicture(t *testing.T) {
	if testing.Short() {
		t.Skip("it takes seconds")
	}
	e := setUp(t.Context(), 6, belief)
	checktest.Derivatives(t, e.problem, checktest.Vector(1, len(e.truth), 0.2))
	*out = filepath.Join(t.TempDir(), "poisson.png")
	err := e.report(must(inverse.NewtonCG(t.Context(), e.problem, nil, inverse.NewtonSettings{})))
	if err != nil || !bytes.HasPrefix(must(os.ReadFile(*out)), []byte("\x89PNG")) {
		t.Error("no picture:", err)
	}
}

// The program runs in a process of its own, with a prior that makes any fit fail.
func TestHelpComesBeforeTheFit(t *testing.T) {
	if os.Getenv("POISSON_MAIN") != "" {
		os.Args, belief.Std = []string{"poisson", "-h"}, -1
		main()
	}
	command := exec.CommandContext(t.Context(), os.Args[0], "-test.run=^"+t.Name()+"$")
	command.Env = append(os.Environ(), "POISSON_MAIN=1")
	if text, _ := command.CombinedOutput(); !bytes.Contains(text, []byte("the picture to write")) {
		t.Errorf("no help in:\n%s", text)
	}
}

func TestTheProblemFitsInSixtyLines(t *testing.T) {
	if lines := bytes.Count(must(os.ReadFile("main.go")), []byte("\n")); lines > 60 {
		t.Errorf("main.go has %d lines", lines)
	}
}
