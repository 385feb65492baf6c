package tumor_test

import (
	"math"
	"slices"
	"testing"

	"github.com/pdefit/pdefit/fem"
	"github.com/pdefit/pdefit/internal/testhelp/reference"
	"github.com/pdefit/pdefit/model"
	"github.com/pdefit/pdefit/model/tumor"
	"github.com/pdefit/pdefit/timestep"
	"gonum.org/v1/gonum/floats"
)

func plane() *fem.Mesh { return must(fem.Box(fem.Point{-6, -6}, fem.Point{6, 6}, 80, 80)) }

func TestCutoffWithAnIslandTensorsAndTreatment(t *testing.T) {
	whole := plane()
	mesh, _, err := whole.Submesh(func(c int) bool { return math.Abs(whole.Center(c)[0]-3) > 0.15 })
	if err != nil {
		t.Fatal(err)
	}
	space := fem.NewSpace(mesh, fem.P1Lumped)
	field := space.Interpolate(func(x fem.Point) float64 { return 0.5 + 0.4*math.Sin(x[0]+2*x[1]) })
	run := func(cutoff float64) [][]float64 {
		return outputs(t, reference.New(space, true, true, with(func(s *tumor.Settings, _ *timestep.Settings) {
			s.Cutoff, s.Tensor = cutoff, func(c int) fem.Tensor {
				return fem.Tensor{{0.5}, {1: 1.5 + math.Sin(mesh.Center(c)[0])}}
			}
			s.Treatment = tumor.Treatment{
				Radiotherapy: tumor.Radiotherapy{Fractions: []tumor.Dose{{Time: 0.3, Amount: 2}}, DoseMap: field,
					Alpha: tumor.Sensitivity{Value: 0.1}},
				Resections: []tumor.Resection{{Time: 0.6, Removed: field}},
			}
		})))
	}
	compare(t, "the window", run(1e-8), run(0), 1e-7, 1e-7)
}

func TestAdjointOutgrowsTheWindowOfAnotherPoint(t *testing.T) {
	space := fem.NewSpace(plane(), fem.P1Lumped)
	p := reference.New(space, true, true, with(func(s *tumor.Settings, _ *timestep.Settings) { s.Cutoff = 1e-8 }))
	m, source := slices.Clone(p.Point), slices.Repeat([][]float64{p.H[:space.NumNodes()]}, 3)
	floats.AddConst(2.5, m[:len(m)/2])
	gradient := func(forward model.Solution) []float64 {
		g := make([]float64, len(m))
		must(p.Solver.SolveAdjoint(t.Context(), m, forward, source)).Gradient(g)
		return g
	}
	if !floats.EqualApprox(gradient(must(p.Solver.Solve(t.Context(), p.Point))), gradient(nil), 1e-7) {
		t.Error("the solution at another point changes the gradient")
	}
}
