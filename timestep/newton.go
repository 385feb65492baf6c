package timestep

import (
	"context"
	"errors"
	"fmt"
	"math"

	"github.com/pdefit/pdefit/internal/compute/par"
	"github.com/pdefit/pdefit/internal/linalg/simd"
	"github.com/pdefit/pdefit/model"
	"gonum.org/v1/gonum/floats"
)

// lookBack is the most earlier states that a step reads.
const lookBack = 3

// loose is the tolerance of the linear solves within a nonlinear one.
const loose = 1e-4

// The limits of the chord method.
const (
	// A factorization costs about as much as factorCost iterations. The factors of a
	// nearby trajectory are given up when a step takes a little more than that.
	factorCost    = 10
	nearFailsPast = factorCost + 2
	// A factor serves a step whose shift is within maxShiftChange of its own.
	maxShiftChange = 0.2
	// The method gives up past maxChord iterations, if updates shrink by less than
	// slowestRate, or if one is more than divergence times the state.
	maxChord, slowestRate, divergence = 25, 0.4, 2
	// Up to fastRate it ends within a few iterations, accelerated or not.
	fastRate = 0.01
)

const (
	// A step whose shift is below longerStep times the last is really longer, not just by rounding.
	longerStep = 0.99
	// Extrapolation leaves out a step that is more than maxStretch times shorter than the one to come.
	maxStretch = 2.5
)

// newton solves the steps of one trajectory, in order.
type newton struct {
	sol, near *solution
	n         int
	rhs, r, d []float64

	load *partialLoad // nil unless the load is applied in stages

	stale      *jacobian // of an earlier step or iteration
	staleShift float64
	served     struct{ steps, iterations int } // by the stale Jacobian
	farFrom    bool                            // the factors of near proved poor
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
		nw.stale.release()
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
	if n == 1 || st.shift < longerStep*s.steps[n-1].shift {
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
		k := n - points - 1
		if k < 1 || u[k] == nil || guided && nw.near.u[k] == nil { // the initial state may be rough
			break
		}
		broken := !guided && steps[k+1].losses != nil // a loss breaks the trend
		if broken || steps[n].t-steps[n-1].t > maxStretch*(steps[k+1].t-steps[k].t) {
			break
		}
	}
	var weights [lookBack]float64 // Lagrange's, for the steps from n − points on
	for i := range points {
		weights[i] = 1
		for j := range points {
			if from := steps[n-points+j].t; j != i {
				weights[i] *= (steps[n].t - from) / (steps[n-points+i].t - from)
			}
		}
	}
	nw.extrapolate(x, u, weights, points, guided)
	return true
}

// extrapolate sets x to the weighted sum of the last few states or, if guided, to the nearby
// state plus that of their differences from the nearby ones.
func (nw *newton) extrapolate(x []float64, u track, weights [lookBack]float64, points int, guided bool) {
	eachPiece(len(x), func(_, lo, hi int) {
		x := x[lo:hi]
		if guided {
			copy(x, nw.near.u[nw.n][lo:hi])
		} else {
			clear(x)
		}
		for i, weight := range weights[:points] {
			step := nw.n - points + i
			floats.AddScaled(x, weight, u[step][lo:hi])
			if guided {
				floats.AddScaled(x, -weight, nw.near.u[step][lo:hi])
			}
		}
	})
}

// residual imposes the fixed values on x, and sets r to the residual of the step.
func (nw *newton) residual(x []float64) error {
	s, st := nw.sol.solver, &nw.sol.solver.steps[nw.n]
	nw.impose(x)
	nw.sol.system.Residual(nw.r, x, st.t, st.shift)
	subtract(nw.r, nw.r, nw.rhs)
	s.mask(nw.r)
	if i := par.FirstNonFinite(nw.r); i >= 0 {
		return fmt.Errorf("%w: the residual is %v at %s%s; check the integrand and the boundary values there",
			model.ErrSolve, nw.r[i], s.place(i), s.when(nw.n))
	}
	return nil
}

func (nw *newton) solveLinear(ctx context.Context, x []float64) error {
	if err := nw.residual(x); err != nil {
		return err
	}
	s := nw.sol.solver
	if err := nw.sol.solve(ctx, nw.d, nw.r, nw.n, x, false, s.settings.Tolerance); err != nil {
		return err
	}
	floats.Sub(x, nw.d)
	if i := par.FirstNonFinite(x); i >= 0 {
		return fmt.Errorf("%w: the state overflows at %s%s; is a coefficient nearly zero there?",
			model.ErrSolve, s.place(i), s.when(nw.n))
	}
	return nil
}

// solveFast iterates from a good guess with whatever factor is at hand, and
// factors again only when that converges slowly.
func (nw *newton) solveFast(ctx context.Context, x []float64) bool {
	if factor := nw.nearFactor(); factor != nil {
		count, ok := nw.solveChord(ctx, x, factor)
		nw.farFrom = !ok || count > nearFailsPast
		if ok {
			return true
		}
	}
	shift := nw.sol.solver.steps[nw.n].shift
	if math.Abs(shift-nw.staleShift) > maxShiftChange*shift {
		nw.dropFactor()
	}
	for range 2 {
		if nw.stale == nil {
			var err error
			if nw.stale, err = nw.sol.prepareRough(nw.n, x, nil); err != nil {
				return false
			}
			nw.staleShift, nw.served.steps, nw.served.iterations = shift, 0, 0
		}
		// An iterative solver is cheap to prepare, so each step gets its own.
		count, ok := nw.solveChord(ctx, x, nw.stale)
		if !ok || nw.wornOut(count) || !nw.stale.factored() {
			nw.dropFactor()
		}
		if ok {
			return true
		}
	}
	return false
}

// wornOut books a step that the stale factor has served. That only gets worse, so it is to
// be renewed once a step costs as much as the mean of its steps, with the factorization.
func (nw *newton) wornOut(iterations int) bool {
	nw.served.steps++
	nw.served.iterations += iterations
	return iterations*nw.served.steps >= factorCost+nw.served.iterations
}

func (nw *newton) nearFactor() *jacobian {
	if nw.near == nil || nw.farFrom {
		return nil
	}
	if j := nw.near.slots[nw.n].peek(); j != nil && j.factored() {
		return j
	}
	return nil
}

// converged judges the error that is left after an update of the given size,
// from the rate at which the updates shrink: the rest of their geometric series
// is below twice the next one, for any rate up to a half.
func (nw *newton) converged(size, rate, scale float64) bool {
	return !math.IsInf(scale, 1) && size*min(1, 2*rate) <= nw.sol.solver.settings.Tolerance*scale
}

// solveChord is the chord method (Kelley, "Iterative methods for linear and
// nonlinear equations", 1995), with Anderson acceleration.
func (nw *newton) solveChord(ctx context.Context, x []float64, factor *jacobian) (count int, ok bool) {
	s := nw.sol.solver
	mixer := &anderson{solver: s}
	defer mixer.release()
	scale, previous := simd.MaxAbs(x), 0.0
	for count = 1; count <= maxChord; count++ {
		if ctx.Err() != nil || nw.residual(x) != nil || factor.solve(ctx, nw.d, nw.r, false, loose) != nil {
			break
		}
		size, rate := simd.MaxAbs(nw.d), 1.0
		if count > 1 {
			rate = max(size/previous, loose)
		}
		// An iterative solver has the Jacobian of this very step, which mostly leaves nothing to accelerate.
		if factor.factored() || mixer.count > 0 || count > 1 && rate > fastRate {
			mixer.update(x, nw.d)
		} else {
			subtract(x, x, nw.d)
		}
		if nw.converged(size, rate, scale) {
			return count, true
		}
		if !(size <= divergence*scale) || count > 2 && rate > slowestRate {
			break
		}
		previous = size
	}
	return count, false
}
