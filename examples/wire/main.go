// Wire calibrates the tumor model on simulated scans, putting the five contracts
// of package model together by hand. Any of them could be a type of your own.
package main

import (
	"context"
	"fmt"
	"log"
	"math"
	"math/rand/v2"
	"slices"

	"github.com/pdefit/pdefit/fem"
	"github.com/pdefit/pdefit/inverse"
	"github.com/pdefit/pdefit/model"
	"github.com/pdefit/pdefit/model/tumor"
	"github.com/pdefit/pdefit/prior"
	"github.com/pdefit/pdefit/timestep"
)

func main() {
	fit, before, after := calibrate(context.Background())
	fmt.Printf("In %d Newton steps the cost falls from %.0f to %.0f.\n", fit.Iterations, fit.InitialCost.Total(),
		fit.Cost.Total())
	fmt.Printf("The Dice score of the forecast for day 6 rises from %.2f to %.2f.\n", before, after)
}

func calibrate(ctx context.Context) (fit inverse.Result, before, after float64) {
	space := fem.NewSpace(must(fem.Box(fem.Point{-5, -5}, fem.Point{5, 5}, 40, 40)), fem.P1Lumped)
	initial := space.Interpolate(func(x fem.Point) float64 { return 0.7 * math.Exp(-x[0]*x[0]-x[1]*x[1]) })
	solver := must(tumor.New(space, tumor.Settings{},
		timestep.Settings{Times: []float64{0, 2, 4, 6}, Step: 0.2, Initial: initial}))
	var forward model.ForwardSolver = solver
	var adjoint model.Adjoint = solver

	// Simulate scans on days 2 and 4 from a known log D and log G.
	truth := must(forward.Solve(ctx, slices.Concat(
		space.Interpolate(func(x fem.Point) float64 { return math.Log(0.08) + 0.15*x[1] }),
		space.Interpolate(func(x fem.Point) float64 { return math.Log(0.8) + 0.1*x[0] })))).States()
	rng := rand.New(rand.NewPCG(1, 2))
	scan := func(k int) model.Observation {
		data := slices.Clone(truth.Values[k])
		for i := range data {
			data[i] += 0.05 * rng.NormFloat64()
		}
		return model.Observation{Time: truth.Times[k], Data: data, Noise: 0.05}
	}
	var misfit model.Misfit = must(model.NewMisfit(scan(1), scan(2)))
	var belief model.Prior = prior.Product(
		must(prior.BiLaplacian(space, prior.Settings{Mean: math.Log(0.04), Std: 0.5, CorrelationLength: 8,
			Robin: true})),
		must(prior.BiLaplacian(space, prior.Settings{Mean: math.Log(0.5), Std: 0.4, CorrelationLength: 8,
			Robin: true})))
	var problem model.Model = must(model.New(forward, adjoint, misfit, belief))

	fit = must(inverse.NewtonCG(ctx, problem, nil, inverse.NewtonSettings{}))
	dice := func(m []float64) float64 {
		return tumor.Dice(must(forward.Solve(ctx, m)).States().Values[3], truth.Values[3], 0.5)
	}
	return fit, dice(belief.Mean()), dice(fit.Parameters)
}

func must[T any](v T, err error) T {
	if err != nil {
		log.Fatal(err)
	}
	return v
}
