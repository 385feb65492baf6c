// Icesheet finds the friction at the bed of a sliding slab of ice, with error bars,
// from simulated velocities of its surface. docs/icesheet.md explains it.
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

const (
	length = 20.0  // of the slab, in thicknesses
	slope  = 0.2   // of the bed
	noise  = 0.002 // of each velocity
	stakes = 39    // on the surface
)

// trueFriction is the logarithm of the friction: a slippery patch, and a sticky one.
func trueFriction(x fem.Point) float64 {
	bump := func(centre float64) float64 { return math.Exp(-math.Pow((x[0]-centre)/2, 2)) }
	return bump(14) - 1.5*bump(7)
}

// glacier is a slab in columns of cells, each with its own friction.
type glacier struct {
	solver   *timestep.Solver
	surface  *weak.Readings // both components of the velocity, at each stake
	bed      *fem.Space     // on a line, with a node under the middle of each column
	space    *fem.Space     // of the velocity
	velocity func(state []float64, axis int) []float64
}

func newGlacier(columns, layers int) glacier {
	mesh := must(fem.Grid(fem.Point{0, 0}, fem.Point{length, 1}, columns, layers))
	column := make([]int, mesh.NumCells())
	for c := range column {
		column[c] = c % columns
	}
	mesh = must(mesh.WithRegions(column, nil))
	quadratic := fem.NewSpace(mesh, fem.Q2)

	p := weak.New(quadratic)
	u, v := p.VectorState("u", quadratic)
	pressure, q := p.StateIn("p", fem.NewSpace(mesh, fem.Q1))
	friction := weak.Exp(p.Field("log friction", fem.NewSpace(mesh, fem.PerRegion)))

	strain := weak.VecGrad(u).Sym()
	viscosity := weak.Pow(strain.Inner(strain).Scale(0.5).Add(weak.Const(1e-4)), -1.0/3).Scale(0.5)
	stress := strain.Mul(viscosity.Scale(2)).Sub(weak.Identity().Mul(pressure))
	gravity := weak.Vec{weak.Const(slope), weak.Const(-1)}
	p.Integrate(stress.Inner(weak.VecGrad(v)).Sub(gravity.Dot(v)).Sub(q.Mul(weak.Div(u))))
	p.IntegrateOn(weak.Named("ymin"), friction.Mul(u[0]).Mul(v[0]))
	p.Dirichlet(u[1], weak.Named("ymin"), nil)
	// The ice beyond either end presses on the slab with its weight.
	depth := weak.Const(1).Sub(weak.Position()[1])
	p.IntegrateOn(weak.Named("xmin", "xmax"), depth.Mul(weak.Normal().Dot(v)))

	points := make([]fem.Point, stakes)
	for i := range points {
		points[i] = fem.Point{length * float64(i+1) / (stakes + 1), 1}
	}
	surface := p.ObserveAt(points, u[0], u[1])

	half := length / float64(2*columns)
	line := must(fem.Box(fem.Point{half}, fem.Point{length - half}, columns-1))
	return glacier{
		solver: must(p.Solver(timestep.Settings{})), surface: surface,
		bed: fem.NewSpace(line, fem.P1), space: quadratic,
		velocity: func(state []float64, axis int) []float64 { return p.StateValues(u[axis], state, 0) },
	}
}

// simulate returns noisy readings of a glacier with the true friction.
func (g glacier) simulate(ctx context.Context, rng *rand.Rand) []float64 {
	solution := must(g.solver.Solve(ctx, g.bed.Interpolate(trueFriction)))
	data := g.surface.Values(solution.States().Values[0])
	for i := range data {
		data[i] += noise * rng.NormFloat64()
	}
	return data
}

// invert fits the friction to the data, and finds its deviation in each column.
func (g glacier) invert(ctx context.Context, data []float64, rng *rand.Rand) estimate {
	misfit := must(model.NewMisfit(model.Observation{Operator: g.surface, Data: data, Noise: noise}))
	belief := must(prior.BiLaplacian(g.bed, prior.Settings{Std: 0.7, CorrelationLength: 6, Robin: true}))
	problem := must(model.New(g.solver, g.solver, misfit, belief))
	fit := must(inverse.NewtonCG(ctx, problem, nil, inverse.NewtonSettings{}))
	laplace := must(inverse.NewLaplace(ctx, problem, fit, rng, inverse.LaplaceSettings{}))
	deviation := must(laplace.Variance(ctx, rng)).Pointwise
	for i, variance := range deviation {
		deviation[i] = math.Sqrt(variance)
	}
	return estimate{g, data, fit, deviation}
}

func main() {
	flag.Parse()
	ctx, rng := context.Background(), rand.New(rand.NewPCG(1, 2))
	data := newGlacier(160, 8).simulate(ctx, rng) // on a finer mesh than the fit's
	check(newGlacier(80, 4).invert(ctx, data, rng).report(ctx))
}
