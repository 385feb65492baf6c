package linear

import (
	"context"
	"errors"
	"math"
	"sync"

	"github.com/pdefit/pdefit/internal/compute/par"
	"github.com/pdefit/pdefit/internal/linalg/csr"
	"github.com/pdefit/pdefit/internal/linalg/direct"
	"github.com/pdefit/pdefit/internal/linalg/krylov"
	"github.com/pdefit/pdefit/internal/linalg/multigrid"
	"github.com/pdefit/pdefit/internal/linalg/simd"
	"gonum.org/v1/gonum/floats"
)

// maxIterations is far more than a preconditioner that suits its matrix needs.
const maxIterations = 5000

// Solver solves with one matrix. It is safe for concurrent use.
type Solver struct {
	plan   *Plan
	values []float64 // nil once a factor or Chebyshev's copy makes them needless
	// unassembled takes the place of the values, for a factor that was made from a bundle.
	unassembled *Matrix

	stiffness   float64 // an estimate of the condition number, or +Inf
	wantsFactor bool

	single   bool // a large factor is to be stored in single precision
	factor   *direct.Factor
	accuracy float64 // the tolerance that the factor meets alone
	bytes    int

	reordered *reordered // takes the place of the factor
	chebyshev *chebyshev
	jacobi    []float64
	hierarchy *multigrid.Hierarchy

	general [2]struct { // for GMRES, plain and transposed
		once    sync.Once
		problem krylov.Problem
	}
}

func (s *Solver) matrix() *csr.Matrix { return s.plan.pattern.With(s.values) }

// Factored reports whether the solver has a factor.
func (s *Solver) Factored() bool { return s.factor != nil || s.reordered != nil }

// Bytes returns roughly the memory that the solver holds for itself.
func (s *Solver) Bytes() int {
	bytes := s.bytes + 8*len(s.jacobi)
	if c := s.chebyshev; c != nil {
		bytes += 8 * len(c.inverse)
		if !c.shared {
			bytes += 8 * len(c.values)
		}
	}
	if s.values != nil {
		bytes += 8 * len(s.values)
		if !s.plan.options.Symmetric {
			const perEntry = 8 + 12 + 8 // its incomplete factor, the transpose, and that one's factor
			bytes += perEntry * len(s.values)
		}
	}
	return bytes
}

// Release hands the memory back to the plan. The solver must not be used again.
func (s *Solver) Release() {
	s.dropValues()
	if s.factor != nil {
		s.plan.factorPool(s.factor.Kind()).Put(s.factor)
	}
	if s.chebyshev != nil {
		s.plan.recycle(s.chebyshev)
	}
	if s.reordered != nil {
		s.reordered.solver.Release()
	}
	s.unassembled, s.factor, s.chebyshev, s.reordered = nil, nil, nil, nil
}

// SolveBlock is Solve for several vectors. Each x[k] may be b[k].
func (s *Solver) SolveBlock(ctx context.Context, x, b [][]float64, transposed bool, tolerance float64) error {
	transposed = transposed && !s.plan.options.Symmetric
	switch {
	case s.factor == nil || s.accuracy > refinable:
		return par.Try(len(b), func(k int) error { return s.Solve(ctx, x[k], b[k], transposed, tolerance) })
	case s.accuracy <= tolerance:
		s.factor.SolveBlock(x, b, transposed)
		return nil
	}
	// One step of refinement is nearly always enough, and goes by blocks too.
	work := s.plan.work.Get(func() *krylov.Work { return new(krylov.Work) })
	defer s.plan.work.Put(work)
	first, correction := make([][]float64, len(b)), make([][]float64, len(b))
	for k := range b {
		first[k], correction[k] = work.Vector(2*k, len(b[k])), work.Vector(2*k+1, len(b[k]))
	}
	s.factor.SolveBlock(first, b, transposed)
	par.Do(len(b), func(k int) {
		s.apply(correction[k], first[k], transposed)
		floats.SubTo(correction[k], b[k], correction[k])
	})
	s.factor.SolveBlock(correction, correction, transposed)
	return par.Try(len(b), func(k int) error {
		if size, scale := simd.MaxAbs(correction[k]), simd.MaxAbs(first[k]); size <= math.Sqrt(tolerance)*scale {
			floats.AddTo(x[k], first[k], correction[k])
			return nil
		}
		return s.Solve(ctx, x[k], b[k], transposed, tolerance)
	})
}

// Solve sets x to A⁻¹b, or A⁻ᵀb, with a residual or an error that has fallen by
// the tolerance. The two vectors may be one slice.
func (s *Solver) Solve(ctx context.Context, x, b []float64, transposed bool, tolerance float64) error {
	transposed = transposed && !s.plan.options.Symmetric
	if s.factor != nil && s.accuracy <= tolerance {
		s.factor.Solve(x, b, transposed)
		return nil
	}
	if s.reordered != nil {
		return s.reordered.solve(ctx, x, b, transposed, tolerance)
	}
	work := s.plan.work.Get(func() *krylov.Work { return new(krylov.Work) })
	defer s.plan.work.Put(work)
	if &x[0] == &b[0] { // iterations read b again, and a method that fails must leave it to the next
		spare := s.plan.work.Get(func() *krylov.Work { return new(krylov.Work) })
		defer s.plan.work.Put(spare)
		b = spare.Vector(0, len(x))
		copy(b, x)
	}
	if s.chebyshev != nil {
		s.chebyshev.solve(x, b, tolerance, work)
		return nil
	}
	if s.factor != nil && s.accuracy <= refinable && s.refine(x, b, work.Vector(0, len(b)), transposed, tolerance) {
		return nil
	}
	if s.jacobi != nil || s.hierarchy != nil {
		problem := krylov.Problem{A: s.matrix(), Jacobi: s.jacobi, Tolerance: tolerance, MaxIterations: maxIterations}
		if s.hierarchy != nil {
			problem.Precondition = s.hierarchy.Apply
		}
		_, err := problem.CG(ctx, x, b, work)
		if s.plan.options.Definite || !errors.Is(err, direct.ErrIndefinite) {
			return err
		}
	}
	problem := s.generalProblem(transposed)
	if s.unassembled != nil {
		problem.A = s.plan.pattern.With(s.plan.newValues())
		defer s.plan.values.Put(problem.A.Val)
		if err := s.unassembled.Fill(problem.A.Val); err != nil {
			return err
		}
	}
	problem.Tolerance = tolerance
	_, err := problem.GMRES(ctx, x, b, work)
	return err
}

// refine solves, and corrects x until the next correction would be within the
// tolerance. One is enough unless the matrix is ill-conditioned. It returns false
// if the corrections stop shrinking while they are still large.
func (s *Solver) refine(x, b, r []float64, transposed bool, tolerance float64) bool {
	s.factor.Solve(x, b, transposed)
	scale := simd.MaxAbs(x)
	for previous := scale; ; {
		s.apply(r, x, transposed)
		s.factor.Solve(r, floats.SubTo(r, b, r), transposed)
		floats.Add(x, r)
		size := simd.MaxAbs(r)
		if size == 0 || size/previous*size <= tolerance*scale {
			return true
		} else if !(size < previous/2) {
			return size <= s.accuracy*scale
		}
		previous = size
	}
}

// apply sets dst to Ax, or to Aᵀx.
func (s *Solver) apply(dst, x []float64, transposed bool) {
	if s.unassembled != nil {
		s.unassembled.Apply(dst, x)
	} else {
		s.generalProblem(transposed).A.Apply(dst, x)
	}
}

func (s *Solver) generalProblem(transposed bool) krylov.Problem {
	g := &s.general[0]
	if transposed {
		g = &s.general[1]
	}
	g.once.Do(func() {
		g.problem = krylov.Problem{A: s.matrix(), MaxIterations: maxIterations}
		if transposed {
			g.problem.A = g.problem.A.Transpose()
		}
		if s.factor != nil {
			g.problem.Precondition = func(dst, r []float64) { s.factor.Solve(dst, r, transposed) }
		} else {
			g.problem.Precondition = krylov.ILU(g.problem.A)
		}
	})
	return g.problem
}
