package tumor_test

import (
	"math"
	"testing"

	"github.com/pdefit/pdefit/fem"
	"github.com/pdefit/pdefit/internal/testhelp/reference"
	"github.com/pdefit/pdefit/inverse"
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
