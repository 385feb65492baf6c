package timestep

import (
	"context"
	"errors"

	"github.com/pdefit/pdefit/internal/assembly/extended"
	"github.com/pdefit/pdefit/internal/compute/par"
	"github.com/pdefit/pdefit/internal/linalg/linear"
	"github.com/pdefit/pdefit/internal/linalg/simd"
)

// prefetch prepares together as many Jacobians of a segment as the budget holds, from
// the last on. One that fails is left for jacobianAt to explain.
func (sol *solution) prefetch(ctx context.Context, u track, seg segment) error {
	if seg.first == seg.last {
		return nil
	}
	sol.prefetching.Lock()
	defer sol.prefetching.Unlock()
	if sol.typical.Load() == nil {
		j, kept, err := sol.jacobianAt(seg.last, u[seg.last])
		if err != nil {
			return err
		} else if !kept {
			j.release()
		}
	}
	typical := *sol.typical.Load()
	room := (sol.limit(typical) - sol.cached.Load()) / typical.bytes
	var steps []int
	for n := seg.last; n >= seg.first && int64(len(steps)) < room; n-- {
		if sol.solver.steps[n].sameAs == n && sol.slots[n].peek() == nil {
			steps = append(steps, n)
		}
	}
	if len(sol.solver.layout.Operators) > 1 || !typical.factored {
		sol.keepEach(ctx, steps, u)
		return ctx.Err()
	}
	for _, j := range sol.prepareAll(ctx, steps, u) {
		if j == nil {
			continue
		}
		sol.typical.Store(new(j.footprint()))
		slot := &sol.slots[j.step]
		slot.mu.Lock()
		if slot.jacobian != nil || !sol.keep(j) {
			j.release()
		}
		slot.mu.Unlock()
	}
	return ctx.Err()
}

// keepEach prepares the Jacobians of several steps, each by itself, until one fails or does not fit.
func (sol *solution) keepEach(ctx context.Context, steps []int, u track) {
	_ = par.Try(len(steps), func(k int) error {
		j, kept, err := sol.jacobianAt(steps[k], u[steps[k]])
		if err != nil {
			return err
		}
		if k == 0 { // the kind of solver may have changed since the solution before
			sol.typical.Store(new(j.footprint()))
		}
		if !kept {
			j.release()
			return errNoRoom
		}
		return ctx.Err()
	})
}

var errNoRoom = errors.New("the budget is spent")

// prepareAll factors the Jacobians of several steps together. It returns nil for any that fails.
func (sol *solution) prepareAll(ctx context.Context, steps []int, u track) []*jacobian {
	s, all := sol.solver, make([]*jacobian, len(steps))
	matrices, instants := make([]linear.Matrix, len(steps)), make([]extended.Instant, len(steps))
	for k, n := range steps {
		j, state := &jacobian{sol: sol, step: n, operators: make([]operator, 1)}, u[n]
		all[k], instants[k] = j, s.instant(n, state)
		matrices[k] = linear.Matrix{
			Family: sol.family(n, 0),
			Fill:   func(values []float64) error { return j.assemble(&j.operators[0], 0, values, state, nil) },
		}
	}
	for k, solver := range s.plan.PrepareAll(ctx, matrices, sol.bundler(matrices, instants)) {
		if all[k].operators[0].solver = solver; solver == nil {
			all[k] = nil
		}
	}
	return all
}

// bundler returns what assembles the matrices side by side, and gives each its product. It returns
// nil if the system cannot do that.
func (sol *solution) bundler(matrices []linear.Matrix, at []extended.Instant) linear.Bundler {
	s := sol.solver
	system, ok := unguarded(sol.system).(extended.Bundler)
	if !ok || len(at) == 0 {
		return nil
	}
	triangle := s.plan.Triangle()
	if triangle == nil || !system.Bundles() {
		return nil
	}
	for k, instant := range at {
		matrices[k].Apply = func(dst, x []float64) { // x is zero where it is fixed
			system.JacobianProduct(dst, x, instant)
			s.mask(dst)
		}
	}
	return func(first, end int, precision simd.Precision, use func(triangles []simd.Bundle)) {
		system.Jacobians(at[first:end], precision, func(triangles []simd.Bundle) {
			for _, place := range s.cleared {
				triangles[triangle.Number[place]] = simd.Bundle{}
			}
			use(triangles)
		})
	}
}

// unguarded returns the system behind a [Guard] of package tumor, or else the system itself.
func unguarded(system System) System {
	if guard, ok := system.(interface{ Unguarded() System }); ok {
		return guard.Unguarded()
	}
	return system
}
