package timestep

import (
	"fmt"

	"github.com/pdefit/pdefit/internal/assembly/extended"
	"github.com/pdefit/pdefit/internal/compute/par"
	"github.com/pdefit/pdefit/model"
)

// The readings y(u, m, t) of a weak form follow the state in each reported vector,
// so that a misfit sees them as part of it. Every vector of a solver has room for
// them past its length.

// readings returns that room.
func (s *Solver) readings(v []float64) []float64 { return v[s.size : s.size+s.layout.Readings] }

// withReadings returns the reported steps, if there are readings.
func (s *Solver) withReadings() []int {
	if s.layout.Readings == 0 {
		return nil
	}
	return s.reports
}

// read computes the readings of the reported states.
func (sol *solution) read() error {
	s := sol.solver
	for _, n := range s.withReadings() {
		y := s.readings(sol.u[n])
		sol.system.(extended.System).Read(y, sol.u[n], s.steps[n].t)
		if i := par.FirstNonFinite(y); i >= 0 {
			return fmt.Errorf("%w: reading %d is %v%s; check the observed expression", model.ErrSolve, i, y[i],
				s.when(n))
		}
	}
	return nil
}

// pullReadings returns the source of the adjoint with the readings' share carried
// over to the states, and gathers their share of the gradient.
func (sol *solution) pullReadings(sweep Sweep, source [][]float64) [][]float64 {
	s := sol.solver
	if s.layout.Readings == 0 {
		return source
	}
	pulled := make([][]float64, len(source))
	for k, n := range s.reports {
		pulled[k] = append([]float64(nil), source[k]...)
		sweep.(extended.Sweep).ReadPull(pulled[k][:s.size], sol.u[n], s.readings(source[k]), s.steps[n].t)
	}
	return pulled
}

// readIncrements computes the changes of the readings.
func (h *action) readIncrements() {
	s := h.sol.solver
	for _, n := range s.withReadings() {
		h.sweep.(extended.Sweep).ReadTangent(s.readings(h.du[n]), h.sol.u[n], h.du[n], s.steps[n].t)
	}
}

// pullIncrements is pullReadings for the incremental adjoint, in place.
func (h *action) pullIncrements(source [][]float64, kind model.Curvature) {
	s := h.sol.solver
	for k, n := range s.withReadings() {
		sweep, dst, u, t := h.sweep.(extended.Sweep), source[k][:s.size], h.sol.u[n], s.steps[n].t
		sweep.ReadPull(dst, u, s.readings(source[k]), t)
		if kind == model.Full {
			sweep.ReadCurvature(dst, u, s.readings(h.source[k]), h.du[n], t)
		}
	}
}
