// Package linsolve solves sparse linear systems: by supernodal Cholesky and LU
// factorizations in a nested-dissection order, or by preconditioned CG and GMRES.
// Matrices may have unsorted rows and duplicate entries, which are summed.
package linsolve

import (
	"context"
	"fmt"
	"math"

	"github.com/james-bowman/sparse"
	"github.com/pdefit/pdefit/internal/compute/par"
	"github.com/pdefit/pdefit/internal/errs"
	"github.com/pdefit/pdefit/internal/linalg/csr"
	"github.com/pdefit/pdefit/internal/linalg/direct"
	"github.com/pdefit/pdefit/internal/linalg/krylov"
	"github.com/pdefit/pdefit/internal/linalg/linear"
)

var (
	// ErrInput marks a matrix or vector of the wrong shape or with bad values. It
	// is the same value as model.ErrInput.
	ErrInput = errs.ErrInput
	// ErrIndefinite reports a matrix that is not positive definite.
	ErrIndefinite = direct.ErrIndefinite
	// ErrSingular reports a pivot that is zero to round-off.
	ErrSingular = direct.ErrSingular
	// ErrTooLarge reports a factor of more than 5·10⁸ entries.
	ErrTooLarge = direct.ErrTooLarge
	// ErrNotConverged reports an iteration that did not reach its tolerance.
	ErrNotConverged = krylov.ErrNotConverged
)

// convert checks a square matrix, and completes its pattern.
func convert(a *sparse.CSR) (*csr.Matrix, error) {
	if a == nil {
		return nil, fmt.Errorf("%w: the matrix is nil", ErrInput)
	}
	if r, c := a.Dims(); r != c || r == 0 || a.NNZ() > math.MaxInt32/2 {
		return nil, fmt.Errorf("%w: the matrix is %d×%d with %d entries; it must be square, with at most 10⁹",
			ErrInput, r, c, a.NNZ())
	}
	m := csr.From(a).Completed()
	for i := range m.Rows() {
		cols, vals := m.Row(i)
		for k, v := range vals {
			if math.IsNaN(v) || math.IsInf(v, 0) {
				return nil, fmt.Errorf("%w: entry (%d, %d) of the matrix is %v", ErrInput, i, cols[k], v)
			}
		}
	}
	return m, nil
}

func checkVectors(n int, dst, b []float64) error {
	if len(dst) != n || len(b) != n {
		return fmt.Errorf("%w: the matrix has %d rows, the destination %d and the right-hand side %d",
			ErrInput, n, len(dst), len(b))
	}
	if i := par.FirstNonFinite(b); i >= 0 {
		return fmt.Errorf("%w: entry %d of the right-hand side is %v; every entry must be finite", ErrInput, i, b[i])
	}
	return nil
}

func checkSymmetric(a *csr.Matrix) error {
	if !a.Symmetric() {
		return fmt.Errorf("%w: the matrix is not symmetric; store both triangles, or use LU or GMRES", ErrInput)
	}
	return nil
}

// Analysis is the ordering and layout that all matrices of a pattern share. It
// is safe for use by several goroutines.
type Analysis struct {
	pattern      *csr.Matrix
	cholesky, lu *linear.Plan
}

// Analyze prepares for matrices whose entries lie within the pattern of a.
func Analyze(a *sparse.CSR) (*Analysis, error) {
	pattern, err := convert(a)
	if err != nil {
		return nil, err
	}
	return &Analysis{
		pattern.With(nil),
		linear.NewPlan(pattern, linear.Options{Method: linear.Direct, Symmetric: true, Definite: true}),
		linear.NewPlan(pattern, linear.Options{Method: linear.Direct, Roles: constraints(pattern)}),
	}, nil
}

// constraints marks the rows with a zero on the diagonal. It returns nil if there are none.
func constraints(a *csr.Matrix) (roles []direct.Role) {
	for i, d := range a.Diagonal() {
		if d != 0 {
			continue
		}
		if roles == nil {
			roles = make([]direct.Role, a.Rows())
		}
		roles[i] = direct.Constraint
	}
	return roles
}

// Cholesky factors a symmetric positive definite matrix. Any other gives
// [ErrIndefinite] or [ErrSingular], with the row at fault.
func (an *Analysis) Cholesky(a *sparse.CSR) (*Factor, error) { return an.factor(a, an.cholesky) }

// LU factors a general matrix, such as that of a saddle point. Rows whose diagonal
// was zero in the analyzed matrix are eliminated after their neighbours. It pivots
// within small blocks only; where that finds no pivot it changes the matrix, and
// solves undo the change, and are refined if a trial shows the need. Where many
// pivots are missing, it first moves large entries to the diagonal.
func (an *Analysis) LU(a *sparse.CSR) (*Factor, error) { return an.factor(a, an.lu) }

func (an *Analysis) factor(a *sparse.CSR, plan *linear.Plan) (*Factor, error) {
	m, err := convert(a)
	if err == nil && plan == an.cholesky {
		err = checkSymmetric(m)
	}
	if err != nil {
		return nil, err
	}
	if m.Rows() != an.pattern.Rows() {
		return nil, fmt.Errorf("%w: the matrix has %d rows and the analyzed one %d; analyze this one",
			ErrInput, m.Rows(), an.pattern.Rows())
	}
	solver, err := plan.Prepare(nil, func(values []float64) error {
		clear(values)
		for i := range m.Rows() {
			cols, vals := m.Row(i)
			for k, j := range cols {
				if at := an.pattern.Find(i, int(j)); at >= 0 {
					values[at] = vals[k]
				} else if vals[k] != 0 {
					return fmt.Errorf("%w: entry (%d, %d) lies outside the analyzed pattern; analyze this matrix",
						ErrInput, i, j)
				}
			}
		}
		return nil
	})
	if err != nil {
		return nil, err
	}
	return &Factor{m.Rows(), solver}, nil
}

// Factor is a factored matrix. It is safe for use by several goroutines.
type Factor struct {
	n      int
	solver *linear.Solver
}

// Solve sets dst to A⁻¹b. The two may be one slice.
func (f *Factor) Solve(dst, b []float64) error { return f.solve(dst, b, false) }

// SolveTransposed sets dst to A⁻ᵀb. The two may be one slice.
func (f *Factor) SolveTransposed(dst, b []float64) error { return f.solve(dst, b, true) }

func (f *Factor) solve(dst, b []float64, transposed bool) error {
	if err := checkVectors(f.n, dst, b); err != nil {
		return err
	}
	const tolerance = 1e-13 // as far as refinement gets in double precision
	return f.solver.Solve(context.Background(), dst, b, transposed, tolerance)
}
