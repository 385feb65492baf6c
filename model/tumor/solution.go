package tumor

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/pdefit/pdefit/model"
)

// solution is that of one window, with its states extended to the whole mesh.
type solution struct {
	model.Series
	solver *Solver
	size   int // the index of its window
	window *window
	inner  model.Solution
}

func (s *solution) Release() { s.inner.(model.Releaser).Release() }

func (s *Solver) own(candidate model.Solution) *solution {
	if sol, ok := candidate.(*solution); ok && sol.solver == s {
		return sol
	}
	return nil
}

// SolveNear is Solve, started from an earlier solution of this solver.
func (s *Solver) SolveNear(ctx context.Context, m []float64, near model.Solution) (model.Solution, error) {
	if err := s.checkParameters(m); err != nil {
		return nil, err
	}
	m = s.clearance.extend(m)
	sol := &solution{solver: s}
	var hint model.Solution
	if previous := s.own(near); previous != nil {
		sol.size, hint = previous.size, previous.inner
	} else {
		sol.size = s.firstWindow(m)
	}
	for ; ; sol.size++ {
		var err error
		if sol.window, err = s.windows.build[sol.size](); err != nil {
			return nil, err
		}
		restricted := sol.window.parameters.restrict(m)
		sol.inner, err = sol.window.solver.SolveNear(ctx, restricted, hint)
		if errors.Is(err, errWindow) {
			continue
		}
		if err != nil {
			return nil, err
		}
		sol.Series = sol.inner.States()
		if err := sol.window.physics.checkDips(restricted, sol.Series); err != nil {
			sol.Release()
			return nil, err
		}
		sol.Values = sol.window.nodes.extendAll(sol.Values)
		return sol, nil
	}
}

// SolveAdjoint implements [model.Adjoint]; the result is a [model.Incremental].
// Given the solution of another solver, it first solves the problem itself.
func (s *Solver) SolveAdjoint(ctx context.Context, m []float64, forward model.Solution,
	source [][]float64) (model.Sensitivity, error) {
	if err := s.checkParameters(m); err != nil {
		return nil, err
	}
	if n := s.nodes; slices.ContainsFunc(source, func(v []float64) bool { return len(v) != n }) {
		return nil, fmt.Errorf("%w: each vector of the adjoint's source needs %d entries", model.ErrInput, n)
	}
	if sol := s.own(forward); sol != nil {
		// If it is the solution at other parameters, its window may be too small.
		if result, err := sol.adjoint(ctx, m, source); !errors.Is(err, errWindow) {
			return result, err
		}
	}
	forward, err := s.Solve(ctx, m)
	if err != nil {
		return nil, err
	}
	return s.own(forward).adjoint(ctx, m, source)
}

func (s *solution) adjoint(ctx context.Context, m []float64, source [][]float64) (model.Sensitivity, error) {
	w, clearance := s.window, s.solver.clearance
	result, err := w.solver.SolveAdjoint(ctx, w.parameters.restrict(clearance.extend(m)), s.inner,
		w.nodes.restrictAll(source))
	if err != nil {
		return nil, err
	}
	if w.nodes.index != nil {
		result = &sensitivity{w, result}
	}
	return clearance.chain(m, result), nil
}

// sensitivity carries derivatives between a window and the whole mesh.
type sensitivity struct {
	*window
	inner model.Sensitivity
}

func (s *sensitivity) Gradient(dst []float64) {
	g := make([]float64, s.solver.Dim())
	s.inner.Gradient(g)
	s.parameters.extend(dst, g)
}

func (s *sensitivity) Hessian(ctx context.Context, dst, v []float64, kind model.Curvature,
	second func(dst, du [][]float64) error) error {
	if err := checkDirection(dst, v, s.parameters.whole); err != nil {
		return err
	}
	action := make([]float64, s.solver.Dim())
	err := s.inner.(model.Incremental).Hessian(ctx, action, s.parameters.restrict(v), kind,
		func(dst, du [][]float64) error {
			whole := s.nodes.extendAll(du)
			if err := second(whole, s.nodes.extendAll(du)); err != nil {
				return err
			}
			for k, part := range s.nodes.restrictAll(whole) {
				copy(dst[k], part)
			}
			return nil
		})
	s.parameters.extend(dst, action)
	return err
}

func checkDirection(dst, v []float64, n int) error {
	if len(dst) != n || len(v) != n {
		return fmt.Errorf("%w: the direction has %d entries and the destination %d, want %d", model.ErrInput, len(v),
			len(dst), n)
	}
	return nil
}
