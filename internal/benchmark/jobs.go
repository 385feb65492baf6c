package main

import (
	"context"
	"encoding/json"
	"log"
	"math/rand/v2"
	"os"
	"path/filepath"
	"runtime/debug"
	"slices"
	"strings"
	"time"

	"github.com/pdefit/pdefit/inverse"
	"github.com/pdefit/pdefit/inverse/study"
	"github.com/pdefit/pdefit/model"
)

func runJob(name string) measurement {
	ctx, m := context.Background(), measurement{Seconds: map[string]float64{}}
	problem, change, _ := strings.Cut(name, "/")
	switch k := slices.IndexFunc(scalingProblems, func(p scalingProblem) bool { return p.name == problem }); {
	case name == "rat" || name == "exact":
		return calibrate(ctx, data(ratCase), name == "exact")
	case problem == "cases":
		return calibrate(ctx, data(name), false)
	case name == "integrand":
		fit := must(inverse.NewtonCG(ctx, ratModel(integrandSolver), nil, inverse.NewtonSettings{}))
		m.Cost, m.Actions = fit.Cost.Total(), fit.HessianActions
	case name == "operations":
		rat := ratModel(tumorSolver)
		for _, op := range operations(ctx, rat) {
			m.Seconds[op.name] = median(5, op.run)
		}
		m.Seconds["laplace"] = median(1, eigenvalues(ctx, rat))
	case k >= 0:
		const runs = 5
		ops := operations(ctx, scalingProblems[k].model(change))
		m.Seconds["gradient"], m.Seconds["hessian_action"] = median(runs, ops[0].run)+median(runs, ops[1].run),
			median(runs, ops[3].run)
	default:
		log.Fatalf("no job %q", name)
	}
	return m
}

// calibrate does what the calibrate command does, results on disk included.
func calibrate(ctx context.Context, path string, exact bool) measurement {
	const gcPercent = 25 // that of the command without -memory
	debug.SetGCPercent(gcPercent)
	dir := must(os.MkdirTemp("", "pdefit"))
	defer os.RemoveAll(dir)
	if exact {
		config := readRatStudy()
		config.Exact, path = true, filepath.Join(dir, "exact.json")
		check(os.WriteFile(path, must(json.Marshal(config)), 0o600))
	}
	s := must(study.Run(ctx, path, study.Options{Out: dir})).Summary
	return measurement{Seconds: s.Seconds, Cost: s.Cost, Actions: s.HessianActions, Last: s.Scans[len(s.Scans)-1]}
}

func median(runs int, f func()) float64 {
	seconds := make([]float64, runs)
	for k := range seconds {
		start := time.Now()
		f()
		seconds[k] = time.Since(start).Seconds()
	}
	slices.Sort(seconds)
	return seconds[runs/2]
}

type operation struct {
	name string
	run  func()
}

// operations work at the prior's mean. The forward solve starts cold, and the
// gradient includes the factorizations, which the Hessian actions use again.
func operations(ctx context.Context, problem model.Bayesian) []operation {
	m := problem.Prior().Mean()
	g, action := make([]float64, len(m)), make([]float64, len(m))
	point := must(problem.At(ctx, m))
	check(point.Gradient(ctx, g))
	hessian := func(kind model.Curvature) func() {
		return func() { check(point.(model.SecondOrder).Hessian(ctx, action, g, kind)) }
	}
	return []operation{
		{"forward", func() { must(problem.At(ctx, m)) }},
		{"gradient", func() {
			point.(model.Releaser).Release()
			check(point.Gradient(ctx, g))
		}},
		{"gauss_newton_action", hessian(model.GaussNewton)},
		{"hessian_action", hessian(model.Full)},
	}
}

// eigenvalues fits, and returns the operation of finding 20 eigenvalues there.
func eigenvalues(ctx context.Context, problem model.Bayesian) func() {
	fit := must(inverse.NewtonCG(ctx, problem, nil, inverse.NewtonSettings{}))
	return func() {
		must(inverse.NewLaplace(ctx, problem, fit, rand.New(rand.NewPCG(1, 1)), inverse.LaplaceSettings{Rank: 20}))
	}
}
