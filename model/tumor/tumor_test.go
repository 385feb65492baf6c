package tumor_test

import (
	"context"
	"errors"
	"fmt"
	"math"
	"slices"
	"testing"

	"github.com/pdefit/pdefit/fem"
	"github.com/pdefit/pdefit/fem/meshio"
	"github.com/pdefit/pdefit/internal/testhelp/reference"
	"github.com/pdefit/pdefit/inverse"
	"github.com/pdefit/pdefit/model"
	"github.com/pdefit/pdefit/model/tumor"
	"github.com/pdefit/pdefit/timestep"
	"gonum.org/v1/gonum/floats"
)

const folder = "../../testdata/reference"

var elements = []fem.Element{fem.P1, fem.P1Lumped, fem.P2}

func must[T any](v T, err error) T { return reference.Must(v, err) }

// check stops a test whose own preparation failed.
func check(err error) {
	if err != nil {
		panic(err)
	}
}

// with returns the builder of a tumor solver whose settings are changed by edit.
func with(edit func(*tumor.Settings, *timestep.Settings)) reference.Build {
	return func(space *fem.Space, logarithms bool, time timestep.Settings) (reference.Solver, error) {
		settings := tumor.Settings{Plain: !logarithms}
		if edit != nil {
			edit(&settings, &time)
		}
		return tumor.New(space, settings, time)
	}
}

func cube(divisions ...int) *fem.Mesh {
	lo := fem.Point{-1, -1, float64(2 - len(divisions))}
	return must(fem.Box(lo, fem.Point{1, 1, 1}, divisions...))
}

func TestReferenceValues(t *testing.T) { reference.Check(t, folder, with(nil)) }

func checkDerivatives(t *testing.T, problem model.Model, m []float64) {
	t.Helper()
	for _, check := range []func(context.Context, model.Model, []float64, inverse.CheckSettings) (inverse.Check,
		error){inverse.CheckGradient, inverse.CheckHessian} {
		c, err := check(t.Context(), problem, m, inverse.CheckSettings{})
		if err != nil || c.Decades < 4 || math.Abs(c.Slope-1) > 0.1 {
			t.Errorf("%v\n%v", err, c)
		}
	}
}

func TestDerivativesFallWithSlopeOne(t *testing.T) {
	if testing.Short() {
		t.Skip("takes seconds")
	}
	for _, name := range []string{"disk", "ball"} {
		mesh := must(meshio.Read(folder + "/" + name + ".msh"))
		for _, e := range elements {
			for _, logarithms := range []bool{true, false} {
				t.Run(fmt.Sprint(name, ",", e, ",log=", logarithms), func(t *testing.T) {
					t.Parallel()
					p := reference.New(fem.NewSpace(mesh, e), logarithms, true, with(nil))
					checkDerivatives(t, p.Model, p.Point)
				})
			}
		}
	}
}

// outputs returns the cost, the gradient and both Hessian actions as vectors.
func outputs(t *testing.T, p reference.Problem) [][]float64 {
	point := must(p.Model.At(t.Context(), p.Point))
	out := [][]float64{{point.Cost().Total()}, slices.Clone(p.H), slices.Clone(p.H), slices.Clone(p.H)}
	check(point.Gradient(t.Context(), out[1]))
	check(point.(model.MisfitSecondOrder).MisfitHessian(t.Context(), out[2], p.H, model.Full))
	check(point.(model.MisfitSecondOrder).MisfitHessian(t.Context(), out[3], p.H, model.GaussNewton))
	return out
}

func compare(t *testing.T, what string, got, want [][]float64, firstOrder, secondOrder float64) {
	t.Helper()
	for k, tolerance := range []float64{firstOrder, firstOrder, secondOrder, secondOrder} {
		if e := floats.Distance(got[k], want[k], 2) / floats.Norm(want[k], 2); !(e <= tolerance) {
			t.Errorf("%s: the %s differs by %.2g, more than %g", what,
				[]string{"cost", "gradient", "Hessian", "Gauss-Newton Hessian"}[k], e, tolerance)
		}
	}
}

func TestSolverOptionsKeepTheAnswer(t *testing.T) {
	if testing.Short() {
		t.Skip("solves twenty problems on fine meshes")
	}
	for _, space := range []*fem.Space{fem.NewSpace(cube(36, 36), fem.P2),
		fem.NewSpace(cube(17, 17, 17), fem.P1Lumped)} {
		for _, scheme := range []timestep.Scheme{timestep.ImplicitEuler, timestep.BDF2} {
			run := func(edit func(*timestep.Settings)) [][]float64 {
				return outputs(t, reference.New(space, true, true, with(func(_ *tumor.Settings, s *timestep.Settings) {
					s.Scheme, s.Step = scheme, 0.09
					edit(s)
				})))
			}
			want := run(func(*timestep.Settings) {})
			compare(t, "no memory", run(func(s *timestep.Settings) { s.Memory = 1 }), want, 1e-9, 1e-9)
			compare(t, "direct", run(func(s *timestep.Settings) { s.Method = timestep.Direct }), want, 1e-9, 1e-9)
			compare(t, "iterative", run(func(s *timestep.Settings) { s.Method = timestep.Iterative }), want, 1e-9, 1e-9)
			compare(t, "fast Hessian", run(func(s *timestep.Settings) { s.FastHessian = true }), want, 1e-9, 1e-5)
		}
	}
}

func TestPointsDoNotDisturbEachOther(t *testing.T) {
	p := reference.New(fem.NewSpace(cube(12, 12), fem.P2), true, true, with(nil))
	ctx, gradient := t.Context(), func(point model.Point) []float64 {
		g := make([]float64, len(p.H))
		check(point.Gradient(t.Context(), g))
		return g
	}
	first := must(p.Model.At(ctx, p.Point))
	before := gradient(first)
	moved := floats.AddScaledTo(slices.Clone(p.H), p.Point, 0.2, p.H)
	near, cold := must(first.(model.Neighborhood).Near(ctx, moved)), must(p.Model.At(ctx, moved))
	if !floats.EqualApprox(gradient(near), gradient(cold), 1e-9) {
		t.Error("a warm start changes the gradient")
	}
	first.(model.Releaser).Release()
	if !slices.Equal(gradient(first), before) {
		t.Error("the first point's gradient has changed")
	}
	block, single := [][]float64{slices.Clone(p.H), slices.Clone(p.H)}, slices.Clone(p.H)
	check(model.HessianBlock(ctx, near, block, [][]float64{p.H, p.K}, model.Full))
	check(near.(model.SecondOrder).Hessian(ctx, single, p.K, model.Full))
	if !slices.Equal(block[1], single) {
		t.Error("a block of actions differs from a single one")
	}
}

func TestNewtonCountsStayFlatUnderRefinement(t *testing.T) {
	if testing.Short() {
		t.Skip("fits on four meshes")
	}
	mesh := must(meshio.Read(folder + "/disk.msh"))
	var steps, actions []int
	for range 4 {
		p := reference.New(fem.NewSpace(mesh, fem.P1), true, true, with(nil))
		fit := must(inverse.NewtonCG(t.Context(), p.Model, nil, inverse.NewtonSettings{}))
		steps, actions = append(steps, fit.Iterations), append(actions, fit.HessianActions)
		mesh = must(mesh.Refine())
	}
	t.Log("Newton steps", steps, "and Hessian actions", actions)
	for _, counts := range [][]int{steps, actions} {
		if lo, hi := slices.Min(counts), slices.Max(counts); hi > lo+1 && float64(hi) > 1.3*float64(lo) {
			t.Errorf("the counts %v are not flat", counts)
		}
	}
}

func TestBadInputIsAnError(t *testing.T) {
	space := fem.NewSpace(cube(4, 4), fem.P1)
	p := reference.New(space, true, true, with(nil))
	cancelled, cancel := context.WithCancel(t.Context())
	cancel()
	nan, fast := slices.Clone(p.Point), slices.Clone(p.Point)
	nan[3], fast[len(fast)-1] = math.NaN(), math.Log(8.1)
	for _, c := range []struct {
		ctx  context.Context
		m    []float64
		want error
	}{
		{t.Context(), nan, model.ErrInput},
		{t.Context(), p.Point[1:], model.ErrInput},
		{t.Context(), fast, model.ErrStepTooLong},
		{t.Context(), slices.Repeat([]float64{800}, len(nan)), model.ErrSolve},
		{cancelled, p.Point, context.Canceled},
	} {
		if _, err := p.Solver.Solve(c.ctx, c.m); !errors.Is(err, c.want) {
			t.Errorf("got %v, want %v", err, c.want)
		}
	}
	if _, err := must(p.Solver.(model.Refiner).Refine()).Solve(t.Context(), fast); err != nil {
		t.Errorf("half the step should do: %v", err)
	}
	u := make([]float64, space.NumNodes())
	for _, time := range []timestep.Settings{{Initial: u}, {Times: []float64{0, 1}},
		{Times: []float64{1, 0}, Initial: u}, {Times: []float64{0, 1}, Initial: u, Step: 1e-9}} {
		if _, err := tumor.New(space, tumor.Settings{}, time); !errors.Is(err, model.ErrInput) {
			t.Errorf("times %v and step %v gave %v", time.Times, time.Step, err)
		}
	}
}

func TestDice(t *testing.T) {
	a, b := []float64{0.9, 0.6, 0.5, 0}, []float64{1, 0, 0.7, 0.8}
	if d, v := tumor.Dice(a, b, 0.5), tumor.Volume(b, 0.5, 0.25); d != 0.4 || v != 0.75 {
		t.Errorf("Dice %v and volume %v, want 0.4 and 0.75", d, v)
	}
}
