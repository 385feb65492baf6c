package coarse_test

import (
	"testing"

	"github.com/pdefit/pdefit/fem"
	"github.com/pdefit/pdefit/internal/assembly/coarse"
	"github.com/pdefit/pdefit/internal/testhelp/checktest"
	"github.com/pdefit/pdefit/internal/testhelp/reference"
	"github.com/pdefit/pdefit/model/tumor"
	"github.com/pdefit/pdefit/timestep"
)

func TestALiftedSolverHasTheRightDerivatives(t *testing.T) {
	lifted := func(space *fem.Space, _ bool, time timestep.Settings) (reference.Solver, error) {
		transfer := coarse.NewTransfer(space)
		time.Initial = transfer.AtVertices(time.Initial)
		inner, err := tumor.New(fem.NewSpace(space.Mesh(), fem.P1Lumped), tumor.Settings{}, time)
		return transfer.Lift(inner), err
	}
	for _, mesh := range []*fem.Mesh{
		reference.Must(fem.Box(fem.Point{-1, -1}, fem.Point{1, 1}, 5, 4)),
		reference.Must(fem.Box(fem.Point{-1, -1, -1}, fem.Point{1, 1, 1}, 3, 2, 2)),
	} {
		p := reference.New(fem.NewSpace(mesh, fem.P2), true, true, lifted)
		checktest.Derivatives(t, p.Model, p.Point)
	}
}
