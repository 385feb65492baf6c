package timestep

import (
	"context"
	"fmt"
	"slices"

	"github.com/pdefit/pdefit/internal/compute/par"
	"github.com/pdefit/pdefit/model"
	"gonum.org/v1/gonum/floats"
)

// sensitivity is the adjoint trajectory of a solution.
type sensitivity struct {
	sol      *solution
	source   [][]float64
	p        track // nil if it does not fit the budget, or has been handed back
	gradient []float64
}

func (a *sensitivity) Gradient(dst []float64) { copy(dst, a.gradient) }

// SolveAdjoint implements [model.Adjoint]; the result is a [model.Incremental].
// Given the solution of another solver, it first solves the problem itself.
func (s *Solver) SolveAdjoint(
	ctx context.Context, m []float64, forward model.Solution, source [][]float64,
) (model.Sensitivity, error) {
	sol := s.own(forward)
	if sol == nil || !slices.Equal(sol.m, m) {
		var err error
		if sol, err = s.solve(ctx, m, nil); err != nil {
			return nil, err
		}
	}
	size := s.size + s.layout.Readings
	if len(source) != len(s.times) || slices.ContainsFunc(source, func(v []float64) bool { return len(v) != size }) {
		return nil, fmt.Errorf("%w: the adjoint needs a source of %d vectors with %d entries each, "+
			"shaped like the states",
			model.ErrInput, len(s.times), size)
	}
	sol.inUse.RLock()
	defer sol.inUse.RUnlock()
	sweep := sol.system.Sweep(nil)
	a := &sensitivity{sol: sol, source: sol.pullReadings(sweep, source), gradient: make([]float64, len(m))}
	if s.stride == len(s.steps) {
		a.p = make(track, len(s.steps))
	}
	back := sol.newReverse(sweep, a.source, s.settings.Tolerance)
	defer back.release()
	for _, seg := range slices.Backward(s.segments) {
		u, err := sol.states(ctx, seg)
		if err == nil {
			err = sol.prefetch(ctx, u, seg)
		}
		for n := seg.last; n >= seg.first && err == nil; n-- {
			if err = back.step(ctx, n, u[n]); err != nil {
				break
			}
			back.pullLosses(a.gradient, n, u[n-1])
			if a.p != nil {
				a.p[n], back.p = back.p, s.vector()
			}
		}
		if err != nil {
			return nil, err
		}
	}
	sweep.Finish(a.gradient)
	back.pullInitial(a.gradient)
	if err := checkDerivative(a.gradient); err != nil {
		return nil, err
	}
	sol.latest.Store(a)
	return a, nil
}

func checkDerivative(g []float64) error {
	if i := par.FirstNonFinite(g); i >= 0 {
		return fmt.Errorf("%w: the derivative with respect to parameter %d is %v; "+
			"is the integrand differentiable there?",
			model.ErrSolve, i, g[i])
	}
	return nil
}

// reverse marches an adjoint back in time.
type reverse struct {
	sol       *solution
	sweep     Sweep // gathers each step's share of the gradient, unless nil
	source    [][]float64
	tolerance float64
	p         []float64
	next      []float64 // right-hand side of the step to come, from the steps after it
	afterNext []float64
	pushed    []float64 // Mᵀp; after a step with losses, last·S·Mᵀp
}

func (sol *solution) newReverse(sweep Sweep, source [][]float64, tolerance float64) *reverse {
	s := sol.solver
	r := &reverse{sol: sol, sweep: sweep, source: source, tolerance: tolerance}
	r.p, r.next, r.pushed = s.vector(), s.vector(), s.vector()
	clear(r.next)
	if s.settings.Scheme == BDF2 {
		r.afterNext = s.vector()
		clear(r.afterNext)
	}
	return r
}

func (r *reverse) release() { r.sol.solver.recycle(r.p, r.next, r.afterNext, r.pushed) }

// step solves for p at step n, and prepares the steps before it.
func (r *reverse) step(ctx context.Context, n int, u []float64) error {
	s, st := r.sol.solver, &r.sol.solver.steps[n]
	if st.report >= 0 {
		subtract(r.next, r.next, r.source[st.report][:s.size])
	}
	if err := r.sol.solve(ctx, r.p, r.next, n, u, true, r.tolerance); err != nil {
		return err
	}
	if r.sweep != nil {
		r.sweep.Pull(r.pushed, u, r.p, st.t)
	} else if st.shift != 0 {
		s.physics.Mass(r.pushed, r.p, true)
	}
	if st.shift == 0 { // a steady problem has no step before this one
		return nil
	}
	weight := st.last
	if st.losses != nil { // an Euler step
		r.sol.survive(r.pushed, n)
		weight = 1
	}
	eachPiece(len(r.next), func(_, lo, hi int) {
		floats.ScaleTo(r.next[lo:hi], weight, r.pushed[lo:hi])
		if s.settings.Scheme == BDF2 {
			floats.Add(r.next[lo:hi], r.afterNext[lo:hi])
			floats.ScaleTo(r.afterNext[lo:hi], st.beforeLast, r.pushed[lo:hi])
		}
	})
	return nil
}

// survive multiplies v by last·S of step n.
func (sol *solution) survive(v []float64, n int) {
	st := &sol.solver.steps[n]
	share, _ := st.survival(len(v), sol.m, nil)
	floats.Mul(v, share)
	floats.Scale(st.last, v)
}

// pullLosses adds the derivatives with respect to the unknown losses of step n.
func (r *reverse) pullLosses(dst []float64, n int, before []float64) {
	for _, l := range r.sol.solver.steps[n].losses {
		if l.Unknown {
			strength := l.strength(r.sol.m)
			for i, q := range r.pushed {
				dst[l.Parameter] += l.rate(strength, i) * q * before[i]
			}
		}
	}
}

// pullInitial adds the derivative that passes through the initial state.
func (r *reverse) pullInitial(dst []float64) {
	if initial := r.sol.solver.initial; initial != nil {
		initial.AddTransposed(dst, floats.SubTo(r.next, r.source[0][:len(r.next)], r.next))
	}
}
