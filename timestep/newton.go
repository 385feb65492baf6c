package timestep

import (
	"context"
	"errors"
	"fmt"
	"math"

	"github.com/pdefit/pdefit/internal/compute/par"
	"github.com/pdefit/pdefit/internal/linalg/linear"
	"github.com/pdefit/pdefit/model"
	"gonum.org/v1/gonum/floats"
)

// lookBack is the most earlier states that a step reads.
const lookBack = 3

// loose is the tolerance of the linear solves within a nonlinear one.
const loose = 1e-4

// newton solves the steps of one trajectory, in order.
type newton struct {
	sol, near *solution
	n         int
	rhs, r, d []float64

	stale      *linear.Solver // a factor from an earlier step
	staleShift float64
	farFrom    bool // the factors of near proved poor
}

func (sol *solution) newNewton(near *solution) *newton {
	s := sol.solver
	return &newton{sol: sol, near: near, rhs: s.vector(), r: s.vector(), d: s.vector()}
}

func (nw *newton) release() {
	nw.sol.solver.recycle(nw.rhs, nw.r, nw.d)
	nw.dropFactor()
}

func (nw *newton) dropFactor() {
	if nw.stale != nil {
		nw.stale.Release()
		nw.stale = nil
	}
}

// advance computes u[n] from the states before it.
func (nw *newton) advance(ctx context.Context, u track, n int) error {
	s, st := nw.sol.solver, &nw.sol.solver.steps[n]
	nw.n = n
	last := u[n-1]
	if st.losses != nil {
		last, _ = st.survival(s.size, nw.sol.m, nil)
		floats.Mul(last, u[n-1])
	}
	admit := func(x []float64) error {
		if guard, ok := nw.sol.system.(Guard); ok {
			return guard.Admit(x, st.shift)
		}
		return nil
	}
	if n == 1 || st.shift < 0.99*s.steps[n-1].shift {
		if err := admit(last); err != nil {
			return err
		}
	}
	if st.shift == 0 {
		clear(nw.rhs)
	} else {
		s.history(nw.r, 1, n, last, u)
		s.physics.Mass(nw.rhs, nw.r, false)
	}
	x := s.vector()
	u[n] = x
	if s.structure.Linear {
		copy(x, last)
		return errors.Join(nw.solveLinear(ctx, x), admit(x))
	}
	if nw.predict(x, last, u) {
		if nw.solveFast(ctx, x) && admit(x) == nil {
			return nil
		}
		nw.dropFactor()
	}
	// The previous state is the start that leads to the right root.
	copy(x, last)
	if err := nw.solveDamped(ctx, x); err != nil {
		return err
	}
	return admit(x)
}

// predict extrapolates the trajectory, or its difference from the nearby one. It
// returns false if it has nothing to go by.
func (nw *newton) predict(x, last []float64, u track) bool {
	steps, n := nw.sol.solver.steps, nw.n
	guided := nw.near != nil && nw.near.u[n] != nil && nw.near.u[n-1] != nil
	if steps[n].shift == 0 {
		if guided {
			copy(x, nw.near.u[n])
		}
		return guided
	}
	if steps[n].losses != nil && !guided {
		copy(x, last)
		return true
	}
	points := 1
	for ; points < lookBack; points++ {
		// The initial state may be rough, and a loss breaks the trend.
		k := n - points - 1
		if k < 1 || u[k] == nil || guided && nw.near.u[k] == nil || !guided && steps[k+1].losses != nil || steps[n].t-steps[n-1].t > 2.5*(steps[k+1].t-steps[k].t) {
			break
		}
	}
	if clear(x); guided {
		copy(x, nw.near.u[n])
	}
	for i := n - points; i < n; i++ {
		weight := 1.0
		for j := n - points; j < n; j++ {
			if j != i {
				weight *= (steps[n].t - steps[j].t) / (steps[i].t - steps[j].t)
			}
		}
		floats.AddScaled(x, weight, u[i])
		if guided {
			floats.AddScaled(x, -weight, nw.near.u[i])
		}
	}
	return true
}

// residual imposes the fixed values on x, and sets r to the residual of the step.
func (nw *newton) residual(x []float64) error {
	s, st := nw.sol.solver, &nw.sol.solver.steps[nw.n]
	if s.structure.Impose != nil {
		s.structure.Impose(x, st.t)
	}
	nw.sol.system.Residual(nw.r, x, st.t, st.shift)
	subtract(nw.r, nw.r, nw.rhs)
	s.mask(nw.r)
	if i := par.FirstNonFinite(nw.r); i >= 0 {
		return fmt.Errorf("%w: the residual is %v at %s%s; check the integrand and the boundary values there", model.ErrSolve, nw.r[i], s.place(i), s.when(nw.n))
	}
	return nil
}

func (nw *newton) solveLinear(ctx context.Context, x []float64) error {
	if err := nw.residual(x); err != nil {
		return err
	}
	err := nw.sol.solve(ctx, nw.d, nw.r, nw.n, x, false, nw.sol.solver.settings.Tolerance)
	floats.Sub(x, nw.d)
	return err
}

// solveFast iterates from a good guess with whatever factor is at hand, and
// factors again only when that converges slowly.
func (nw *newton) solveFast(ctx context.Context, x []float64) bool {
	// A factorization costs about as much as this many iterations.
	const patience = 10
	if factor := nw.nearFactor(); factor != nil {
		count, ok := nw.solveChord(ctx, x, factor)
		if nw.farFrom = !ok || count > patience+2; ok {
			return true
		}
	}
	shift := nw.sol.solver.steps[nw.n].shift
	if math.Abs(shift-nw.staleShift) > 0.2*shift {
		nw.dropFactor()
	}
	for range 2 {
		if nw.stale == nil {
			var err error
			if nw.stale, err = nw.sol.prepare(nw.n, x); err != nil {
				return false
			}
			nw.staleShift = shift
		}
		// An iterative solver is cheap to prepare, so each step gets its own.
		count, ok := nw.solveChord(ctx, x, nw.stale)
		if !ok || count > patience-2 || !nw.stale.Factored() {
			nw.dropFactor()
		}
		if ok {
			return true
		}
	}
	return false
}

func (nw *newton) nearFactor() *linear.Solver {
	if nw.near == nil || nw.farFrom {
		return nil
	}
	slot := &nw.near.slots[nw.n]
	slot.mu.Lock()
	defer slot.mu.Unlock()
	if slot.solver == nil || !slot.solver.Factored() {
		return nil
	}
	return slot.solver
}

// converged judges the error that is left after an update of the given size,
// from the rate at which the updates shrink.
func (nw *newton) converged(size, rate, scale float64) bool {
	return size*min(1, 2*rate) <= nw.sol.solver.settings.Tolerance*scale
}

// solveChord is the chord method, with Anderson acceleration.
func (nw *newton) solveChord(ctx context.Context, x []float64, factor *linear.Solver) (count int, ok bool) {
	s := nw.sol.solver
	mixer := newAnderson(s)
	defer mixer.release(s)
	scale, previous := par.MaxAbs(x), 0.0
	for count = 1; count <= 25; count++ {
		if ctx.Err() != nil || nw.residual(x) != nil || factor.Solve(ctx, nw.d, nw.r, false, loose) != nil {
			break
		}
		size := mixer.update(x, nw.d)
		rate := 1.0
		if count > 1 {
			rate = max(size/previous, loose)
		}
		if nw.converged(size, rate, scale) {
			return count, true
		}
		if !(size <= 2*scale) || count > 2 && rate > 0.4 {
			break
		}
		previous = size
	}
	return count, false
}

// solveDamped is Newton's method with a line search on the residual.
func (nw *newton) solveDamped(ctx context.Context, x []float64) error {
	s := nw.sol.solver
	if err := nw.residual(x); err != nil {
		return err
	}
	const maxIterations = 50
	previous, forcing := 0.0, loose
	for k := range maxIterations {
		if err := ctx.Err(); err != nil {
			return err
		}
		solver, err := nw.sol.prepare(nw.n, x)
		if err != nil {
			return err
		}
		err = solver.Solve(ctx, nw.d, nw.r, false, forcing)
		solver.Release()
		if err != nil {
			return s.explain(err, nw.n)
		}
		floats.Sub(x, nw.d)
		size, scale, rate := par.MaxAbs(nw.d), par.MaxAbs(x), 1.0
		if k > 0 {
			rate = max(size/previous, forcing)
		}
		// Small updates that no longer shrink are round-off.
		if nw.converged(size, rate, scale) || k > 0 && rate > 0.5 && size <= 1e-9*scale {
			return nil
		}
		if !nw.backtrack(x, size <= 1e-6*scale) {
			break
		}
		previous, forcing = size, min(0.1, max(loose, 0.1*s.settings.Tolerance*scale/(size*max(loose, size/scale))))
	}
	if s.settings.Times == nil {
		return fmt.Errorf("%w: Newton's method did not converge, with the largest update at %s; give a better first guess in Initial", model.ErrSolve, nw.worstPlace())
	}
	return fmt.Errorf("%w: Newton's method did not converge%s, with the largest update at %s; shorten the step", model.ErrStepTooLong, s.when(nw.n), nw.worstPlace())
}

// backtrack takes back the update d from x, by halves, until the residual falls.
func (nw *newton) backtrack(x []float64, trusted bool) bool {
	before := floats.Dot(nw.r, nw.r)
	for share := 1.0; share > 1e-8; share /= 2 {
		if nw.residual(x) == nil && (trusted || floats.Dot(nw.r, nw.r) < (1-1e-4*share)*before) {
			return true
		}
		floats.AddScaled(x, share/2, nw.d)
	}
	return false
}

func (nw *newton) worstPlace() string {
	i, j := floats.MaxIdx(nw.d), floats.MinIdx(nw.d)
	if -nw.d[j] > nw.d[i] {
		i = j
	}
	return nw.sol.solver.place(i)
}
