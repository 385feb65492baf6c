package weak_test

import (
	"math"
	"slices"
	"testing"

	"github.com/pdefit/pdefit/fem"
	"github.com/pdefit/pdefit/model"
	"github.com/pdefit/pdefit/model/weak"
	"github.com/pdefit/pdefit/timestep"
)

// The Jacobians of a sweep are assembled and factored side by side if they fit, and else one by one.
func TestDerivativesDoNotDependOnHowManyStepsAreFactoredTogether(t *testing.T) {
	if testing.Short() {
		t.Skip("needs factors that are large enough for single precision")
	}
	mesh := must(fem.Box(fem.Point{}, fem.Point{1, 1}, 36, 36))
	space := fem.NewSpace(mesh, fem.P2)
	hump := space.Interpolate(func(x fem.Point) float64 { return math.Sin(math.Pi * x[0]) })
	derivatives := func(diffusivity float64, time timestep.Settings) (gradient, action, again []float64) {
		p := weak.New(space)
		u, v := p.State("u")
		d := weak.Exp(p.Field("m", fem.NewSpace(mesh, fem.P1))).Mul(weak.Const(diffusivity))
		p.Integrate(weak.Dt(u).Add(u.Mul(u).Mul(u)).Mul(v).Add(d.Mul(laplace(u, v))))
		p.Dirichlet(u, weak.Named("xmin"), func(x fem.Point, t float64) float64 { return t * x[1] })
		time.Times, time.Step, time.Scheme, time.Initial = []float64{0, 1.1}, 0.1, timestep.BDF2, hump
		time.Method = timestep.Direct
		solver := must(p.Solver(time))
		m := slices.Repeat([]float64{0.2}, solver.Dim())
		solution := must(solver.Solve(t.Context(), m))
		sensitivity := must(solver.SolveAdjoint(t.Context(), m, solution, [][]float64{hump, hump}))
		hessian := func() []float64 {
			dst := make([]float64, len(m))
			second := func(dst, du [][]float64) error { copy(dst[0], du[0]); copy(dst[1], du[1]); return nil }
			if err := sensitivity.(model.Incremental).Hessian(t.Context(), dst, m, model.Full, second); err != nil {
				t.Fatal(err)
			}
			return dst
		}
		gradient, action = make([]float64, len(m)), hessian()
		sensitivity.Gradient(gradient)
		solution.(model.Releaser).Release()
		return gradient, action, hessian()
	}
	for _, diffusivity := range []float64{0.01, 10} { // the second is too stiff to be factored in single precision
		wantGradient, wantAction, _ := derivatives(diffusivity, timestep.Settings{Memory: 1})
		for fast, tolerance := range map[bool]float64{false: 1e-9, true: 1e-5} {
			gradient, action, again := derivatives(diffusivity, timestep.Settings{FastHessian: fast})
			errors := []float64{
				relativeDistance(gradient, wantGradient), relativeDistance(action, wantAction),
				relativeDistance(again, wantAction),
			}
			if !(errors[0] < 1e-9 && errors[1] < tolerance && errors[2] < tolerance) {
				t.Errorf("D = %g, FastHessian %v: the gradient, an action and one after Release are off by %.1e",
					diffusivity, fast, errors)
			}
		}
	}
}
