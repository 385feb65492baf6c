package timestep

import (
	"context"
	"fmt"
	"slices"

	"github.com/pdefit/pdefit/internal/linalg/linear"
	"github.com/pdefit/pdefit/model"
	"gonum.org/v1/gonum/floats"
)

// action is one Hessian action in progress.
type action struct {
	*sensitivity
	v         []float64
	sweep     Sweep
	tolerance float64
	du        track
}

// Hessian runs the incremental forward and adjoint sweeps of the second-order
// adjoint method (Ghattas and Willcox, Acta Numerica 30, 2021).
func (a *sensitivity) Hessian(
	ctx context.Context, dst, v []float64, kind model.Curvature, second func(dst, du [][]float64) error,
) error {
	s := a.sol.solver
	if err := s.checkParameters("direction", v); err != nil {
		return err
	}
	if len(dst) != len(v) || kind != model.Full && kind != model.GaussNewton {
		return fmt.Errorf("%w: a Hessian action needs a destination of %d entries (not %d), "+
			"and the kind Full or GaussNewton",
			model.ErrInput, len(v), len(dst))
	}
	a.sol.inUse.RLock()
	defer a.sol.inUse.RUnlock()
	h := &action{a, v, a.sol.system.Sweep(v), s.settings.Tolerance, make(track, len(s.steps))}
	if s.settings.FastHessian {
		h.tolerance = max(h.tolerance, linear.SingleAccuracy)
	}
	defer func() { s.recycle(h.du...) }()
	if err := h.forward(ctx, kind); err != nil {
		return err
	}
	source := make([][]float64, len(a.source))
	for k := range source {
		source[k] = s.vector()[:s.size+s.layout.Readings]
	}
	defer s.recycle(source...)
	h.readIncrements()
	if err := second(source, s.reported(h.du)); err != nil {
		return err
	}
	h.pullIncrements(source, kind)
	clear(dst)
	if err := h.backward(ctx, dst, source, kind); err != nil {
		return err
	}
	h.sweep.Finish(dst)
	return checkDerivative(dst)
}

func (h *action) drop(n int) {
	h.sol.solver.recycle(h.du[n])
	h.du[n] = nil
}

func (h *action) forward(ctx context.Context, kind model.Curvature) error {
	s := h.sol.solver
	if s.settings.Times == nil {
		h.du[1] = s.vector()
		return h.solveTangent(ctx, h.du[1], s.zero(), h.sol.u[1], 1)
	}
	h.du[0] = s.vector()
	clear(h.du[0])
	if s.initial != nil {
		s.initial.Apply(h.du[0], h.v)
	}
	for _, seg := range s.segments {
		u, err := h.sol.states(ctx, seg)
		if err != nil {
			return err
		}
		for n := seg.first; n <= seg.last; n++ {
			if err := h.increment(ctx, u, n); err != nil {
				return err
			}
			if old := n - 2; old > 0 && s.steps[old].report < 0 && (kind == model.GaussNewton || !s.keeps(old)) {
				h.drop(old)
			}
		}
	}
	return nil
}

// increment computes du[n].
func (h *action) increment(ctx context.Context, u track, n int) error {
	s, st := h.sol.solver, &h.sol.solver.steps[n]
	last := h.du[n-1]
	if st.losses != nil {
		share, change := st.survival(s.size, h.sol.m, h.v)
		for i := range share {
			share[i] *= last[i] + change[i]*u[n-1][i]
		}
		last = share
	}
	h.du[n] = s.vector()
	s.history(h.du[n], -1, n, last, h.du)
	return h.solveTangent(ctx, h.du[n], h.du[n], u[n], n)
}

// solveTangent sets du to the increment of step n, whose state is u. The rate is
// the share of the earlier increments, and may be du itself.
func (h *action) solveTangent(ctx context.Context, du, rate, u []float64, n int) error {
	s := h.sol.solver
	rhs := s.vector()
	defer s.recycle(rhs)
	h.sweep.Tangent(rhs, u, rate, s.steps[n].t)
	eachPiece(len(rhs), func(_, lo, hi int) { floats.Scale(-1, rhs[lo:hi]) })
	return h.sol.solve(ctx, du, rhs, n, u, false, h.tolerance)
}

func (h *action) backward(ctx context.Context, dst []float64, source [][]float64, kind model.Curvature) error {
	s := h.sol.solver
	if s.settings.Times == nil {
		return h.backwardSteady(ctx, source[0][:s.size], kind)
	}
	back, scratch := h.sol.newReverse(h.sweep, source, h.tolerance), s.vector()
	defer back.release()
	defer s.recycle(scratch)
	var again *reverse // the adjoint itself, if it was not kept
	if h.p == nil {
		again = h.sol.newReverse(nil, h.source, s.settings.Tolerance)
		defer again.release()
	}
	for _, seg := range slices.Backward(s.segments) {
		u, err := h.sol.states(ctx, seg)
		for n := seg.first; n <= seg.last && err == nil && kind == model.Full; n++ {
			if h.du[n] == nil {
				err = h.increment(ctx, u, n)
			}
		}
		if err != nil {
			return err
		}
		for n := seg.last; n >= seg.first; n-- {
			var p []float64
			if kind == model.Full {
				if p, err = h.adjointAt(ctx, again, n, u[n]); err != nil {
					return err
				}
				h.sweep.Curvature(scratch, u[n], p, h.du[n], s.steps[n].t)
				subtract(back.next, back.next, scratch)
			}
			if err := back.step(ctx, n, u[n]); err != nil {
				return err
			}
			back.pullLosses(dst, n, u[n-1])
			if kind == model.Full && slices.ContainsFunc(s.steps[n].losses, func(l loss) bool { return l.Unknown }) {
				s.physics.Mass(scratch, p, true)
				h.sol.survive(scratch, n)
				h.curveLosses(dst, back.next, n, u[n-1], scratch)
			}
			h.drop(n)
		}
	}
	back.pullInitial(dst)
	return nil
}

// backwardSteady is backward for one step, with fewer passes over the state. It
// overwrites the source.
func (h *action) backwardSteady(ctx context.Context, source []float64, kind model.Curvature) error {
	s, u := h.sol.solver, h.sol.u[1]
	p := s.vector()
	defer s.recycle(p)
	if kind == model.Full {
		h.sweep.Curvature(p, u, h.p[1], h.du[1], 0)
	}
	eachPiece(len(source), func(_, lo, hi int) {
		floats.Scale(-1, source[lo:hi])
		if kind == model.Full {
			floats.Sub(source[lo:hi], p[lo:hi])
		}
	})
	if err := h.sol.solve(ctx, p, source, 1, u, true, h.tolerance); err != nil {
		return err
	}
	h.sweep.Pull(source, u, p, 0)
	return nil
}

// adjointAt returns the adjoint of step n, which is either kept or marched again.
func (h *action) adjointAt(ctx context.Context, again *reverse, n int, u []float64) ([]float64, error) {
	if again == nil {
		return h.p[n], nil
	}
	return again.p, again.step(ctx, n, u)
}

// curveLosses adds the second derivatives of the losses of step n to the result
// and to the next right-hand side. Pushed is last·S·Mᵀp.
func (h *action) curveLosses(dst, next []float64, n int, before, pushed []float64) {
	st := &h.sol.solver.steps[n]
	_, change := st.survival(len(next), h.sol.m, h.v)
	for i, q := range pushed {
		next[i] += change[i] * q
	}
	for _, l := range st.losses {
		if l.Unknown {
			strength := l.strength(h.sol.m)
			for i, q := range pushed {
				dst[l.Parameter] += l.rate(strength, i) * q * (h.du[n-1][i] + before[i]*(change[i]+h.v[l.Parameter]))
			}
		}
	}
}
