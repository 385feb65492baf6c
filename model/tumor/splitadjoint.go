package tumor

import (
	"context"
	"fmt"
	"slices"

	"github.com/pdefit/pdefit/internal/compute/par"
	"github.com/pdefit/pdefit/model"
	"gonum.org/v1/gonum/floats"
)

// splitSensitivity is a solved adjoint problem of the splitting.
type splitSensitivity struct {
	*trajectory
	source   [][]float64
	gradient []float64
}

// SolveAdjoint runs the transposed stages backwards.
func (s *splitting) SolveAdjoint(ctx context.Context, m []float64, forward model.Solution,
	source [][]float64) (model.Sensitivity, error) {
	if len(source) != len(s.time.Times) {
		return nil, fmt.Errorf("%w: the adjoint needs a source of %d vectors, one for each time", model.ErrInput,
			len(s.time.Times))
	}
	t, ok := forward.(*trajectory)
	if !ok || t.solver != s || !slices.Equal(t.m, m) {
		var err error
		if t, err = s.plan(m); err != nil {
			return nil, err
		}
	}
	t.inUse.RLock()
	defer t.inUse.RUnlock()
	if err := t.store(ctx); err != nil {
		return nil, err
	}
	a := &splitSensitivity{t, source, make([]float64, len(m))}
	return a, a.backward(ctx, a.gradient, source, nil, nil)
}

func (a *splitSensitivity) Gradient(dst []float64) { copy(dst, a.gradient) }

// Hessian runs the incremental forward and adjoint sweeps.
func (a *splitSensitivity) Hessian(ctx context.Context, dst, v []float64, kind model.Curvature,
	second func(dst, du [][]float64) error) error {
	if err := checkDirection(dst, v, len(a.m)); err != nil {
		return err
	}
	a.inUse.RLock()
	defer a.inUse.RUnlock()
	if err := a.store(ctx); err != nil {
		return err
	}
	s, n := a.solver, len(a.diffusivity)
	along := &direction{v: v, logGrowth: v[n : 2*n], laplacian: s.matrix()}
	change := floats.MulTo(s.vector(), a.diffusivity, v[:n])
	s.voxels.laplacian(along.laplacian, change)
	s.recycle(change)
	defer s.voxels.matrices.Put(along.laplacian)

	increments, err := a.forward(ctx, along, kind)
	defer s.recycle(increments...)
	if err != nil {
		return err
	}
	var reported, source [][]float64
	for k, index := range a.report {
		if index >= 0 {
			reported, source = append(reported, increments[k]), append(source, s.vector())
		}
	}
	defer s.recycle(source...)
	if err := second(source, reported); err != nil {
		return err
	}
	if kind == model.GaussNewton {
		return a.backward(ctx, dst, source, nil, nil)
	}
	if err := a.backward(ctx, dst, source, along, increments); err != nil {
		return err
	}
	for i, g := range a.gradient {
		dst[i] += g * v[i] // from the exponential of each parameter
	}
	return nil
}

// forward returns the increments of the reported states and, for the full Hessian, of the
// stored ones. The others are nil.
func (a *splitSensitivity) forward(ctx context.Context, along *direction, kind model.Curvature) ([][]float64, error) {
	s := a.solver
	increments := make([][]float64, len(a.stages)+1)
	increments[0] = s.vector()
	clear(increments[0])
	for first := 0; first < len(a.stages); first += a.stride {
		if err := ctx.Err(); err != nil {
			return increments, err
		}
		states := a.segment(first)
		for offset, x := range states {
			k := first + offset
			increments[k+1] = s.vector()
			a.stages[k].tangent(increments[k+1], x, increments[k], along)
			if a.report[k] < 0 && (kind == model.GaussNewton || offset > 0) {
				s.recycle(increments[k])
				increments[k] = nil
			}
		}
		s.recycle(states[1:]...)
	}
	return increments, nil
}

// adjoint is a dual state on its way backwards.
type adjoint struct {
	p, next []float64
	source  [][]float64
}

func (a *splitSensitivity) newAdjoint(source [][]float64) *adjoint {
	p := &adjoint{a.solver.vector(), a.solver.vector(), source}
	clear(p.p)
	return p
}

// feed adds the source of a reported state, if the index is that of one.
func (p *adjoint) feed(index int) {
	if index >= 0 {
		floats.Add(p.p, p.source[index])
	}
}

// backward sets dst to the transposed derivative of the states times a source. Given a
// direction and its increments, it adds the second derivatives times the first adjoint.
func (a *splitSensitivity) backward(ctx context.Context, dst []float64, source [][]float64, along *direction,
	increments [][]float64) error {
	s, n := a.solver, len(a.diffusivity)
	clear(dst)
	total := &sums{dual: dst, logGrowth: dst[n : 2*n], laplacian: s.matrix(), scratch: s.vector()}
	own, first := a.newAdjoint(source), a.newAdjoint(a.source)
	defer s.recycle(total.scratch, own.p, own.next, first.p, first.next)
	defer s.voxels.matrices.Put(total.laplacian)
	for start := (len(a.stages) - 1) / a.stride * a.stride; start >= 0 && start < len(a.stages); start -= a.stride {
		if err := ctx.Err(); err != nil {
			return err
		}
		states := a.segment(start)
		var changes [][]float64
		if along != nil {
			changes = a.segmentIncrements(start, states, increments[start], along)
		}
		for offset, x := range slices.Backward(states) {
			next, index := a.stages[start+offset], a.report[start+offset+1]
			own.feed(index)
			next.pull(own.next, x, own.p, total)
			if along != nil {
				first.feed(index)
				next.curve(own.next, x, first.p, changes[offset], along, total)
				next.pull(first.next, x, first.p, nil)
				first.p, first.next = first.next, first.p
			}
			own.p, own.next = own.next, own.p
		}
		s.recycle(states[1:]...)
		if along != nil {
			s.recycle(changes[1:]...)
		}
	}
	s.voxels.addTransposed(dst[:n], total.laplacian)
	floats.Mul(dst[:n], a.diffusivity)
	if i := par.FirstNonFinite(dst); i >= 0 {
		return fmt.Errorf("%w: the derivative with respect to parameter %d is %v", model.ErrSolve, i, dst[i])
	}
	return nil
}

// segmentIncrements returns those of the states of a segment, from that of its first.
func (a *splitSensitivity) segmentIncrements(start int, states [][]float64, first []float64,
	along *direction) [][]float64 {
	changes := [][]float64{first}
	for offset, x := range states[:len(states)-1] {
		next := a.solver.vector()
		a.stages[start+offset].tangent(next, x, changes[offset], along)
		changes = append(changes, next)
	}
	return changes
}
