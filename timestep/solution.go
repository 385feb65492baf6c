package timestep

import (
	"context"
	"fmt"
	"math"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/pdefit/pdefit/internal/compute/par"
	"github.com/pdefit/pdefit/internal/linalg/direct"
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

func (s *Solver) segments() (all []segment) {
	for first := 1; first < len(s.steps); first += s.stride {
		all = append(all, segment{first, min(first+s.stride, len(s.steps)) - 1})
	}
	return all
}

// reported returns the vectors of the reported steps.
func (s *Solver) reported(t track) (values [][]float64) {
	for n, st := range s.steps {
		if st.report >= 0 {
			values = append(values, t[n])
		}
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

	familyMu sync.Mutex
	families map[int]*linear.Family
}

type slot struct {
	mu     sync.Mutex
	solver *linear.Solver
}

func (sol *solution) States() model.Series {
	times := sol.solver.settings.Times
	if times == nil {
		times = []float64{0}
	}
	return model.Series{Times: times, Values: sol.solver.reported(sol.u)}
}

func (sol *solution) Release() {
	sol.inUse.Lock()
	defer sol.inUse.Unlock()
	for n := range sol.slots {
		if slot := &sol.slots[n]; slot.solver != nil {
			slot.solver.Release()
			slot.solver = nil
		}
	}
	sol.cached.Store(0)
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

// family groups the steps whose shifts lie within a factor of two.
func (sol *solution) family(n int) *linear.Family {
	_, key := math.Frexp(sol.solver.steps[n].shift * 1.1)
	sol.familyMu.Lock()
	defer sol.familyMu.Unlock()
	if sol.families[key] == nil {
		sol.families[key] = new(linear.Family)
	}
	return sol.families[key]
}

// prepare returns a solver for the Jacobian of step n at u.
func (sol *solution) prepare(n int, u []float64) (*linear.Solver, error) {
	s := sol.solver
	solver, err := s.plan.Prepare(sol.family(n), func(values []float64) error {
		sol.system.Jacobian(values, u, s.steps[n].t, s.steps[n].shift)
		for _, k := range s.cleared {
			values[k] = 0
		}
		for _, i := range s.structure.Fixed {
			if k := s.pattern.Find(i, i); !(values[k] > 0) {
				values[k] = 1
			}
		}
		return s.checkJacobian(values, n)
	})
	return solver, s.explain(err, n)
}

func (s *Solver) checkJacobian(values []float64, n int) error {
	if k := par.FirstNonFinite(values); k >= 0 {
		row, _ := slices.BinarySearch(s.pattern.Start, int32(k+1))
		return fmt.Errorf("%w: the derivative of the residual is %v at %s%s; is the integrand differentiable there?", model.ErrSolve, values[k], s.place(row-1), s.when(n))
	}
	if s.steps[n].shift != 0 {
		return nil
	}
	if row := floating(s.pattern.With(values)); row >= 0 {
		return &direct.PivotError{Row: row, Cause: direct.ErrSingular}
	}
	return nil
}

// solverAt returns the solver of step n, whose state is u. Unless it is kept, the
// caller must release it.
func (sol *solution) solverAt(n int, u []float64) (solver *linear.Solver, kept bool, err error) {
	// Twins' shifts differ by round-off, so it must not matter which comes first.
	n = sol.solver.steps[n].twin
	slot := &sol.slots[n]
	slot.mu.Lock()
	defer slot.mu.Unlock()
	if slot.solver != nil {
		return slot.solver, true, nil
	}
	if solver, err = sol.prepare(n, u); err != nil {
		return nil, false, err
	}
	if bytes := int64(solver.Bytes()); sol.cached.Add(bytes) > sol.limit(solver) {
		sol.cached.Add(-bytes)
		return solver, false, nil
	}
	slot.solver = solver
	return solver, true, nil
}

func (sol *solution) limit(solver *linear.Solver) int64 {
	if !solver.Factored() {
		// Assembling a Jacobian again costs little beside factoring one, so keep fewer.
		return min(sol.solver.solverBudget, max(1<<30, 32*int64(solver.Bytes())))
	}
	return sol.solver.solverBudget
}

// solve sets x to the inverse of the Jacobian of step n, or of its transpose,
// times b. It zeroes the fixed entries of b.
func (sol *solution) solve(ctx context.Context, x, b []float64, n int, u []float64, transposed bool, tolerance float64) error {
	if err := ctx.Err(); err != nil {
		return err
	}
	solver, kept, err := sol.solverAt(n, u)
	if err != nil {
		return err
	}
	if !kept {
		defer solver.Release()
	}
	sol.solver.mask(b)
	return sol.solver.explain(solver.Solve(ctx, x, b, transposed, tolerance), n)
}

// prefetch prepares in parallel as many solvers of a segment as the budget holds.
func (sol *solution) prefetch(ctx context.Context, u track, seg segment) error {
	fetch := func(n int) (*linear.Solver, error) {
		if err := ctx.Err(); err != nil {
			return nil, err
		}
		solver, kept, err := sol.solverAt(n, u[n])
		if err == nil && !kept {
			solver.Release()
			return nil, nil
		}
		return solver, err
	}
	first, err := fetch(seg.last)
	if first == nil {
		return err
	}
	room := (sol.limit(first) - sol.cached.Load()) / int64(first.Bytes())
	return par.Try(int(min(int64(seg.last-seg.first), max(room, 0))), func(k int) error {
		_, err := fetch(seg.last - 1 - k)
		return err
	})
}
