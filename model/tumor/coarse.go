package tumor

import (
	"slices"

	"github.com/pdefit/pdefit/fem"
	"github.com/pdefit/pdefit/internal/assembly/coarse"
	"github.com/pdefit/pdefit/model"
)

// Coarsen returns a much cheaper solver with the same parameters and about the same
// states, which guides Newton's method. It solves with P1Lumped. It is nil unless the
// space is P2, and large enough for that to pay.
func (s *Solver) Coarsen() (model.ForwardSolver, error) {
	if s.space == nil || s.space.Element() != fem.P2 || s.nodes < coarse.MinNodes {
		return nil, nil
	}
	transfer := coarse.NewTransfer(s.space)
	settings, time := s.settings, s.time
	time.Initial = transfer.AtVertices(time.Initial)
	time.Tolerance, time.FastHessian = max(time.Tolerance, coarse.Tolerance), true
	treatment := &settings.Treatment
	treatment.Radiotherapy.DoseMap = transfer.AtVertices(treatment.Radiotherapy.DoseMap)
	treatment.Resections = slices.Clone(treatment.Resections)
	for k, r := range treatment.Resections {
		treatment.Resections[k].Removed = transfer.AtVertices(r.Removed)
	}
	linear, err := New(fem.NewSpace(s.space.Mesh(), fem.P1Lumped), settings, time)
	if err != nil {
		return nil, err
	}
	return transfer.Lift(linear), nil
}
