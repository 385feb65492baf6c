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
	rung   int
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
	sol := &solution{solver: s}
	var hint model.Solution
	if previous := s.own(near); previous != nil {
		sol.rung, hint = previous.rung, previous.inner
	} else {
		sol.rung = s.firstRung(m)
	}
	for ; ; sol.rung++ {
		var err error
		if sol.window, err = s.ladder.windows[sol.rung](); err != nil {
			return nil, err
		}
		sol.inner, err = sol.window.solver.SolveNear(ctx, sol.window.parameters.restrict(m), hint)
		if err == nil {
			sol.Series = sol.inner.States()
			sol.Values = sol.window.nodes.extendAll(sol.Values)
			return sol, nil
		} else if !errors.Is(err, errWindow) {
			return nil, err
		}
	}
}

// SolveAdjoint implements [model.Adjoint]; the result is a [model.Incremental].
// Given the solution of another solver, it first solves the problem itself.
func (s *Solver) SolveAdjoint(ctx context.Context, m []float64, forward model.Solution, source [][]float64) (model.Sensitivity, error) {
	if err := s.checkParameters(m); err != nil {
		return nil, err
	}
	if n := s.space.NumNodes(); slices.ContainsFunc(source, func(v []float64) bool { return len(v) != n }) {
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
	w := s.window
	inner, err := w.solver.SolveAdjoint(ctx, w.parameters.restrict(m), s.inner, w.nodes.restrictAll(source))
	if err != nil || w.nodes.index == nil {
		return inner, err
	}
	return &sensitivity{w, inner}, nil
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

func (s *sensitivity) Hessian(ctx context.Context, dst, v []float64, kind model.Curvature, second func(dst, du [][]float64) error) error {
	if n := s.parameters.whole; len(dst) != n || len(v) != n {
		return fmt.Errorf("%w: the direction has %d entries and the destination %d, want %d", model.ErrInput, len(v), len(dst), n)
	}
	action := make([]float64, s.solver.Dim())
	err := s.inner.(model.Incremental).Hessian(ctx, action, s.parameters.restrict(v), kind, func(dst, du [][]float64) error {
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
