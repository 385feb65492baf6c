package tumor_test

import (
	"math"
	"slices"
	"testing"

	"github.com/pdefit/pdefit/fem"
	"github.com/pdefit/pdefit/internal/testhelp/reference"
	"github.com/pdefit/pdefit/inverse"
	"github.com/pdefit/pdefit/model"
	"github.com/pdefit/pdefit/model/tumor"
	"github.com/pdefit/pdefit/timestep"
)

func TestAGuideSavesWorkAndKeepsTheAnswer(t *testing.T) {
	if testing.Short() {
		t.Skip("fits four times")
	}
	mesh := cube(24, 24)
	fine := reference.New(fem.NewSpace(mesh, fem.P2), true, true, with(nil))
	fit := func(edit func(*tumor.Settings, *timestep.Settings)) inverse.Result {
		guide := reference.New(fem.NewSpace(mesh, fem.P1Lumped), true, true, with(edit))
		return must(inverse.NewtonCG(t.Context(), fine.Model, nil, inverse.NewtonSettings{Guide: guide.Model}))
	}
	plain, guided := must(inverse.NewtonCG(t.Context(), fine.Model, nil, inverse.NewtonSettings{})), fit(nil)
	if guided.Iterations >= plain.Iterations || guided.HessianActions >= plain.HessianActions {
		t.Errorf("%d steps and %d actions with the guide, %d and %d without", guided.Iterations, guided.HessianActions,
			plain.Iterations, plain.HessianActions)
	}
	for name, result := range map[string]inverse.Result{
		"good":       guided,
		"unsolvable": fit(func(s *tumor.Settings, _ *timestep.Settings) { s.MaxStepGrowth = 0.01 }),
		"misleading": fit(func(_ *tumor.Settings, s *timestep.Settings) { s.Initial[len(s.Initial)/2] = 40 }),
	} {
		if math.Abs(result.Cost.Total()/plain.Cost.Total()-1) > 1e-9 ||
			result.InitialGradientNorm != plain.InitialGradientNorm {
			t.Errorf("%s guide: cost %v, want %v", name, result.Cost.Total(), plain.Cost.Total())
		}
	}
}

func TestAGuidedFitResumesAsIfUnbroken(t *testing.T) {
	if testing.Short() {
		t.Skip("fits several times")
	}
	mesh := cube(20, 20)
	fine := reference.New(fem.NewSpace(mesh, fem.P2), true, true, with(nil)).Model
	guide := reference.New(fem.NewSpace(mesh, fem.P1Lumped), true, true, with(nil)).Model
	var checkpoints []*inverse.Checkpoint
	whole := must(inverse.NewtonCG(t.Context(), fine, nil, inverse.NewtonSettings{
		Guide:    guide,
		Progress: func(it inverse.Iteration) error { checkpoints = append(checkpoints, it.Checkpoint); return nil },
	}))
	if len(checkpoints) < 3 {
		t.Fatalf("%d checkpoints cannot test a step that the guide preconditions", len(checkpoints))
	}
	for k, c := range checkpoints {
		resumed := must(inverse.NewtonCG(t.Context(), fine, nil, inverse.NewtonSettings{Guide: guide, Resume: c}))
		if resumed.Iterations != whole.Iterations || math.Abs(resumed.Cost.Total()/whole.Cost.Total()-1) > 1e-10 {
			t.Errorf("from checkpoint %d: %d steps to the cost %v, want %d to %v", k, resumed.Iterations,
				resumed.Cost.Total(), whole.Iterations, whole.Cost.Total())
		}
	}
}

// embedding stands for a user's solver that replaces some methods of the one it embeds.
type embedding struct{ *tumor.Solver }

func TestALargeQuadraticSolverGuidesItself(t *testing.T) {
	if testing.Short() {
		t.Skip("needs a large mesh")
	}
	treated := func(s *tumor.Settings, time *timestep.Settings) {
		half := slices.Repeat([]float64{0.5}, len(time.Initial))
		s.Treatment.Radiotherapy = tumor.Radiotherapy{Fractions: []tumor.Dose{{Time: 0.25, Amount: 2}},
			Alpha: tumor.Sensitivity{Value: 0.05}, AlphaBeta: 10, DoseMap: half}
		s.Treatment.Resections = []tumor.Resection{{Time: 0.75, Removed: half}}
	}
	space := fem.NewSpace(cube(71, 71), fem.P2)
	own := reference.New(space, true, true, with(treated))
	embedded := reference.New(space, true, true,
		func(space *fem.Space, logarithms bool, time timestep.Settings) (reference.Solver, error) {
			solver, err := with(treated)(space, logarithms, time)
			return &embedding{solver.(*tumor.Solver)}, err
		})
	type guided interface{ Guide() model.Model }
	if embedded.Model.(guided).Guide() != nil {
		t.Error("a solver that embeds another must not be guided by that one's cheaper version")
	}
	small := reference.New(fem.NewSpace(cube(8, 8), fem.P2), true, true, with(nil))
	if small.Model.(guided).Guide() != nil {
		t.Error("a small solver has a cheaper version")
	}
	cost := func(problem model.Model) float64 { return must(problem.At(t.Context(), own.Point)).Cost().Misfit }
	if rough, fine := cost(own.Model.(guided).Guide()), cost(own.Model); math.Abs(rough/fine-1) > 0.01 {
		t.Errorf("the guide's misfit is %v, and the model's %v", rough, fine)
	}
	quick := must(inverse.NewtonCG(t.Context(), own.Model, nil, inverse.NewtonSettings{}))
	plain := must(inverse.NewtonCG(t.Context(), embedded.Model, nil, inverse.NewtonSettings{}))
	if 2*quick.HessianActions > plain.HessianActions || math.Abs(quick.Cost.Total()/plain.Cost.Total()-1) > 1e-9 {
		t.Errorf("%d actions to the cost %v with the guide, and %d to %v without", quick.HessianActions,
			quick.Cost.Total(), plain.HessianActions, plain.Cost.Total())
	}
}
