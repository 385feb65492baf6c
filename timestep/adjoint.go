package timestep

import (
	"context"
	"fmt"
	"slices"

	"github.com/pdefit/pdefit/internal/par"
	"github.com/pdefit/pdefit/model"
	"gonum.org/v1/gonum/floats"
)

// sensitivity is the adjoint trajectory of a solution.
type sensitivity struct {
	sol      *solution
	source   [][]float64
	p        track // nil if it does not fit the budget
	gradient []float64
}

func (a *sensitivity) Gradient(dst []float64) { copy(dst, a.gradient) }

// SolveAdjoint implements [model.Adjoint]; the result is a [model.Incremental].
// Given the solution of another solver, it first solves the problem itself.
func (s *Solver) SolveAdjoint(ctx context.Context, m []float64, forward model.Solution, source [][]float64) (model.Sensitivity, error) {
	sol := s.own(forward)
	if sol == nil || !slices.Equal(sol.m, m) {
		var err error
		if sol, err = s.solve(ctx, m, nil); err != nil {
			return nil, err
		}
	}
	if times := max(len(s.settings.Times), 1); len(source) != times || slices.ContainsFunc(source, func(v []float64) bool { return len(v) != s.size }) {
		return nil, fmt.Errorf("%w: the adjoint needs a source of %d vectors with %d entries each, shaped like the states", model.ErrInput, times, s.size)
	}
	sol.inUse.RLock()
	defer sol.inUse.RUnlock()
	a := &sensitivity{sol: sol, source: source, gradient: make([]float64, len(m))}
	if s.stride == len(s.steps) {
		a.p = make(track, len(s.steps))
	}
	sweep, back := sol.system.Sweep(nil), sol.newReverse(source, s.settings.Tolerance)
	defer back.release()
	for _, seg := range slices.Backward(s.segments()) {
		u, err := sol.states(ctx, seg)
		if err == nil {
			err = sol.prefetch(ctx, u, seg)
		}
		for n := seg.last; n >= seg.first && err == nil; n-- {
			if err = back.step(ctx, n, u[n]); err != nil {
				break
			}
			sweep.Pull(u[n], back.p, s.steps[n].t)
			back.pullLosses(a.gradient, n, u[n-1])
			if a.p != nil {
				a.p[n] = slices.Clone(back.p)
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
	return a, nil
}

func checkDerivative(g []float64) error {
	if i := par.FirstNonFinite(g); i >= 0 {
		return fmt.Errorf("%w: the derivative with respect to parameter %d is %v; is the integrand differentiable there?", model.ErrSolve, i, g[i])
	}
	return nil
}

// reverse marches an adjoint back in time.
type reverse struct {
	sol       *solution
	source    [][]float64
	tolerance float64
	p         []float64
	next      []float64 // right-hand side of the step to come, from the steps after it
	afterNext []float64
	pushed    []float64 // last·S·Mᵀp: what the latest step added to next
}

func (sol *solution) newReverse(source [][]float64, tolerance float64) *reverse {
	s := sol.solver
	r := &reverse{sol, source, tolerance, s.vector(), s.vector(), s.vector(), s.vector()}
	clear(r.next)
	clear(r.afterNext)
	return r
}

func (r *reverse) release() { r.sol.solver.recycle(r.p, r.next, r.afterNext, r.pushed) }

// step solves for p at step n, and prepares the steps before it.
func (r *reverse) step(ctx context.Context, n int, u []float64) error {
	s, st := r.sol.solver, &r.sol.solver.steps[n]
	if st.report >= 0 {
		floats.Sub(r.next, r.source[st.report])
	}
	if err := r.sol.solve(ctx, r.p, r.next, n, u, true, r.tolerance); err != nil || st.shift == 0 {
		return err
	}
	r.sol.push(r.pushed, n, r.p, func(massP []float64) {
		if s.settings.Scheme == BDF2 {
			copy(r.next, r.afterNext)
			floats.ScaleTo(r.afterNext, st.beforeLast, massP)
		} else {
			clear(r.next)
		}
	})
	floats.Add(r.next, r.pushed)
	return nil
}

// push sets dst to last·S·Mᵀp for step n, and shows Mᵀp to use on the way.
func (sol *solution) push(dst []float64, n int, p []float64, use func(massP []float64)) {
	s, st := sol.solver, &sol.solver.steps[n]
	s.physics.Mass(dst, p, true)
	use(dst)
	floats.Scale(st.last, dst)
	if st.losses != nil {
		share, _ := st.survival(s.size, sol.m, nil)
		floats.Mul(dst, share)
	}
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
		initial.AddTransposed(dst, floats.SubTo(r.next, r.source[0], r.next))
	}
}
