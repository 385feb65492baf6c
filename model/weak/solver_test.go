package weak_test

import (
	"fmt"
	"math"
	"os"
	"testing"

	"github.com/pdefit/pdefit/fem"
	"github.com/pdefit/pdefit/model"
	"github.com/pdefit/pdefit/model/weak"
	"github.com/pdefit/pdefit/timestep"
	"gonum.org/v1/gonum/floats"
)

func relativeDistance(got, want []float64) float64 {
	return floats.Distance(got, want, math.Inf(1)) / floats.Norm(want, math.Inf(1))
}

// A huge Robin coefficient is a Dirichlet condition, by whichever method.
func TestHugeRobinCoefficients(t *testing.T) {
	if testing.Short() {
		t.Skip("slow under the race detector")
	}
	space := unit(2, 60, fem.P1) // past the size that multigrid factors
	for name, c := range map[string]struct {
		term     func(u, v weak.Expr) weak.Expr
		settings timestep.Settings
	}{
		"symmetric": {term: func(_, v weak.Expr) weak.Expr { return v.Scale(-3) }},
		"advection": {term: func(u, v weak.Expr) weak.Expr { return weak.Grad(u)[0].Scale(5).Sub(one).Mul(v) }},
		"nonlinear": {term: func(u, v weak.Expr) weak.Expr { return weak.Pow(u, 3).Scale(10).Mul(v) }},
		"in time": {
			func(u, v weak.Expr) weak.Expr { return weak.Dt(u).Mul(v) },
			timestep.Settings{Times: []float64{0, 0.002}, Step: 0.001},
		},
	} {
		solve := func(t *testing.T, coefficient float64, method timestep.Method) []float64 {
			p := weak.New(space)
			u, v := p.State("u")
			p.Integrate(laplace(u, v).Add(c.term(u, v)))
			value := weak.Position()[1].Add(one)
			if math.IsInf(coefficient, 1) {
				p.Fix(u, weak.Named("xmin"), value)
			} else {
				p.IntegrateOn(weak.Named("xmin"), u.Sub(value).Mul(v).Scale(coefficient))
			}
			c.settings.Method = method
			return last(t, p, c.settings)
		}
		want := solve(t, math.Inf(1), timestep.Direct)
		for _, coefficient := range []float64{1e14, 1e24, 1e60} {
			for _, method := range []timestep.Method{timestep.Direct, timestep.Iterative} {
				t.Run(fmt.Sprint(name, " ", coefficient, " method ", method), func(t *testing.T) {
					if e := relativeDistance(solve(t, coefficient, method), want); !(e < 1e-8) {
						t.Errorf("the state is off by %g", e)
					}
				})
			}
		}
	}
}

// The left half conducts far better, and holds its boundary value. The right half
// then solves −u″ = 2 by itself.
func TestHugeContrasts(t *testing.T) {
	if testing.Short() {
		t.Skip("slow under the race detector")
	}
	space := halves(2, 30, fem.P2)
	want := space.Interpolate(func(x fem.Point) float64 { return 1 + max(x[0]-0.5, 0)*(1.5-x[0]) })
	for _, method := range []timestep.Method{timestep.Direct, timestep.Iterative} {
		p := weak.New(space)
		u, v := p.State("u")
		p.Integrate(weak.InRegion("left").Scale(1e24).Add(one).Mul(laplace(u, v)).Sub(v.Scale(2)))
		p.Fix(u, weak.Named("xmin"), one)
		if e := relativeDistance(last(t, p, timestep.Settings{Method: method}), want); !(e < 1e-8) {
			t.Errorf("method %v: the state is off by %g", method, e)
		}
	}
}

// neoHookean returns a solid on the mesh, which is clamped at xmin.
func neoHookean(mesh *fem.Mesh) (p *weak.Problem, u, v weak.Vec) {
	space := fem.NewSpace(mesh, fem.P2)
	p = weak.New(space)
	u, v = p.VectorState("u", space)
	f := weak.Identity().Add(weak.VecGrad(u))
	p.Integrate(f.Add(f.Inverse().T().Mul(weak.Log(f.Det()).Sub(one))).Inner(weak.VecGrad(v)))
	p.FixVec(u, weak.Named("xmin"), weak.Vec{})
	return p, u, v
}

func TestHardSteadyProblems(t *testing.T) {
	for _, c := range []struct {
		name            string
		write           func() (*weak.Problem, *weak.Readings)
		want, tolerance float64
	}{
		{"a squeeze that turns the first guess inside out", func() (*weak.Problem, *weak.Readings) {
			p, u, _ := neoHookean(meshOf(fem.Interval, 50))
			p.Dirichlet(u[0], weak.Named("xmax"), func(fem.Point, float64) float64 { return -0.8 })
			return p, p.ObserveAt([]fem.Point{{0.25}}, u[0])
		}, -0.2, 1e-10},
		// With PL²/EI = 10 the tip of an elastica drops by 0.8106 of its length (Bisshopp
		// and Drucker, 1945). In plane strain, E is 8/3 here.
		{"a thin beam bent far", func() (*weak.Problem, *weak.Readings) {
			const thickness = 0.01
			p, u, v := neoHookean(must(fem.Grid(fem.Point{}, fem.Point{1, thickness}, 60, 1)))
			p.IntegrateOn(weak.Named("xmax"), v[1].Scale(10*8.0/3*thickness*thickness/12))
			return p, p.ObserveAt([]fem.Point{{1, thickness / 2}}, u[1])
		}, -0.8106, 2e-3},
		// Kirchhoff's transform is linear in x: e^(30u) = 1 + x(e³⁰ − 1).
		{"a conductivity that spans thirteen decades", func() (*weak.Problem, *weak.Readings) {
			p := weak.New(unit(1, 200, fem.P1))
			u, v := p.State("u")
			p.Integrate(weak.Exp(u.Scale(30)).Mul(laplace(u, v)))
			p.Fix(u, weak.Everywhere(), weak.Position()[0])
			return p, p.ObserveAt([]fem.Point{{0.5}}, u)
		}, 1 + math.Log(0.5)/30, 1e-3},
	} {
		t.Run(c.name, func(t *testing.T) {
			p, reading := c.write()
			if got := reading.Values(last(t, p, timestep.Settings{}))[0]; !(math.Abs(got-c.want) < c.tolerance) {
				t.Errorf("got %v, want %v", got, c.want)
			}
		})
	}
}

// Bratu's problem −u″ = λeᵘ has no solution past λ = 3.51.
func TestALimitPointIsReported(t *testing.T) {
	p := weak.New(unit(1, 20, fem.P2))
	u, v := p.State("u")
	p.Integrate(laplace(u, v).Sub(weak.Exp(u).Scale(5).Mul(v)))
	p.Dirichlet(u, weak.Everywhere(), nil)
	_, err := must(p.Solver(timestep.Settings{})).Solve(t.Context(), nil)
	wantError(t, err, model.ErrSolve, `did not converge.*continuation got \d`)
}

func TestSolidsIterateWhereNoFactorFits(t *testing.T) {
	if testing.Short() {
		t.Skip("slow under the race detector")
	}
	mesh := must(fem.Box(fem.Point{}, fem.Point{2, 1, 1}, 10, 5, 5))
	solve := func(settings timestep.Settings) []float64 {
		p, _, v := neoHookean(mesh)
		p.IntegrateOn(weak.Named("xmax"), v[2].Scale(0.01))
		return last(t, p, settings)
	}
	want := solve(timestep.Settings{Method: timestep.Direct})
	if e := relativeDistance(solve(timestep.Settings{Memory: 1 << 20}), want); !(e < 1e-10) {
		t.Errorf("the state is off by %g", e)
	}
}

func TestSingularSystemsAreNamed(t *testing.T) {
	for name, c := range map[string]struct {
		place string
		write func(p *weak.Problem, mesh *fem.Mesh, u, v weak.Vec)
	}{
		"a solid that can turn": {`u\[`, func(p *weak.Problem, _ *fem.Mesh, u, _ weak.Vec) {
			p.FixVec(u, weak.AtPoint(fem.Point{}), weak.Vec{})
		}},
		"an enclosed flow": {"of p", func(p *weak.Problem, mesh *fem.Mesh, u, v weak.Vec) {
			pressure, q := p.StateIn("p", fem.NewSpace(mesh, fem.P1))
			p.Integrate(pressure.Mul(weak.Div(v)).Add(q.Mul(weak.Div(u))))
			p.FixVec(u, weak.Everywhere(), weak.Vec{})
		}},
		"a number with no equation": {"the number idle", func(p *weak.Problem, _ *fem.Mesh, u, _ weak.Vec) {
			p.NumberState("idle")
			p.FixVec(u, weak.Everywhere(), weak.Vec{})
		}},
		"one experiment": {"in experiment 1", func(p *weak.Problem, _ *fem.Mesh, u, v weak.Vec) {
			p.Experiments = 2
			p.Integrate(weak.InExperiment(0).Mul(u.Dot(v)))
		}},
	} {
		t.Run(name, func(t *testing.T) {
			space := unit(2, 10, fem.P2)
			p := weak.New(space)
			u, v := p.VectorState("u", space)
			p.Integrate(hooke(u, one, one).Inner(weak.VecGrad(v)).Add(v[1]))
			c.write(p, space.Mesh(), u, v)
			_, err := must(p.Solver(timestep.Settings{})).Solve(t.Context(), nil)
			wantError(t, err, model.ErrSolve, "singular at.*"+c.place)
		})
	}
}

func TestTensorsHaveTheSizeOfTheMesh(t *testing.T) {
	c := weak.Const
	plane := weak.Matrix([]weak.Expr{c(1), c(2)}, []weak.Expr{c(3), c(4)})
	space := weak.Matrix([]weak.Expr{c(2), c(0), c(1)}, []weak.Expr{c(1), c(3), c(0)}, []weak.Expr{c(0), c(1), c(4)})
	x := weak.Position()
	for _, test := range []struct {
		name  string
		dim   int
		value weak.Expr
		want  float64
	}{
		{"trace of the identity on a line", 1, weak.Identity().Trace(), 1},
		{"trace of the identity in the plane", 2, weak.Identity().Trace(), 2},
		{"trace of the identity in space", 3, weak.Identity().Trace(), 3},
		{"determinant of a multiple of the identity", 2, weak.Identity().Scale(3).Det(), 9},
		{"determinant in the plane", 2, plane.Det(), -2},
		{"determinant in space", 3, space.Det(), 25},
		{"inverse in the plane", 2, plane.Inverse().At(1, 0), 1.5},
		{"trace of an inverse in the plane", 2, plane.Inverse().Trace(), -2.5},
		{"inverse in space", 3, space.Inverse().At(0, 2), -3.0 / 25},
		{"inverse on a line", 1, weak.Identity().Scale(4).Inverse().Trace(), 0.25},
		{"product", 2, plane.MulMat(plane.T()).At(0, 1), 11},
		{"product with a vector", 2, plane.MulVec(weak.Vec{c(1), c(-1)})[1], -1},
		{"symmetric part", 2, plane.Sym().At(0, 1), 2.5},
		{"inner product", 2, plane.Inner(plane.T()), 29},
		{"outer product", 2, weak.Outer(weak.Vec{c(2), c(3)}, weak.Vec{c(5), c(7)}).At(0, 1), 14},
		{"gradient by rows", 2, weak.VecGrad(weak.Vec{x[1].Scale(5)}).At(0, 1), 5},
		{"divergence of the position", 2, weak.Div(x), 2},
		{"cross product", 3, weak.Cross(weak.Vec{c(1)}, weak.Vec{1: c(2)})[2], 2},
	} {
		t.Run(test.name, func(t *testing.T) {
			p := weak.New(unit(test.dim, 1, fem.P1))
			u, v := p.State("u")
			p.Integrate(u.Sub(test.value).Mul(v))
			if got := last(t, p, timestep.Settings{})[0]; !(math.Abs(got-test.want) < 1e-13) {
				t.Errorf("got %v, want %v", got, test.want)
			}
		})
	}
}

func TestAnOverflowingStateIsAnError(t *testing.T) {
	for name, reaction := range map[string]float64{"linear": 1, "nonlinear": 3} {
		t.Run(name, func(t *testing.T) {
			p := weak.New(unit(2, 4, fem.P1))
			u, v := p.State("u")
			p.Integrate(laplace(u, v).Add(weak.Pow(u, reaction).Mul(v)).Scale(1e-300).Sub(v.Scale(1e100)))
			p.Dirichlet(u, weak.Everywhere(), nil)
			_, err := must(p.Solver(timestep.Settings{})).Solve(t.Context(), nil)
			wantError(t, err, model.ErrSolve, `node \d+ of u`)
		})
	}
}

// Large problems take paths of their own: a factor in single precision, which then
// preconditions Newton's later iterations. Kirchhoff's transform gives the solution.
func TestLongLargeNonlinearProblems(t *testing.T) {
	if os.Getenv("PDEFIT_LONG") == "" {
		t.Skip("set PDEFIT_LONG=1")
	}
	space := unit(3, 17, fem.P2)
	want := space.Interpolate(func(x fem.Point) float64 { return math.Log(1 + x[0]*(math.E-1)) })
	var states [][]float64
	for name, hold := range map[string]func(p *weak.Problem, u, v weak.Expr){
		"fixed values": func(p *weak.Problem, u, _ weak.Expr) {
			p.Fix(u, weak.Named("xmin", "xmax"), weak.Position()[0])
		},
		"a penalty past single precision": func(p *weak.Problem, u, v weak.Expr) {
			p.IntegrateOn(weak.Named("xmin", "xmax"), u.Sub(weak.Position()[0]).Mul(v).Scale(1e60))
		},
	} {
		t.Run(name, func(t *testing.T) {
			p := weak.New(space)
			u, v := p.State("u")
			p.Integrate(weak.Exp(u).Mul(laplace(u, v)))
			hold(p, u, v)
			state := last(t, p, timestep.Settings{Method: timestep.Direct})
			states = append(states, state)
			if e := relativeDistance(state, want); !(e < math.Pow(17, -3)) {
				t.Errorf("the state is off by %g, which is more than h³", e)
			}
			if e := relativeDistance(state, states[0]); !(e < 1e-11) {
				t.Errorf("the two ways differ by %g", e)
			}
		})
	}
}
