package weak_test

import (
	"fmt"
	"math"
	"runtime"
	"slices"
	"testing"

	"github.com/pdefit/pdefit/fem"
	"github.com/pdefit/pdefit/internal/testhelp/checktest"
	"github.com/pdefit/pdefit/model"
	"github.com/pdefit/pdefit/model/weak"
	"github.com/pdefit/pdefit/timestep"
	"gonum.org/v1/gonum/floats"
)

// meshOf returns the unit box in cells of a shape. Its quadrilaterals and hexahedra
// are bent inside, so that they are not affine.
func meshOf(shape fem.Shape, divisions int) *fem.Mesh {
	dim := map[fem.Shape]int{fem.Interval: 1, fem.Triangle: 2, fem.Quadrilateral: 2, fem.Tetrahedron: 3,
		fem.Hexahedron: 3}[shape]
	if shape.Simplex() {
		return unit(dim, divisions, fem.P1).Mesh()
	}
	grid := must(fem.Grid(fem.Point{}, fem.Point{1, 1, 1}, slices.Repeat([]int{divisions}, dim)...))
	data := fem.MeshData{Dim: dim, Shape: shape, Boundaries: map[string][]int{}}
	for v := range grid.NumVertices() {
		x := grid.Vertex(v)
		bump := x[0] * (1 - x[0]) * x[1] * (1 - x[1])
		data.Vertices = append(data.Vertices, fem.Point{x[0] + 0.8*bump, x[1] - 0.5*bump, x[2]})
	}
	for c := range grid.NumCells() {
		data.Cells = append(data.Cells, grid.Cell(c)...)
	}
	for _, name := range grid.BoundaryNames() {
		for _, f := range must(grid.NamedBoundary(name)) {
			data.Boundaries[name] = append(data.Boundaries[name], grid.FacetVertices(f)...)
		}
	}
	return must(fem.NewMesh(data))
}

var shapes = []fem.Shape{fem.Interval, fem.Triangle, fem.Quadrilateral, fem.Tetrahedron, fem.Hexahedron}

// hooke is the stress of a linear solid.
func hooke(u weak.Vec, mu, lambda weak.Expr) weak.Mat {
	return weak.VecGrad(u).Sym().Mul(mu.Scale(2)).Add(weak.Identity().Mul(lambda.Mul(weak.Div(u))))
}

// The load is the stress of a known displacement, as a term of the form.
func TestElasticityConvergesOnEveryShape(t *testing.T) {
	if testing.Short() {
		t.Skip("slow under the race detector")
	}
	x := weak.Position()
	exact := weak.Vec{weak.Sin(x[0].Scale(2).Add(x[1])), weak.Cos(x[0].Sub(x[2])), weak.Exp(x[1].Mul(x[2]))}
	for _, shape := range shapes {
		for _, e := range []fem.Element{fem.P1, fem.P2} {
			t.Run(fmt.Sprint(shape, " ", e), func(t *testing.T) {
				errorAt := func(divisions int) float64 {
					space := fem.NewSpace(meshOf(shape, divisions), e)
					p := weak.New(space)
					p.QuadratureDegree = 6
					u, v := p.VectorState("u", space)
					miss := u.Sub(exact)
					p.Integrate(hooke(miss, one, weak.Const(2)).Inner(weak.VecGrad(v)))
					p.IntegrateOn(weak.Named("xmax"), weak.Outer(weak.Normal(), weak.Normal()).MulVec(miss).Dot(v))
					p.FixVec(u, weak.Named("xmin"), exact)
					squared := p.ObserveIntegral(weak.Outer(miss, miss).Trace())
					return math.Sqrt(squared.Values(last(t, p, timestep.Settings{}))[0])
				}
				coarse := 8
				if meshOf(shape, 1).Dim() == 3 {
					coarse = 6 / e.Degree()
				}
				rate := math.Log2(errorAt(coarse) / errorAt(2*coarse))
				if want := float64(e.Degree() + 1); !(math.Abs(rate-want) < 0.35) {
					t.Errorf("the error falls as h^%.2f, want h^%v", rate, want)
				}
			})
		}
	}
}

// stokes states a flow with a known solution, enclosed so that a multiplier must fix
// the mean pressure. It returns the squared errors of the velocity and the pressure.
func stokes(mesh *fem.Mesh, pressureElement fem.Element, viscosity float64) (*weak.Problem, *weak.Readings) {
	x := weak.Position()
	flow := weak.Vec{weak.Sin(x[0]).Mul(weak.Cos(x[1])), weak.Cos(x[0]).Mul(weak.Sin(x[1])).Neg()}
	level := weak.Cos(x[0].Scale(math.Pi))
	quadratic := fem.NewSpace(mesh, fem.P2)
	p := weak.New(quadratic)
	u, v := p.VectorState("u", quadratic)
	pressure, q := p.StateIn("p", fem.NewSpace(mesh, pressureElement))
	mean, meanTest := p.NumberState("mean")
	miss, pressureMiss := u.Sub(flow), pressure.Scale(1/viscosity).Sub(level)
	p.Integrate(weak.VecGrad(miss).Inner(weak.VecGrad(v)).Sub(pressureMiss.Mul(weak.Div(v))).Scale(viscosity))
	p.Integrate(mean.Sub(weak.Div(u)).Mul(q).Add(pressure.Mul(meanTest)))
	p.FixVec(u, weak.Everywhere(), flow)
	return p, p.ObserveIntegral(miss.Dot(miss), pressureMiss.Mul(pressureMiss))
}

func TestStokesConverges(t *testing.T) {
	if testing.Short() {
		t.Skip("slow under the race detector")
	}
	for _, c := range []struct {
		name      string
		shape     fem.Shape
		pressure  fem.Element
		viscosity float64
		coarse    int
		rates     [2]float64
	}{
		{"Taylor-Hood triangles", fem.Triangle, fem.P1, 1, 8, [2]float64{3, 2}},
		{"Taylor-Hood quadrilaterals", fem.Quadrilateral, fem.P1, 1, 8, [2]float64{3, 2}},
		{"Taylor-Hood tetrahedra", fem.Tetrahedron, fem.P1, 1, 2, [2]float64{3, 2}},
		{"the viscosity of ice in SI units", fem.Triangle, fem.P1, 1e14, 8, [2]float64{3, 2}},
		{"the viscosity of air", fem.Triangle, fem.P1, 1e-5, 8, [2]float64{3, 2}},
		{"constant pressures", fem.Triangle, fem.P0, 1, 8, [2]float64{2, 1}},
	} {
		t.Run(c.name, func(t *testing.T) {
			var squares [2][]float64
			for k := range squares {
				p, misses := stokes(meshOf(c.shape, c.coarse<<k), c.pressure, c.viscosity)
				squares[k] = misses.Values(last(t, p, timestep.Settings{}))
			}
			for k, want := range c.rates {
				if rate := math.Log2(squares[0][k]/squares[1][k]) / 2; !(rate > want-0.25) {
					t.Errorf("error %d falls as h^%.2f, want h^%v", k, rate, want)
				}
			}
		})
	}
}

func TestSystemsWithKnownAnswers(t *testing.T) {
	x := weak.Position()
	for _, c := range []struct {
		name  string
		shape fem.Shape
		write func(p *weak.Problem, u, v weak.Expr) *weak.Readings
		want  []float64
	}{
		{"a point source on a string", fem.Interval, func(p *weak.Problem, u, v weak.Expr) *weak.Readings {
			p.PointSource(fem.Point{0.3}, v.Scale(2))
			p.Dirichlet(u, weak.Everywhere(), nil)
			return p.ObserveAt([]fem.Point{{0.1}, {0.75}}, u, weak.Grad(u)[0])
		}, []float64{0.14, 1.4, 0.15, -0.6}},
		{"a Neumann problem with its mean", fem.Triangle, func(p *weak.Problem, u, v weak.Expr) *weak.Readings {
			multiplier, test := p.NumberState("multiplier")
			p.Integrate(multiplier.Sub(weak.Const(3)).Mul(v).Add(u.Mul(test)))
			p.IntegrateOn(weak.Named("xmax"), v.Neg())
			return p.ObserveAt([]fem.Point{{1, 0.3}}, u, multiplier) // u = x²/2 − 1/6
		}, []float64{1.0 / 3, 4}},
		{"a Neumann problem held at a point", fem.Quadrilateral, func(p *weak.Problem, u, v weak.Expr) *weak.Readings {
			p.IntegrateOn(weak.Everywhere(), weak.Normal()[1].Mul(v).Neg())
			p.Fix(u, weak.AtPoint(fem.Point{0, 0.5}), weak.Const(2))
			return p.ObserveAt([]fem.Point{{0.7, 0.9}}, u)
		}, []float64{2.4}},
		{"the flux through a side", fem.Hexahedron, func(p *weak.Problem, u, v weak.Expr) *weak.Readings {
			p.Fix(u, weak.Everywhere(), x[0].Scale(3).Add(x[2]))
			return p.ObserveOn(weak.Named("xmin", "zmax"), weak.Grad(u).Dot(weak.Normal()))
		}, []float64{-2}},
		{"the later condition holds", fem.Triangle, func(p *weak.Problem, u, v weak.Expr) *weak.Readings {
			p.Dirichlet(u, weak.Named("xmin"), nil)
			p.Fix(u, weak.Named("ymin"), x[0].Add(one))
			p.Dirichlet(u, weak.Named("xmax"), nil)
			return p.ObserveAt([]fem.Point{{0, 0}, {1, 0}}, u)
		}, []float64{1, 0}},
		{"two electrodes", fem.Triangle, func(p *weak.Problem, u, v weak.Expr) *weak.Readings {
			p.Experiments = 2
			ground, groundTest := p.NumberState("ground")
			var voltages []weak.Expr
			for k, name := range []string{"xmin", "xmax"} {
				voltage, test := p.NumberState(name)
				current := weak.PerExperiment([]float64{1, -3}).Scale(float64(1 - 2*k))
				p.IntegrateOn(weak.Named(name), u.Sub(voltage).Mul(v.Sub(test)).Scale(4))
				p.Add(ground.Sub(current).Mul(test).Add(voltage.Mul(groundTest)))
				voltages = append(voltages, voltage)
			}
			return p.Observe(voltages...) // the resistance is 1 + 2/4
		}, []float64{0.75, -0.75, -2.25, 2.25}},
		{"crossed equations", fem.Triangle, func(p *weak.Problem, u, v weak.Expr) *weak.Readings {
			a, aTest := p.State("a") // with no diagonal: each is held by the other's test function
			b, bTest := p.State("b")
			p.Integrate(laplace(a, bTest).Add(laplace(b, aTest)).Sub(aTest.Scale(2)))
			p.Dirichlet(u, weak.Everywhere(), nil)
			p.Fix(a, weak.Named("xmin", "xmax"), x[0])
			p.Dirichlet(b, weak.Named("xmin", "xmax"), nil)
			return p.ObserveAt([]fem.Point{{0.2, 0.4}}, a, b)
		}, []float64{0.2, 0.16}},
	} {
		t.Run(c.name, func(t *testing.T) {
			divisions := 12
			if c.shape == fem.Hexahedron {
				divisions = 2
			}
			p := weak.New(fem.NewSpace(meshOf(c.shape, divisions), fem.P2))
			u, v := p.State("u")
			p.Integrate(laplace(u, v))
			readings := c.write(p, u, v)
			if got := readings.Values(last(t, p, timestep.Settings{})); !floats.EqualApprox(got, c.want, 1e-10) {
				t.Errorf("got %v, want %v", got, c.want)
			}
		})
	}
}

// systems have a vector u with its test function v, a field m and a scalar k. They
// are read at points that lie in every mesh.
var systems = map[string]func(p *weak.Problem, mesh *fem.Mesh, u, v weak.Vec, m, k weak.Expr){
	"every tensor operation": func(p *weak.Problem, _ *fem.Mesh, u, v weak.Vec, m, k weak.Expr) {
		f := weak.Identity().Add(weak.VecGrad(u))
		stress := f.MulMat(f.T()).Sub(f.Inverse().Sym()).Mul(weak.Exp(m)).Add(weak.Identity().Mul(weak.Log(f.Det())))
		stress = stress.Add(weak.Outer(u, u).Mul(k.Mul(f.Trace()))).Scale(2)
		spin := weak.Cross(u, weak.Vec{2: k})
		p.Integrate(stress.Inner(weak.VecGrad(v)).Add(f.MulVec(u).Add(spin).Dot(v)).Sub(v[0].Scale(0.3)))
		p.ObserveAt([]fem.Point{{0.3}, {0.8}}, stress.At(0, 0), weak.Div(u))
		p.ObserveOn(weak.Named("xmin"), stress.MulVec(weak.Normal())[0])
		p.ObserveIntegral(stress.Inner(stress))
	},
	"a pressure and a number": func(p *weak.Problem, mesh *fem.Mesh, u, v weak.Vec, m, k weak.Expr) {
		element := fem.P1
		if mesh.Shape() == fem.Hexahedron {
			element = fem.P0
		}
		pressure, q := p.StateIn("p", fem.NewSpace(mesh, element))
		slip, test := p.NumberState("slip")
		p.Integrate(hooke(u, weak.Exp(m.Add(weak.Sin(pressure).Scale(0.1))), one).Inner(weak.VecGrad(v)))
		p.Integrate(pressure.Mul(weak.Div(v)).Add(weak.Div(u).Sub(k).Mul(q)).Sub(v[0]))
		p.IntegrateOn(weak.Named("xmax"), u[0].Sub(slip).Mul(v[0].Sub(test)))
		p.Add(weak.Pow(slip, 3).Add(weak.Exp(k).Mul(slip)).Sub(one).Mul(test))
		p.Observe(slip.Mul(slip).Mul(k))
	},
	"unknown boundary values": func(p *weak.Problem, _ *fem.Mesh, u, v weak.Vec, m, k weak.Expr) {
		p.Integrate(hooke(u, weak.Exp(k), one).Inner(weak.VecGrad(v)).Add(weak.Pow(u[0], 3).Mul(v[0])))
		p.Fix(u[0], weak.Named("xmax"), weak.Exp(m.Mul(k)).Mul(weak.Cos(weak.Time())))
	},
	"one operator": func(p *weak.Problem, _ *fem.Mesh, u, v weak.Vec, m, k weak.Expr) {
		p.Experiments = 5
		p.Integrate(hooke(u, weak.Exp(m), one).Inner(weak.VecGrad(v)))
		p.Fix(u[0], weak.Named("xmax"), weak.PerExperiment([]float64{1, 0, 2, -1, 3}).Mul(weak.Exp(k)))
		for e := range p.Experiments {
			p.PointSource(fem.Point{0.1 + 0.2*float64(e)}, weak.InExperiment(e).Mul(weak.Exp(m.Add(k))).Mul(v[0]))
		}
		p.ObserveAt([]fem.Point{{0.45}}, weak.Exp(m).Mul(weak.Div(u)))
	},
	"two operators": func(p *weak.Problem, _ *fem.Mesh, u, v weak.Vec, m, k weak.Expr) {
		p.Experiments = 3
		inertia := weak.PerExperiment([]float64{20, 0.5, 20}).Mul(weak.Exp(k)).Mul(u.Dot(v))
		p.Integrate(hooke(u, weak.Exp(m), one).Inner(weak.VecGrad(v)).Sub(inertia))
		p.IntegrateOn(weak.Named("xmax"), weak.PerExperiment([]float64{1, 2, 3}).Mul(v[0]))
	},
	"nonlinear experiments": func(p *weak.Problem, mesh *fem.Mesh, u, v weak.Vec, m, k weak.Expr) {
		p.Experiments = 2
		cells, regions := p.Field("cells", fem.NewSpace(mesh, fem.P0)),
			p.Field("regions", fem.NewSpace(mesh, fem.PerRegion))
		p.Integrate(hooke(u, weak.Exp(m.Add(cells)), weak.Exp(regions)).Inner(weak.VecGrad(v)))
		p.PointSource(fem.Point{0.6},
			weak.PerExperiment([]float64{1, -2}).Sub(weak.Exp(k).Mul(weak.Pow(u[0], 3))).Mul(v[0]))
	},
}

func systemSolver(name string, shape fem.Shape, settings timestep.Settings) *timestep.Solver {
	mesh := meshOf(shape, 2)
	if mesh.Dim() == 3 {
		mesh = meshOf(shape, 1)
	}
	space := fem.NewSpace(mesh, fem.P2)
	if shape == fem.Hexahedron { // Q2 takes a second for each check here
		space = fem.NewSpace(mesh, fem.Q1)
	}
	p := weak.New(space)
	u, v := p.VectorState("u", space)
	m, k := p.Field("m", fem.NewSpace(mesh, fem.P1)), p.Scalar("k")
	p.FixVec(u, weak.Named("xmin"), weak.Vec{})
	systems[name](p, mesh, u, v, m, k)
	if settings.Times != nil {
		p.Integrate(weak.Dt(u[0]).Mul(v[0]))
		p.UnknownInitial(u[0])
	}
	return must(p.Solver(settings))
}

func TestDerivativesOfSystems(t *testing.T) {
	for name := range systems {
		for _, shape := range shapes {
			if testing.Short() && shape != fem.Interval {
				continue
			}
			t.Run(fmt.Sprint(name, " on ", shape), func(t *testing.T) {
				checkSolver(t, systemSolver(name, shape, timestep.Settings{}))
			})
		}
	}
	moving := timestep.Settings{Times: []float64{0, 0.2, 0.5}, Step: 0.1, Scheme: timestep.BDF2}
	cramped := moving
	cramped.Memory = 1
	for _, name := range []string{"a pressure and a number", "unknown boundary values", "one operator",
		"two operators"} {
		for how, settings := range map[string]timestep.Settings{"in time": moving, "with no memory": cramped} {
			if testing.Short() && name != "two operators" {
				continue
			}
			t.Run(name+" "+how, func(t *testing.T) { checkSolver(t, systemSolver(name, fem.Triangle, settings)) })
		}
	}
}

func TestExperimentsMatchSeparateSolves(t *testing.T) {
	space := unit(2, 6, fem.P2)
	loads := []float64{1, -2, 0.5, 3, 0, 7}
	for name, reactions := range map[string][]float64{
		"one operator":    {2, 2, 2, 2, 2, 2},
		"three operators": {2, -30, 2, 0, 2, 2},
	} {
		t.Run(name, func(t *testing.T) {
			write := func(experiments int, load, reaction weak.Expr) (*weak.Problem, weak.Expr) {
				p := weak.New(space)
				p.Experiments = experiments
				u, v := p.State("u")
				p.Integrate(laplace(u, v).Add(reaction.Mul(u).Sub(load).Mul(v)))
				p.Dirichlet(u, weak.Named("ymin"), func(x fem.Point, _ float64) float64 { return x[0] })
				return p, u
			}
			p, u := write(len(loads), weak.PerExperiment(loads), weak.PerExperiment(reactions))
			all := last(t, p, timestep.Settings{})
			for e := range loads {
				alone, _ := write(1, weak.Const(loads[e]), weak.Const(reactions[e]))
				if !floats.EqualApprox(p.StateValues(u, all, e), last(t, alone, timestep.Settings{}), 1e-11) {
					t.Errorf("experiment %d differs from its own solve", e)
				}
			}
		})
	}
}

func TestExperimentsDoNotDependOnTheNumberOfCores(t *testing.T) {
	gradient := func(cores int) []float64 {
		defer runtime.GOMAXPROCS(runtime.GOMAXPROCS(cores))
		solver := systemSolver("one operator", fem.Triangle, timestep.Settings{})
		m := checktest.Vector(1, solver.Dim(), 0.2)
		solution := must(solver.Solve(t.Context(), m))
		g := make([]float64, len(m))
		must(solver.SolveAdjoint(t.Context(), m, solution, solution.States().Values)).Gradient(g)
		return g
	}
	if !slices.Equal(gradient(1), gradient(4)) {
		t.Error("the gradients on one core and on four differ")
	}
}

// The lengths here, 9, 5 and 1, add up to three times the second.
func TestComponentsOfUnequalLength(t *testing.T) {
	mesh := meshOf(fem.Interval, 4)
	linear := fem.NewSpace(mesh, fem.P1)
	p := weak.New(fem.NewSpace(mesh, fem.P2))
	a, aTest := p.State("a")
	b, bTest := p.StateIn("b", linear)
	c, cTest := p.NumberState("c")
	p.Integrate(a.Mul(aTest).Add(b.Sub(weak.Const(2)).Mul(bTest)).Add(c.Mul(cTest)))
	states := must(must(p.Solver(timestep.Settings{})).Solve(t.Context(), nil)).States()
	cost := func(component int) (float64, error) {
		observation := model.Observation{Data: make([]float64, linear.NumNodes()), Component: component, Components: 3}
		return must(model.NewMisfit(observation)).Cost(states)
	}
	if got := must(cost(1)); math.Abs(got-10) > 1e-12 {
		t.Errorf("the misfit of b is %v, want 10", got)
	}
	_, err := cost(2)
	wantError(t, err, model.ErrInput, "component")
}
