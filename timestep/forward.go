package timestep

import (
	"context"
	"fmt"

	"github.com/pdefit/pdefit/internal/compute/par"
	"github.com/pdefit/pdefit/model"
	"gonum.org/v1/gonum/floats"
)

// Solve returns the states at the reported times. The solution is a
// [model.Releaser].
func (s *Solver) Solve(ctx context.Context, m []float64) (model.Solution, error) {
	return s.SolveNear(ctx, m, nil)
}

// SolveNear is Solve, started from the states and factors of an earlier solution
// of this solver. It ignores any other.
func (s *Solver) SolveNear(ctx context.Context, m []float64, near model.Solution) (model.Solution, error) {
	sol, err := s.solve(ctx, m, s.own(near))
	if err != nil {
		return nil, err
	}
	return sol, nil
}

func (s *Solver) own(candidate model.Solution) *solution {
	if sol, ok := candidate.(*solution); ok && sol.solver == s {
		return sol
	}
	return nil
}

func (s *Solver) checkParameters(what string, m []float64) error {
	if len(m) != s.Dim() {
		return fmt.Errorf("%w: the %s has %d entries, want %d; was it made for another mesh?",
			model.ErrInput, what, len(m), s.Dim())
	}
	if i := par.FirstNonFinite(m); i >= 0 {
		return fmt.Errorf("%w: entry %d of the %s is %v; every entry must be finite",
			model.ErrInput, i, what, m[i])
	}
	return nil
}

func (s *Solver) solve(ctx context.Context, m []float64, near *solution) (*solution, error) {
	if err := s.checkParameters("parameter vector", m); err != nil {
		return nil, err
	}
	sol := &solution{solver: s, m: par.Clone(m), u: make(track, len(s.steps)), slots: make([]slot, len(s.steps))}
	var err error
	if sol.system, err = s.physics.At(sol.m); err != nil {
		return nil, err
	}
	sol.u[0] = s.start
	if s.settings.Times != nil { // then it is reported, and may depend on m
		sol.u[0] = s.vector()
		eachPiece(s.size, func(_, lo, hi int) { copy(sol.u[0][lo:hi], s.start[lo:hi]) })
		if s.initial != nil {
			s.initial.AddProduct(sol.u[0], m)
		}
	}
	if near != nil {
		near.inUse.RLock()
		defer near.inUse.RUnlock()
		sol.typical.Store(near.typical.Load())
	}
	newton := sol.newNewton(near)
	defer newton.release()
	for n := 1; n < len(s.steps); n++ {
		if err := newton.advance(ctx, sol.u, n); err != nil {
			sol.Release()
			return nil, err
		}
		if old := n - lookBack; old > 0 && !s.keeps(old) {
			s.recycle(sol.u[old])
			sol.u[old] = nil
		}
	}
	if err := sol.read(); err != nil {
		sol.Release()
		return nil, err
	}
	return sol, nil
}

// history sets dst to a multiple of what the mass matrix multiplies on the right
// of step n, from the last two vectors of a track. The last comes after its losses.
func (s *Solver) history(dst []float64, factor float64, n int, last []float64, t track) {
	st := &s.steps[n]
	eachPiece(len(dst), func(_, lo, hi int) {
		floats.ScaleTo(dst[lo:hi], factor*st.last, last[lo:hi])
		if st.beforeLast != 0 {
			floats.AddScaled(dst[lo:hi], factor*st.beforeLast, t[n-2][lo:hi])
		}
	})
}

// subtract sets dst to a − b.
func subtract(dst, a, b []float64) {
	if len(dst) < 2*pieceSize { // without the closure, which would be allocated
		floats.SubTo(dst, a, b)
		return
	}
	eachPiece(len(dst), func(_, lo, hi int) { floats.SubTo(dst[lo:hi], a[lo:hi], b[lo:hi]) })
}
