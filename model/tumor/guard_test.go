package tumor_test

import (
	"errors"
	"math"
	"strings"
	"testing"

	"github.com/pdefit/pdefit/fem"
	"github.com/pdefit/pdefit/model"
	"github.com/pdefit/pdefit/model/tumor"
	"github.com/pdefit/pdefit/timestep"
)

// A square of tumor grows at 0.1 a day on cells of 2 mm.
func TestNegativeValuesThatGrowAreAnError(t *testing.T) {
	if testing.Short() {
		t.Skip("takes seconds")
	}
	mesh := must(fem.Box(fem.Point{-20, -20}, fem.Point{20, 20}, 20, 20))
	for _, c := range []struct {
		name                    string
		element                 fem.Element
		diffusivity, days, step float64
		refused                 bool
	}{
		{"P1", fem.P1, 0.001, 30, 1, true},
		{"P2", fem.P2, 0.001, 10, 1, true},
		{"P1, until it would blow up", fem.P1, 0.001, 100, 1, true},
		{"P2, with short steps", fem.P2, 0.01, 60, 0.25, true},
		{"lumped", fem.P1Lumped, 0.001, 100, 1, false},
		{"dips that diffusion fills", fem.P2, 0.1, 30, 0.25, false},
	} {
		t.Run(c.name, func(t *testing.T) {
			space := fem.NewSpace(mesh, c.element)
			square := space.Interpolate(func(x fem.Point) float64 {
				if max(math.Abs(x[0]), math.Abs(x[1])) < 5 {
					return 1
				}
				return 0
			})
			time := timestep.Settings{Times: []float64{0, c.days}, Step: c.step, Initial: square}
			solver := must(tumor.New(space, tumor.Settings{Plain: true, Constant: true}, time))
			_, err := solver.Solve(t.Context(), []float64{c.diffusivity, 0.1})
			if !c.refused {
				check(err)
				return
			}
			if !errors.Is(err, model.ErrSolve) || errors.Is(err, model.ErrStepTooLong) ||
				!strings.Contains(err.Error(), "lumped") || !strings.Contains(err.Error(), "finer mesh") {
				t.Errorf("got %v", err)
			}
		})
	}
}

func TestOtherCellsAreRefused(t *testing.T) {
	space := fem.NewSpace(must(fem.Box(fem.Point{}, fem.Point{1}, 4)), fem.P1)
	time := timestep.Settings{Times: []float64{0, 1}, Initial: make([]float64, space.NumNodes())}
	if _, err := tumor.New(space, tumor.Settings{}, time); !errors.Is(err, model.ErrInput) {
		t.Errorf("on intervals, got %v", err)
	}
}
