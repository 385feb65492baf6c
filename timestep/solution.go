package timestep

import (
	"context"
	"math"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/pdefit/pdefit/internal/linalg/linear"
	"github.com/pdefit/pdefit/model"
)

// track holds a vector for each step, or nil where it has been dropped.
type track [][]float64

// keeps reports whether a track holds on to step n. The two steps before each
// segment are enough to compute the segment again.
func (s *Solver) keeps(n int) bool {
	k := n % s.stride
	return s.stride == len(s.steps) || s.steps[n].report >= 0 || k == 0 || k == s.stride-1 && s.settings.Scheme == BDF2
}

// segment is the steps from first to last.
type segment struct{ first, last int }

func (s *Solver) findSegments() (all []segment) {
	for first := 1; first < len(s.steps); first += s.stride {
		all = append(all, segment{first, min(first+s.stride, len(s.steps)) - 1})
	}
	return all
}

// reported returns the vectors of the reported steps, with their readings.
func (s *Solver) reported(t track) [][]float64 {
	values := make([][]float64, len(s.reports))
	for k, n := range s.reports {
		values[k] = t[n][:s.size+s.layout.Readings]
	}
	return values
}

// solution is a trajectory, with the linear solvers of its steps.
type solution struct {
	solver *Solver
	m      []float64
	system System
	u      track

	inUse  sync.RWMutex // held for reading while cached solvers are in use
	slots  []slot
	cached atomic.Int64 // bytes
	latest atomic.Pointer[sensitivity]

	prefetching sync.Mutex
	// typical is that of a Jacobian that this solution, or the one near it, has prepared.
	typical atomic.Pointer[footprint]

	familyMu sync.Mutex
	families map[familyKey]*linear.Family
}

type slot struct {
	mu       sync.Mutex
	jacobian *jacobian
}

func (s *slot) peek() *jacobian {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.jacobian
}

func (sol *solution) States() model.Series {
	return model.Series{Times: sol.solver.times, Values: sol.solver.reported(sol.u), Sizes: sol.solver.layout.Sizes}
}

func (sol *solution) Release() {
	sol.inUse.Lock()
	defer sol.inUse.Unlock()
	for n := range sol.slots {
		if slot := &sol.slots[n]; slot.jacobian != nil {
			slot.jacobian.release()
			slot.jacobian = nil
		}
	}
	sol.cached.Store(0)
	// A Hessian action can march the adjoint again, unless the problem is steady.
	if a := sol.latest.Swap(nil); a != nil && sol.solver.settings.Times != nil {
		sol.solver.recycle(a.p...)
		a.p = nil
	}
}

// states returns the trajectory with the segment filled in.
func (sol *solution) states(ctx context.Context, seg segment) (track, error) {
	if !slices.ContainsFunc(sol.u[seg.first:seg.last+1], func(u []float64) bool { return u == nil }) {
		return sol.u, nil
	}
	u := slices.Clone(sol.u)
	newton := sol.newNewton(nil)
	defer newton.release()
	for n := seg.first; n <= seg.last; n++ {
		if u[n] == nil {
			if err := newton.advance(ctx, u, n); err != nil {
				return nil, err
			}
		}
	}
	return u, nil
}

// familyKey tells apart the matrices that cannot share a multigrid hierarchy.
type familyKey struct{ exponent, operator int }

// family groups the steps of an operator whose shifts lie within a factor of two.
func (sol *solution) family(n, operator int) *linear.Family {
	const offCenter = 1.1 // keeps the usual steps, powers of two, off the edge between two groups
	if sol.solver.plan.AlwaysFactors() {
		return nil
	}
	_, exponent := math.Frexp(sol.solver.steps[n].shift * offCenter)
	key := familyKey{exponent, operator}
	sol.familyMu.Lock()
	defer sol.familyMu.Unlock()
	if sol.families == nil {
		sol.families = map[familyKey]*linear.Family{}
	}
	if sol.families[key] == nil {
		sol.families[key] = new(linear.Family)
	}
	return sol.families[key]
}

// jacobianAt returns the Jacobian of step n, whose state is u. Unless it is kept,
// the caller must release it.
func (sol *solution) jacobianAt(n int, u []float64) (j *jacobian, kept bool, err error) {
	// The shifts of steps that share a Jacobian differ by round-off, so it must not
	// matter which comes first.
	n = sol.solver.steps[n].sameAs
	slot := &sol.slots[n]
	slot.mu.Lock()
	defer slot.mu.Unlock()
	if slot.jacobian != nil {
		return slot.jacobian, true, nil
	}
	if j, err = sol.prepare(n, u); err != nil {
		return nil, false, err
	}
	return j, sol.keep(j), nil
}

// keep puts a Jacobian in its slot, which the caller has locked, if the budget allows.
func (sol *solution) keep(j *jacobian) bool {
	size := j.footprint()
	if sol.cached.Add(size.bytes) > sol.limit(size) {
		sol.cached.Add(-size.bytes)
		return false
	}
	sol.slots[j.step].jacobian = j
	return true
}

// limit returns the bytes that a solution may keep in Jacobians of a kind.
func (sol *solution) limit(each footprint) int64 {
	if each.factored {
		return sol.solver.solverBudget
	}
	// Assembling a Jacobian again costs little beside factoring one, so keep fewer.
	const keptBytes, keptSteps = 1 << 30, 32
	return min(sol.solver.solverBudget, max(keptBytes, keptSteps*each.bytes))
}

// solve sets x to the inverse of the Jacobian of step n, or of its transpose,
// times b. It zeroes the fixed entries of b.
func (sol *solution) solve(
	ctx context.Context, x, b []float64, n int, u []float64, transposed bool, tolerance float64,
) error {
	if err := ctx.Err(); err != nil {
		return err
	}
	j, kept, err := sol.jacobianAt(n, u)
	if err != nil {
		return err
	}
	if !kept {
		defer j.release()
	}
	sol.solver.mask(b)
	return j.solve(ctx, x, b, transposed, tolerance)
}
