package weak_test

import (
	"math"
	"slices"
	"testing"

	"github.com/pdefit/pdefit/fem"
	"github.com/pdefit/pdefit/fem/meshio"
	"github.com/pdefit/pdefit/internal/testhelp/reference"
	"github.com/pdefit/pdefit/model/weak"
	"github.com/pdefit/pdefit/timestep"
	"gonum.org/v1/gonum/floats"
)

const folder = "../../testdata/reference"

var one = weak.Const(1)

func must[T any](v T, err error) T { return reference.Must(v, err) }

func unit(dim, divisions int, e fem.Element) *fem.Space {
	return fem.NewSpace(must(fem.Box(fem.Point{}, fem.Point{1, 1, 1}, slices.Repeat([]int{divisions}, dim)...)), e)
}

// halves returns a unit box with the regions "left" and "right".
func halves(dim, divisions int, e fem.Element) *fem.Space {
	mesh := unit(dim, divisions, e).Mesh()
	tags := make([]int, mesh.NumCells())
	for c := range tags {
		tags[c] = 1 + int(2*mesh.Center(c)[0])
	}
	return fem.NewSpace(must(mesh.WithRegions(tags, map[int]string{1: "left", 2: "right"})), e)
}

func laplace(u, v weak.Expr) weak.Expr { return weak.Grad(u).Dot(weak.Grad(v)) }

func last(t *testing.T, p *weak.Problem, settings timestep.Settings) []float64 {
	t.Helper()
	u := must(must(p.Solver(settings)).Solve(t.Context(), nil)).States().Values
	return u[len(u)-1]
}

func distance(space *fem.Space, u []float64, exact func(fem.Point) float64) float64 {
	return math.Sqrt(must(space.Integrate(u, func(x fem.Point, u float64) float64 { return math.Pow(u-exact(x), 2) })))
}

func tumorIntegrand(space *fem.Space, logarithms bool, time timestep.Settings) (reference.Solver, error) {
	p, vertices := weak.New(space), fem.NewSpace(space.Mesh(), fem.P1)
	u, v := p.State("u")
	d, g := p.Field("D", vertices), p.Field("G", vertices)
	if logarithms {
		d, g = weak.Exp(d), weak.Exp(g)
	}
	p.QuadratureDegree = 3*space.Element().Degree() + 1
	p.Integrate(weak.Dt(u).Sub(g.Mul(u).Mul(one.Sub(u))).Mul(v).Add(d.Mul(laplace(u, v))))
	return p.Solver(time)
}

func TestTumorIntegrandGivesTheReferenceValues(t *testing.T) {
	if testing.Short() {
		t.Skip("slow under the race detector")
	}
	t.Parallel()
	reference.Check(t, folder, tumorIntegrand)
}

// The manufactured solution is s = exp(a·x), so that ∇s = as and Δs = |a|²s.
func TestConvergenceInSpace(t *testing.T) {
	if testing.Short() {
		t.Skip("slow under the race detector")
	}
	t.Parallel()
	for _, c := range []struct {
		dim, divisions int
		e              fem.Element
	}{{2, 16, fem.P1}, {2, 16, fem.P1Lumped}, {2, 8, fem.P2}, {3, 6, fem.P1}, {3, 3, fem.P2}} {
		a := fem.Point{0.7, -0.9, 0.5 * float64(c.dim-2)}
		exact := func(x fem.Point) float64 { return math.Exp(floats.Dot(a[:], x[:])) }
		boundary := func(x fem.Point, _ float64) float64 { return exact(x) }
		slope, squared := weak.Vec{weak.Const(a[0]), weak.Const(a[1]), weak.Const(a[2])}, floats.Dot(a[:], a[:])
		s := weak.Exp(slope.Dot(weak.Position()))
		flux := weak.Grad(s).Dot(weak.Normal())
		for name, write := range map[string]func(p *weak.Problem, u, v weak.Expr){
			"Dirichlet, Neumann and Robin": func(p *weak.Problem, u, v weak.Expr) {
				p.Integrate(laplace(u, v).Add(weak.Func(exact).Scale(squared).Mul(v)))
				p.Dirichlet(u, weak.Named("xmin"), boundary)
				p.IntegrateOn(weak.Everywhere(), flux.Mul(v).Neg())
				p.IntegrateOn(weak.Where(func(x fem.Point) bool { return x[1] > 0.999 }), u.Sub(s).Scale(3).Mul(v))
			},
			"advection": func(p *weak.Problem, u, v weak.Expr) {
				p.Integrate(laplace(u, v).Add(weak.Grad(u)[0].Scale(3).Add(s.Scale(squared - 3*a[0])).Mul(v)))
				p.Dirichlet(u, weak.Everywhere(), boundary)
			},
			"indefinite": func(p *weak.Problem, u, v weak.Expr) {
				p.Integrate(laplace(u, v).Add(s.Scale(squared + 4).Sub(u.Scale(4)).Mul(v)))
				p.IntegrateOn(weak.Everywhere(), flux.Mul(v).Neg())
			},
			"nonlinear": func(p *weak.Problem, u, v weak.Expr) {
				p.Integrate(one.Add(u.Mul(u)).Mul(laplace(u, v)).
					Add(s.Add(weak.Pow(s, 3).Scale(3)).Scale(squared).Mul(v)))
				p.Dirichlet(u, weak.Everywhere(), boundary)
			},
			"coupled": func(p *weak.Problem, u, v weak.Expr) {
				w, q := p.State("w") // 2s
				p.Integrate(laplace(u, v).Add(w.Scale(squared / 2).Mul(v)))
				p.Integrate(laplace(w, q).Add(u.Scale(2 * squared).Add(u.Mul(w)).Sub(s.Mul(s).Scale(2)).Mul(q)))
				p.Dirichlet(u, weak.Everywhere(), boundary)
				p.Dirichlet(w, weak.Everywhere(), func(x fem.Point, _ float64) float64 { return 2 * exact(x) })
			},
		} {
			for _, method := range []timestep.Method{timestep.Direct, timestep.Iterative} {
				var errs []float64
				for _, n := range []int{c.divisions, 2 * c.divisions} {
					space := unit(c.dim, n, c.e)
					p := weak.New(space)
					u, v := p.State("u")
					write(p, u, v)
					errs = append(errs, distance(space,
						last(t, p, timestep.Settings{Method: method})[:space.NumNodes()], exact))
				}
				if order := math.Log2(errs[0] / errs[1]); !(math.Abs(order-float64(c.e.Degree()+1)) < 0.2) {
					t.Errorf("%s, %v in %dD, method %d: order %.2f from the errors %.3g", name, c.e, c.dim, method,
						order, errs)
				}
			}
		}
	}
}

// P2 holds u = (1 + x² + y)·cos t exactly, so all the error is that of the steps.
func TestConvergenceInTime(t *testing.T) {
	if testing.Short() {
		t.Skip("slow under the race detector")
	}
	exact := func(x fem.Point, t float64) float64 { return (1 + x[0]*x[0] + x[1]) * math.Cos(t) }
	for dim := 2; dim <= 3; dim++ {
		for _, cubic := range []float64{0, 1} {
			space := unit(dim, 3, fem.P2)
			p := weak.New(space)
			u, v := p.State("u")
			k := one.Add(weak.Time())
			source := weak.TimeFunc(func(x fem.Point, t float64) float64 {
				return -exact(x, 0)*math.Sin(t) - 2*(1+t)*math.Cos(t) + cubic*math.Pow(exact(x, t), 3)
			})
			p.Integrate(weak.Dt(u).Add(weak.Pow(u, 3).Scale(cubic)).Sub(source).Mul(v).Add(k.Mul(laplace(u, v))))
			p.Dirichlet(u, weak.Named("xmax", "ymin"), exact)
			p.IntegrateOn(weak.Named("ymax"), k.Mul(weak.Cos(weak.Time())).Mul(v).Neg())
			initial := space.Interpolate(func(x fem.Point) float64 { return exact(x, 0) })
			for scheme, want := range map[timestep.Scheme]float64{timestep.ImplicitEuler: 1, timestep.BDF2: 2} {
				errorAt := func(step float64) float64 {
					u := last(t, p, timestep.Settings{Times: []float64{0, 0.319, 1}, Step: step, Scheme: scheme,
						Initial: initial})
					return distance(space, u, func(x fem.Point) float64 { return exact(x, 1) })
				}
				order := math.Log2(errorAt(0.02) / errorAt(0.01))
				t.Logf("%dD, cubic %v, scheme %d: order %.2f", dim, cubic, scheme, order)
				if !(math.Abs(order-want) < 0.1) {
					t.Errorf("want order %v", want)
				}
			}
		}
	}
}

func TestGroupsOfAGmshFile(t *testing.T) {
	space := fem.NewSpace(must(meshio.Read(folder+"/disk.msh")), fem.P2)
	exact := func(x fem.Point) float64 { return 1 - x[0]*x[0] - x[1]*x[1] }
	p := weak.New(space)
	u, v := p.State("u")
	p.Integrate(laplace(u, v).Sub(weak.InRegion("tissue").Scale(4).Mul(v)))
	p.Dirichlet(u, weak.Named("wall"), func(x fem.Point, _ float64) float64 { return exact(x) })
	if e := distance(space, last(t, p, timestep.Settings{}), exact); !(e < 1e-12) {
		t.Errorf("the error is %g", e)
	}
}

func TestRegionsConductInSeries(t *testing.T) {
	for dim := 2; dim <= 3; dim++ {
		space := halves(dim, 4, fem.P1)
		p := weak.New(space)
		u, v := p.State("u")
		p.Integrate(weak.InRegion("left").Add(weak.InRegion("right").Scale(3)).Mul(laplace(u, v)))
		p.Dirichlet(u, weak.Named("xmin", "xmax"), func(fem.Point, float64) float64 { return 1 })
		p.Dirichlet(u, weak.Named("xmin"), nil) // the later condition holds
		if e := distance(space, last(t, p, timestep.Settings{}),
			func(x fem.Point) float64 { return min(1.5*x[0], 0.5+0.5*x[0]) }); !(e < 1e-12) {
			t.Errorf("%dD: the error is %g", dim, e)
		}
	}
}

// On a lumped space, ∫(u − f)v = 0 gives the values of f at the nodes.
func TestEveryFunctionHasItsValue(t *testing.T) {
	space := unit(3, 3, fem.P1Lumped)
	position := weak.Position()
	x, y, z := position[0].Add(one), position[1], position[2]
	quadratic := fem.NewSpace(space.Mesh(), fem.P2)
	known := weak.Known(quadratic, quadratic.Interpolate(func(x fem.Point) float64 { return x[0] * x[2] }))
	for name, c := range map[string]struct {
		f    weak.Expr
		want func(x, y, z float64) float64
	}{
		"arithmetic": {x.Mul(y).Sub(z.Div(x)).Neg().Scale(3),
			func(x, y, z float64) float64 { return -3 * (x*y - z/x) }},
		"Exp, Log": {weak.Exp(y).Add(weak.Log(x)),
			func(x, y, _ float64) float64 { return math.Exp(y) + math.Log(x) }},
		"Sin, Cos": {weak.Sin(y).Add(weak.Cos(z)),
			func(_, y, z float64) float64 { return math.Sin(y) + math.Cos(z) }},
		"Sqrt, Tanh": {weak.Sqrt(x).Add(weak.Tanh(z)),
			func(x, _, z float64) float64 { return math.Sqrt(x) + math.Tanh(z) }},
		"Pow": {weak.Pow(x, -1.5).Add(weak.Pow(y, 3)),
			func(x, y, _ float64) float64 { return math.Pow(x, -1.5) + y*y*y }},
		"Max, Min": {weak.Max(y, z).Sub(weak.Min(y, z).Scale(2)),
			func(_, y, z float64) float64 { return max(y, z) - 2*min(y, z) }},
		"Abs": {weak.Abs(y.Sub(z)), func(_, y, z float64) float64 { return math.Abs(y - z) }},
		"IfPositive": {weak.IfPositive(y.Sub(weak.Const(0.5)), x, weak.Expr{}),
			func(x, y, _ float64) float64 { return x * math.Round(y) }},
		"Known": {known.Add(weak.Grad(known)[0]), func(x, _, z float64) float64 { return x * z }},
		"Vec": {weak.Grad(x.Mul(y)).Add(position).Sub(weak.Vec{2: one}.Mul(y)).Dot(weak.Vec{one, z, x}),
			func(x, y, z float64) float64 { return y + x - 1 + (x+y)*z + (z-y)*x }},
	} {
		p := weak.New(space)
		u, v := p.State("u")
		p.Integrate(u.Sub(c.f).Mul(v))
		want := space.Interpolate(func(x fem.Point) float64 { return c.want(x[0]+1, x[1], x[2]) })
		if !floats.EqualApprox(last(t, p, timestep.Settings{}), want, 1e-12) {
			t.Errorf("%s gives wrong values", name)
		}
	}
}

// A threshold has no derivative, yet the problem is not linear.
func TestAThresholdIsSolvedAsNonlinear(t *testing.T) {
	p := weak.New(unit(2, 2, fem.P1))
	u, v := p.State("u")
	p.Integrate(u.Sub(weak.IfPositive(u.Sub(weak.Const(0.5)), weak.Const(1.2), one)).Mul(v))
	if u := last(t, p, timestep.Settings{}); math.Abs(u[0]-1.2) > 1e-12 {
		t.Errorf("u = %v does not solve the equation; 1.2 does", u[0])
	}
}

// The couplings differ only near x = 5, and underflow to the same value near 0.
func TestALocalCouplingIsNotTakenForSymmetric(t *testing.T) {
	space := fem.NewSpace(must(fem.Box(fem.Point{4, 0}, fem.Point{6, 1}, 2, 1)), fem.P1Lumped)
	p := weak.New(space)
	u, v := p.State("u")
	w, q := p.State("w")
	g := weak.Exp(weak.Pow(weak.Position()[0].Sub(weak.Const(5)), 2).Scale(-100)).Scale(0.5)
	p.Integrate(u.Add(g.Mul(w)).Sub(one).Mul(v).Add(w.Sub(g.Mul(u)).Mul(q)))
	got := must(space.Evaluate(last(t, p, timestep.Settings{})[:space.NumNodes()], fem.Point{5, 0}))[0]
	if math.Abs(got-0.8) > 1e-12 {
		t.Errorf("u = %v, want 0.8", got)
	}
}
