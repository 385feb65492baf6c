package main

import (
	"os"
	"testing"

	"github.com/pdefit/pdefit/inverse"
)

func needData(tb testing.TB) {
	if os.Getenv("PDEFIT_DATA") == "" {
		tb.Skip("set PDEFIT_DATA to run this")
	}
}

// The operations are timed on models wired by hand, which must be the study's.
func TestBothSolversFindTheRatsCost(t *testing.T) {
	needData(t)
	if testing.Short() {
		t.Skip("two whole fits take minutes under the race detector")
	}
	for name, build := range map[string]builder{"tumor": tumorSolver, "integrand": integrandSolver} {
		fit := must(inverse.NewtonCG(t.Context(), ratModel(build), nil, inverse.NewtonSettings{}))
		if e := fit.Cost.Total()/133.890163 - 1; e*e > 1e-12 {
			t.Errorf("%s: cost %v, want hIPPYlib's 133.890163", name, fit.Cost.Total())
		}
	}
}

func BenchmarkRat(b *testing.B) {
	needData(b)
	rat := ratModel(tumorSolver)
	for _, op := range append(operations(b.Context(), rat),
		operation{"eigenvalues", eigenvalues(b.Context(), rat)},
		operation{"calibrate", func() { runJob("rat") }},
		operation{"integrand", func() { runJob("integrand") }}) {
		b.Run(op.name, func(b *testing.B) {
			for b.Loop() {
				op.run()
			}
		})
	}
}
