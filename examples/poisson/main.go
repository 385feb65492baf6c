// Poisson finds m in −∇·(eᵐ∇u) = 10, with u = 0 on the boundary of a square,
// from 50 simulated, noisy values of u.
package main

import (
	"context"
	"flag"
	"math"
	"math/rand/v2"

	"github.com/pdefit/pdefit/fem"
	"github.com/pdefit/pdefit/inverse"
	"github.com/pdefit/pdefit/model"
	"github.com/pdefit/pdefit/model/weak"
	"github.com/pdefit/pdefit/prior"
	"github.com/pdefit/pdefit/timestep"
)

// belief is the prior of m.
var belief = prior.Settings{Std: 0.5, CorrelationLength: 1, Robin: true}

func setUp(ctx context.Context, divisions int, belief prior.Settings) experiment {
	mesh := must(fem.Box(fem.Point{0, 0}, fem.Point{1, 1}, divisions, divisions))
	states, fields := fem.NewSpace(mesh, fem.P2), fem.NewSpace(mesh, fem.P1)

	p := weak.New(states)
	u, v := p.State("u")
	m := p.Field("m", fields)
	p.Integrate(weak.Exp(m).Mul(weak.Grad(u).Dot(weak.Grad(v))).Sub(v.Scale(10)))
	p.Dirichlet(u, weak.Everywhere(), nil)
	solver := must(p.Solver(timestep.Settings{}))

	// Simulate the data from a known truth.
	const noise = 0.005
	truth := fields.Interpolate(func(x fem.Point) float64 { return math.Cos(4*x[0]) * math.Sin(3*x[1]) })
	state := must(solver.Solve(ctx, truth)).States().Values[0]
	rng, points, data := rand.New(rand.NewPCG(1, 2)), make([]fem.Point, 50), make([]float64, 50)
	for i := range points {
		points[i] = fem.Point{0.05 + 0.9*rng.Float64(), 0.05 + 0.9*rng.Float64()}
		data[i] = noise * rng.NormFloat64()
	}
	sensors := must(states.Sampler(points))
	sensors.MulVecTo(data, false, state) // adds to the noise

	misfit := must(model.NewMisfit(model.Observation{Operator: sensors, Data: data, Noise: noise}))
	problem := must(model.New(solver, solver, misfit, must(prior.BiLaplacian(fields, belief))))
	return experiment{problem, fields, points, truth}
}

func main() {
	flag.Parse()
	ctx := context.Background()
	e := setUp(ctx, 32, belief)
	fit := must(inverse.NewtonCG(ctx, e.problem, nil, inverse.NewtonSettings{}))
	check(e.report(fit))
}
