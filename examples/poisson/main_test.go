package main

import (
	"bytes"
	"os"
	"path/filepath"
	"testing"

	"github.com/pdefit/pdefit/internal/testhelp/checktest"
	"github.com/pdefit/pdefit/inverse"
)

func TestRecoversTheCoefficientOnEveryMesh(t *testing.T) {
	var fits []inverse.Result
	for _, divisions := range []int{12, 24, 48} {
		r := solve(t.Context(), divisions)
		t.Logf("%d divisions: relative error %.3f", divisions, r.relativeError())
		if !(r.relativeError() < 0.15) {
			t.Error("the fit is too far from the truth")
		}
		fits = append(fits, r.fit)
	}
	checktest.Flat(t, fits)
}

func TestDerivativesAndPicture(t *testing.T) {
	r := solve(t.Context(), 6)
	checktest.Derivatives(t, r.problem, checktest.Vector(1, len(r.truth), 0.2))
	*out = filepath.Join(t.TempDir(), "poisson.png")
	if err := report(r); err != nil || !bytes.HasPrefix(must(os.ReadFile(*out)), []byte("\x89PNG")) {
		t.Error("no picture:", err)
	}
}

func TestTheProblemFitsInSixtyLines(t *testing.T) {
	if lines := bytes.Count(must(os.ReadFile("main.go")), []byte("\n")); lines > 60 {
		t.Errorf("main.go has %d lines", lines)
	}
}
