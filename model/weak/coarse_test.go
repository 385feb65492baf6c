package weak_test

import (
	"math"
	"slices"
	"testing"

	"github.com/pdefit/pdefit/fem"
	"github.com/pdefit/pdefit/model/weak"
	"github.com/pdefit/pdefit/timestep"
	"gonum.org/v1/gonum/floats"
)

// exchange returns the solver of two species in time, with every kind of condition.
func exchange(space *fem.Space, time timestep.Settings) *timestep.Solver {
	p := weak.New(space)
	u, v := p.State("u")
	w, q := p.State("w")
	m, k := p.Field("m", fem.NewSpace(space.Mesh(), fem.P1)), p.Scalar("k")
	p.Integrate(weak.Dt(u).Add(u.Mul(w)).Mul(v).Add(weak.Exp(m).Mul(laplace(u, v))))
	p.Integrate(weak.Dt(w).Sub(u).Mul(q).Add(laplace(w, q)))
	p.IntegrateOn(weak.Named("ymax"), u.Sub(one).Mul(v))
	p.Dirichlet(u, weak.Named("xmin"), func(x fem.Point, t float64) float64 { return 1 + t*x[1]*(1-x[1]) })
	p.Fix(w, weak.Named("xmax"), weak.Exp(k))
	return must(p.Solver(time))
}

func TestALargeFormHasACheaperVersionWithAboutItsStates(t *testing.T) {
	if testing.Short() {
		t.Skip("needs a large mesh")
	}
	space := fem.NewSpace(must(fem.Box(fem.Point{}, fem.Point{1, 1}, 71, 71)), fem.P2)
	hump := space.Interpolate(func(x fem.Point) float64 { return 1 + math.Pow(math.Sin(math.Pi*x[0]), 2) })
	solver := exchange(space, timestep.Settings{Times: []float64{0, 0.2}, Step: 0.1, Initial: slices.Repeat(hump, 2)})
	cheap := must(solver.Coarsen())
	m := slices.Repeat([]float64{0.2}, solver.Dim())
	want, got := must(solver.Solve(t.Context(), m)).States(), must(cheap.Solve(t.Context(), m)).States()
	for k := range want.Values {
		if distance := floats.Distance(got.Values[k], want.Values[k], math.Inf(1)); distance > 5e-3 {
			t.Errorf("at time %g the states are up to %g apart", want.Times[k], distance)
		}
	}
	small := fem.NewSpace(must(fem.Box(fem.Point{}, fem.Point{1, 1}, 4, 4)), fem.P2)
	if must(exchange(small, timestep.Settings{Times: []float64{0, 0.2}, Step: 0.1}).Coarsen()) != nil {
		t.Error("a small form has a cheaper version")
	}
}
