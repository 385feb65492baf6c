// Twospecies extends the tumor model with a necrotic core. Proliferating cells p
// spread and grow, and where they are crowded they become necrotic cells n:
//
//	∂p/∂t = ∇·(D∇p) + G p(1−p−n) − k p(p+n)
//	∂n/∂t = k p(p+n)
//
// It finds the field log G and the numbers log D and log k from simulated scans.
package main

import (
	"context"
	"flag"
	"fmt"
	"log"
	"math"
	"math/rand/v2"
	"slices"

	"github.com/pdefit/pdefit/fem"
	"github.com/pdefit/pdefit/fem/draw"
	"github.com/pdefit/pdefit/inverse"
	"github.com/pdefit/pdefit/model"
	"github.com/pdefit/pdefit/model/weak"
	"github.com/pdefit/pdefit/prior"
	"github.com/pdefit/pdefit/timestep"
)

// The truth behind the scans, in mm²/day and 1/day, and their noise.
const trueD, trueK, noise = 0.06, 0.3, 0.05

func trueLogG(x fem.Point) float64 { return -0.2 + 0.4*math.Sin(0.6*x[0]) }

func main() {
	out := flag.String("out", "twospecies.png", "the picture to write, a .png or .svg file")
	flag.Parse()
	r := solve(context.Background(), 28)
	fmt.Printf("After %d Newton steps D = %.4f (truth %v) and k = %.4f (truth %v). Drawing %s.\n",
		r.fit.Iterations, r.d, trueD, r.k, trueK, *out)
	fmt.Println(r.step)
	check(draw.SaveGrid(*out, 2, r.panels...))
}

func equations(space *fem.Space) *weak.Problem {
	problem := weak.New(space)
	p, v := problem.State("proliferating")
	n, w := problem.State("necrotic")
	g := weak.Exp(problem.Field("log G", space))
	d, k := weak.Exp(problem.Scalar("log D")), weak.Exp(problem.Scalar("log k"))

	growth := g.Mul(p).Mul(weak.Const(1).Sub(p).Sub(n))
	death := k.Mul(p).Mul(p.Add(n))
	problem.Integrate(d.Mul(weak.Grad(p).Dot(weak.Grad(v))))
	problem.Integrate(weak.Dt(p).Sub(growth).Add(death).Mul(v))
	problem.Integrate(weak.Dt(n).Sub(death).Mul(w))
	return problem
}

type result struct {
	problem model.Model
	fit     inverse.Result
	step    inverse.Refinement
	space   *fem.Space
	d, k    float64
	panels  []draw.Panel
}

func solve(ctx context.Context, divisions int) result {
	// Lumping keeps both species from dipping below zero at the tumor's edge.
	space := fem.NewSpace(must(fem.Box(fem.Point{-5, -5}, fem.Point{5, 5}, divisions, divisions)), fem.P1Lumped)
	nodes, days := space.NumNodes(), []float64{0, 2, 4, 6}
	seed := space.Interpolate(func(x fem.Point) float64 { return 0.5 * math.Exp(-x[0]*x[0]-x[1]*x[1]) })
	initial := slices.Concat(seed, make([]float64, nodes))
	steps := timestep.Settings{Times: days, Step: 0.0625, Scheme: timestep.BDF2, Initial: initial}
	solver := must(equations(space).Solver(steps))

	// States and unknowns lie one after another, in the order of declaration.
	truth := append(space.Interpolate(trueLogG), math.Log(trueD), math.Log(trueK))
	states, rng := must(solver.Solve(ctx, truth)).States().Values, rand.New(rand.NewPCG(1, 2))
	var scans []model.Observation
	for i := 1; i < len(days); i++ {
		for species := range 2 {
			data := slices.Clone(states[i][species*nodes:][:nodes])
			for j := range data {
				data[j] += noise * rng.NormFloat64()
			}
			scans = append(scans, model.Observation{Time: days[i], Component: species, Data: data, Noise: noise})
		}
	}

	belief := prior.Product(
		must(prior.BiLaplacian(space, prior.Settings{Mean: math.Log(0.7), Std: 0.3, CorrelationLength: 8,
			Robin: true})),
		must(prior.Normal(math.Log(0.03), 1)),
		must(prior.Normal(math.Log(0.1), 1)))
	misfit := must(model.NewMisfit(scans...))
	problem := must(model.New(solver, solver, misfit, belief))
	fit := must(inverse.NewtonCG(ctx, problem, nil, inverse.NewtonSettings{MaxChange: 1}))

	// A fit converges whatever its time step. Only this shows whether that was short enough.
	step := must(inverse.CheckTimeStep(ctx, solver, misfit, belief, fit))
	m := fit.Parameters
	last := must(solver.Solve(ctx, m)).States().Values[len(days)-1]
	return result{problem, fit, step, space, math.Exp(m[nodes]), math.Exp(m[nodes+1]), []draw.Panel{
		draw.Field{Title: "Proliferating cells, day 6", Space: space, Values: last[:nodes]},
		draw.Field{Title: "Necrotic cells, day 6", Space: space, Values: last[nodes:]},
		draw.Field{Title: "True log G", Space: space, Values: truth[:nodes], Min: -0.6, Max: 0.2},
		draw.Field{Title: "Fitted log G", Space: space, Values: m[:nodes], Min: -0.6, Max: 0.2},
	}}
}

func check(err error) {
	if err != nil {
		log.Fatal(err)
	}
}

func must[T any](v T, err error) T {
	check(err)
	return v
}
