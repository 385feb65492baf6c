package weak_test

import (
	"context"
	"fmt"
	"log"

	"github.com/pdefit/pdefit/fem"
	"github.com/pdefit/pdefit/model/weak"
	"github.com/pdefit/pdefit/timestep"
)

// steadyState solves a problem at the parameters m.
func steadyState(p *weak.Problem, m ...float64) []float64 {
	solver, err := p.Solver(timestep.Settings{})
	if err != nil {
		log.Fatal(err)
	}
	solution, err := solver.Solve(context.Background(), m)
	if err != nil {
		log.Fatal(err)
	}
	return solution.States().Values[0]
}

// Solve −(ku′)′ = 1 with u = 0 at both ends, for k = 2.
func Example() {
	mesh, err := fem.Box(fem.Point{0}, fem.Point{1}, 4)
	if err != nil {
		log.Fatal(err)
	}
	p := weak.New(fem.NewSpace(mesh, fem.P1))
	u, v := p.State("u")
	k := p.Scalar("k")
	p.Integrate(k.Mul(weak.Grad(u).Dot(weak.Grad(v))).Sub(v))
	p.Dirichlet(u, weak.Everywhere(), nil)

	fmt.Printf("%.6f\n", steadyState(p, 2))
	// Output: [0.000000 0.046875 0.062500 0.046875 0.000000]
}

// Stretch a plate by 1% in plane strain, and read its stress and its contraction.
func ExampleProblem_VectorState() {
	mesh, err := fem.Grid(fem.Point{0, 0}, fem.Point{1, 1}, 4, 4)
	if err != nil {
		log.Fatal(err)
	}
	space := fem.NewSpace(mesh, fem.Q1)
	p := weak.New(space)
	u, v := p.VectorState("u", space)
	const mu, lambda = 100, 200
	stress := weak.VecGrad(u).Sym().Scale(2 * mu).Add(weak.Identity().Mul(weak.Div(u)).Scale(lambda))
	p.Integrate(stress.Inner(weak.VecGrad(v)))
	p.Dirichlet(u[0], weak.Named("xmin"), nil)
	p.Dirichlet(u[1], weak.AtPoint(fem.Point{0, 0}), nil)
	p.Fix(u[0], weak.Named("xmax"), weak.Const(0.01))
	readings := p.ObserveAt([]fem.Point{{0.5, 1}}, stress.At(0, 0), u[1])

	fmt.Printf("%.3f\n", readings.Values(steadyState(p)))
	// Output: [3.000 -0.005]
}

// Fix the mean of a pure Neumann problem with a multiplier.
func ExampleProblem_NumberState() {
	mesh, err := fem.Box(fem.Point{0}, fem.Point{1}, 3)
	if err != nil {
		log.Fatal(err)
	}
	p := weak.New(fem.NewSpace(mesh, fem.P1))
	u, v := p.State("u")
	multiplier, test := p.NumberState("multiplier")
	p.Integrate(weak.Grad(u).Dot(weak.Grad(v)).Add(multiplier.Mul(v)).Add(u.Mul(test)))
	p.IntegrateOn(weak.Everywhere(), weak.Normal()[0].Mul(v).Scale(-6)) // u′ = 6 at both ends

	fmt.Printf("%.1f\n", p.StateValues(u, steadyState(p), 0))
	// Output: [-3.0 -1.0 1.0 3.0]
}

// Pluck a string at one place after another. The three experiments share one factorization.
func ExampleInExperiment() {
	mesh, err := fem.Box(fem.Point{0}, fem.Point{1}, 10)
	if err != nil {
		log.Fatal(err)
	}
	p := weak.New(fem.NewSpace(mesh, fem.P1))
	u, v := p.State("u")
	p.Integrate(weak.Grad(u).Dot(weak.Grad(v)))
	p.Dirichlet(u, weak.Everywhere(), nil)
	p.Experiments = 3
	for k, x := range []float64{0.1, 0.3, 0.5} {
		p.PointSource(fem.Point{x}, weak.InExperiment(k).Mul(v))
	}
	middle := p.ObserveAt([]fem.Point{{0.5}}, u)

	fmt.Printf("%.2f\n", middle.Values(steadyState(p)))
	// Output: [0.05 0.15 0.25]
}
