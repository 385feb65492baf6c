package study

import (
	"math/rand/v2"
	"os"
	"path/filepath"
	"testing"

	"github.com/pdefit/pdefit/internal/reference"
	"github.com/pdefit/pdefit/internal/studyfile"
	"github.com/pdefit/pdefit/inverse"
	"github.com/pdefit/pdefit/model"
)

func must[T any](v T, err error) T { return reference.Must(v, err) }

// data returns a path in the folder of cases and samples, or skips.
func data(t testing.TB, path string) string {
	if os.Getenv("PDEFIT_DATA") == "" {
		t.Skip("set PDEFIT_DATA to run this")
	}
	return filepath.Join(os.Getenv("PDEFIT_DATA"), path)
}

const benchmark = "cases/W05/benchmark.json"

func BenchmarkCalibrate(b *testing.B) {
	path := data(b, benchmark)
	for b.Loop() {
		must(Run(b.Context(), path, Options{Out: b.TempDir()}))
	}
}

// BenchmarkOperations works at the prior's mean, as the first Newton step does.
func BenchmarkOperations(b *testing.B) {
	ctx, r := b.Context(), newRun(Options{})
	r.problem = must(load(must(studyfile.Load(data(b, benchmark)))))
	problem := must(r.model(r.given(), r.fitted()))
	m := problem.Prior().Mean()
	g, action := make([]float64, len(m)), make([]float64, len(m))
	point := must(problem.At(ctx, m))
	must(0, point.Gradient(ctx, g))
	b.Run("forward", func(b *testing.B) {
		for b.Loop() {
			must(problem.At(ctx, m))
		}
	})
	b.Run("gradient", func(b *testing.B) {
		for b.Loop() {
			release(point)
			must(0, point.Gradient(ctx, g))
		}
	})
	for name, kind := range map[string]model.Curvature{"hessian": model.Full, "gauss-newton": model.GaussNewton} {
		b.Run(name, func(b *testing.B) {
			for b.Loop() {
				must(0, point.(model.SecondOrder).Hessian(ctx, action, g, kind))
			}
		})
	}
	b.Run("eigenvalues", func(b *testing.B) {
		fit := must(inverse.NewtonCG(ctx, problem, nil, inverse.NewtonSettings{}))
		for b.Loop() {
			must(inverse.NewLaplace(ctx, problem, fit, rand.New(rand.NewPCG(1, 1)), inverse.LaplaceSettings{Rank: 20}))
		}
	})
}
