package weak_test

import (
	"fmt"
	"math"
	"slices"
	"testing"

	"github.com/pdefit/pdefit/fem"
	"github.com/pdefit/pdefit/internal/testhelp/checktest"
	"github.com/pdefit/pdefit/model"
	"github.com/pdefit/pdefit/model/weak"
	"github.com/pdefit/pdefit/prior"
	"github.com/pdefit/pdefit/timestep"
	"gonum.org/v1/gonum/mat"
)

// flat is a prior with no cost, which can hide no error.
type flat int

func (n flat) Mean() []float64                 { return make([]float64, n) }
func (flat) Cost([]float64) (float64, error)   { return 0, nil }
func (flat) Gradient(dst, _ []float64) error   { clear(dst); return nil }
func (flat) Hessian(dst, _, _ []float64) error { clear(dst); return nil }

// checkSolver checks the derivatives of a misfit on all states.
func checkSolver(t *testing.T, solver *timestep.Solver) {
	t.Helper()
	m := checktest.Vector(1, solver.Dim(), 0.2)
	states := must(solver.Solve(t.Context(), m)).States()
	var observations []model.Observation
	for k, u := range states.Values {
		observations = append(observations,
			model.Observation{Time: states.Times[k], Data: checktest.Vector(uint64(k), len(u), 1)})
	}
	belief := flat(len(m))
	checktest.Derivatives(t, must(model.New(solver, solver, must(model.NewMisfit(observations...)), belief)), m)
}

// problems have the state u with its test function v, a field m and a scalar k.
var problems = map[string]func(p *weak.Problem, u, v, m, k weak.Expr){
	"linear": func(p *weak.Problem, u, v, m, k weak.Expr) {
		p.Integrate(weak.Exp(m).Mul(laplace(u, v)).Sub(k.Add(one).Mul(v)))
		p.Dirichlet(u, weak.Named("xmin"), func(x fem.Point, t float64) float64 { return x[1] + math.Sin(3*t) })
	},
	"advection": func(p *weak.Problem, u, v, m, k weak.Expr) {
		wind := weak.Vec{weak.Exp(k).Scale(3), weak.Cos(weak.Time())}.Add(weak.Grad(m))
		p.Integrate(laplace(u, v).Add(wind.Dot(weak.Grad(u)).Sub(one).Mul(v)))
		p.Dirichlet(u, weak.Named("xmin", "ymax"), nil)
	},
	"indefinite": func(p *weak.Problem, u, v, m, k weak.Expr) {
		p.Integrate(laplace(u, v).Sub(weak.Const(4).Add(m).Mul(u).Add(weak.Exp(k)).Mul(v)))
	},
	"boundaries and regions": func(p *weak.Problem, u, v, m, k weak.Expr) {
		p.Integrate(weak.InRegion("left").Mul(weak.Exp(m)).Add(weak.Exp(k)).Mul(laplace(u, v)))
		p.IntegrateOn(weak.Named("xmax", "ymin"), weak.Exp(m).Mul(u.Add(weak.Pow(u, 3))).Sub(one).Mul(v))
		p.IntegrateOn(weak.Named("ymax"),
			weak.Grad(u).Dot(weak.Normal()).Scale(0.1).Add(k.Mul(weak.InRegion("right"))).Mul(v))
	},
	"every function": func(p *weak.Problem, u, v, m, k weak.Expr) {
		two, heat := weak.Const(2), weak.TimeFunc(func(x fem.Point, t float64) float64 { return 1 + t*x[0] })
		conductivity := weak.Sqrt(two.Add(laplace(u, u))).Mul(weak.Pow(two.Add(weak.Sin(m.Mul(u))), 0.7)).
			Div(two.Add(weak.Cos(k.Add(u))))
		reaction := weak.Tanh(u.Add(k)).Add(weak.Log(two.Add(m).Add(u.Mul(u)))).Add(weak.Max(u, two.Neg())).
			Add(weak.Min(m, two))
		p.Integrate(conductivity.Mul(laplace(u, v)).Add(reaction.Sub(heat.Mul(weak.Abs(k.Sub(two)))).Mul(v)))
		p.Dirichlet(u, weak.Named("ymin"), nil)
	},
	"coupled": func(p *weak.Problem, u, v, m, k weak.Expr) {
		w, q := p.State("w") // with no time derivative: a constraint
		p.Integrate(weak.Exp(w.Scale(0.3)).Mul(laplace(u, v)).Add(u.Mul(weak.Exp(m)).Add(w).Sub(one).Mul(v)))
		p.Integrate(laplace(w, q).Add(w.Sub(weak.Exp(k).Mul(u).Mul(u)).Sub(p.Scalar("source")).Mul(q)))
		p.Dirichlet(w, weak.Named("xmax"), func(_ fem.Point, t float64) float64 { return t })
	},
}

func TestDerivativesOfEveryKindOfProblem(t *testing.T) {
	times := []float64{0, 0.25, 0.4}
	for name, write := range problems {
		for _, c := range []struct {
			space    *fem.Space
			settings timestep.Settings
		}{
			{halves(2, 4, fem.P2), timestep.Settings{Method: timestep.Direct}},
			{halves(3, 2, fem.P2), timestep.Settings{Method: timestep.Iterative}},
			{halves(2, 28, fem.P1), timestep.Settings{}}, // assembled in several parts
			{halves(3, 2, fem.P1), timestep.Settings{Times: times, Step: 0.1}},
			{halves(2, 4, fem.P1Lumped), timestep.Settings{Times: times, Step: 0.1, Scheme: timestep.BDF2,
				Method: timestep.Iterative}},
			{halves(2, 2, fem.P2), timestep.Settings{Times: times, Step: 0.03, Scheme: timestep.BDF2, Memory: 1}},
		} {
			if testing.Short() && (name != "linear" || c.space.Mesh().Dim() == 3) {
				continue
			}
			t.Run(fmt.Sprintf("%s,%v,%dD,step=%v", name, c.space.Element(), c.space.Mesh().Dim(), c.settings.Step),
				func(t *testing.T) {
					t.Parallel()
					p := weak.New(c.space)
					u, v := p.State("u")
					m := p.Field("m", fem.NewSpace(c.space.Mesh(), fem.P1))
					if c.settings.Times != nil {
						// The streamline term makes the mass matrix nonsymmetric.
						test := v
						if name == "advection" {
							test = v.Add(weak.Grad(v)[0].Scale(0.05))
						}
						p.Integrate(weak.Dt(u).Mul(one.Add(weak.Position()[0])).Mul(test))
						p.UnknownInitial(u)
					}
					write(p, u, v, m, p.Scalar("k"))
					checkSolver(t, must(p.Solver(c.settings)))
				})
		}
	}
}

func TestUnknownsLieInTheOrderOfDeclaration(t *testing.T) {
	space := unit(2, 1, fem.P1Lumped)
	p := weak.New(space)
	u, v := p.State("u")
	w, q := p.State("w")
	k := p.Scalar("k")
	p.UnknownInitial(w)
	p.Integrate(weak.Dt(u).Sub(p.Field("f", space)).Mul(v).Add(weak.Dt(w).Sub(k).Mul(q)))
	solver := must(p.Solver(timestep.Settings{Times: []float64{0, 1}, Initial: slices.Repeat([]float64{100}, 8)}))
	got := must(solver.Solve(t.Context(), []float64{10, 1, 2, 3, 4, 5, 6, 7, 8})).States().Values[1]
	if text := fmt.Sprintf("%.6g", got); text != "[105 106 107 108 111 112 113 114]" {
		t.Error("the last state is", text)
	}
	checkSolver(t, solver)
}

func TestDerivativesWithEveryPriorAndMisfit(t *testing.T) {
	if testing.Short() {
		t.Skip("slow under the race detector")
	}
	space := halves(2, 4, fem.P1)
	mesh, n := space.Mesh(), space.NumNodes()
	p := weak.New(space)
	u, v := p.State("u")
	problems["coupled"](p, u, v, p.Field("m", space), p.Scalar("k"))
	solver := must(p.Solver(timestep.Settings{}))

	observe := func(o model.Observation, size int) model.Misfit {
		o.Data, o.Noise, o.Components = checktest.Vector(2, size, 1), 0.1, 2
		return must(model.NewMisfit(o))
	}
	sensors := must(space.Sampler([]fem.Point{{0.3, 0.4}, {0.7, 0.9}}))
	correlated := mat.NewSymDense(2, []float64{2, -1, -1, 3})
	misfits := map[string]model.Misfit{
		"component": observe(model.Observation{Component: 1, Precision: space.Mass()}, n),
		"region": observe(model.Observation{
			Precision: space.WeightedMass(func(c int) float64 { return float64(mesh.Region(c) - 1) }),
		}, n),
		"boundary": observe(model.Observation{Precision: space.BoundaryMass(must(mesh.NamedBoundary("ymax")))}, n),
		"points":   observe(model.Observation{Operator: sensors}, 2),
		"correlated": observe(model.Observation{Component: 1, Operator: sensors,
			Precision: model.MatrixOperator(correlated)}, 2),
	}
	misfits["sum"] = must(model.SumMisfits(misfits["region"], misfits["correlated"]))
	for priorName, field := range map[string]model.Prior{
		"Laplacian": must(prior.Laplacian(space, prior.Settings{Gamma: 0.1, Delta: 0.3})),
		"anisotropic": must(prior.BiLaplacian(space,
			prior.Settings{Std: 2, CorrelationLength: 0.5, Robin: true,
				Tensor: func(int) fem.Tensor { return fem.Tensor{{2, 0.5}, {0.5, 1}} }})),
		"improper":        must(prior.BiLaplacian(space, prior.Settings{Gamma: 0.05})),
		"total variation": must(prior.TotalVariation(space, prior.VariationSettings{Weight: 1, Smoothing: 0.3})),
	} {
		for misfitName, misfit := range misfits {
			t.Run(priorName+","+misfitName, func(t *testing.T) {
				belief := prior.Product(field, must(prior.Dense([]float64{0.1, 0}, correlated)))
				checktest.Derivatives(t, must(model.New(solver, solver, misfit, belief)), checktest.Vector(3, n+2, 0.2))
			})
		}
	}
}
