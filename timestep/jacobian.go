package timestep

import (
	"context"
	"fmt"
	"slices"

	"github.com/pdefit/pdefit/internal/assembly/extended"
	"github.com/pdefit/pdefit/internal/compute/par"
	"github.com/pdefit/pdefit/internal/linalg/direct"
	"github.com/pdefit/pdefit/internal/linalg/linear"
	"github.com/pdefit/pdefit/model"
	"gonum.org/v1/gonum/floats"
)

// entry is a place in the values of the Jacobian, with its row and column.
type entry struct{ at, row, column int32 }

// findConditions lists the entries of the Jacobian that Dirichlet conditions
// change, and returns the roles of the rows.
func (s *Solver) findConditions() []direct.Role {
	given := slices.Concat(s.structure.Fixed, s.layout.Tied)
	if len(given) == 0 {
		return s.layout.Roles
	}
	roles := make([]direct.Role, s.rows)
	copy(roles, s.layout.Roles)
	for _, i := range given {
		roles[i] |= direct.Isolated
	}
	for n, i := range given {
		s.givenDiagonal = append(s.givenDiagonal, int32(s.pattern.Find(i, i)))
		for k := s.pattern.Start[i]; k < s.pattern.Start[i+1]; k++ {
			j := s.pattern.Col[k]
			if int(j) == i {
				continue
			}
			mirror := int32(s.pattern.Find(int(j), i))
			s.cleared = append(s.cleared, k, mirror)
			if tied := n >= len(s.structure.Fixed); tied && roles[j]&direct.Isolated == 0 {
				s.tiedColumns = append(s.tiedColumns, entry{mirror, j, int32(i)})
			}
		}
	}
	return roles
}

// jacobian solves with the Jacobian of one step. That is block diagonal, with a
// block for each experiment, and experiments with equal blocks share an operator.
type jacobian struct {
	sol       *solution
	step      int
	rough     bool
	operators []operator
	u         []float64 // kept only if some operators did not fit the budget
}

// operator solves with one block. The rows and columns of Dirichlet conditions are
// cleared from its matrix, which keeps that symmetric.
type operator struct {
	solver *linear.Solver // nil if it is made anew for each solve
	tied   []float64      // the values of Solver.tiedColumns
}

// prepare returns the Jacobian of step n at u.
func (sol *solution) prepare(n int, u []float64) (*jacobian, error) {
	return sol.newJacobian(&jacobian{sol: sol, step: n}, u, nil)
}

// prepareRough is prepare for the updates of an iteration, which need a few digits only.
// If rowSizes is not nil, it gets the size of each row.
func (sol *solution) prepareRough(n int, u, rowSizes []float64) (*jacobian, error) {
	return sol.newJacobian(&jacobian{sol: sol, step: n, rough: true}, u, rowSizes)
}

func (sol *solution) newJacobian(j *jacobian, u, rowSizes []float64) (*jacobian, error) {
	s := sol.solver
	j.operators = make([]operator, len(s.layout.Operators))
	var err error
	if j.operators[0], err = j.prepareOperator(0, u, rowSizes); err != nil {
		return nil, err
	}
	if len(j.operators) > 1 {
		if err := j.prepareOthers(u, rowSizes); err != nil {
			j.release()
			return nil, err
		}
	}
	if sol.typical.Load() == nil {
		typical := j.footprint()
		if j.rough && !s.settings.FastHessian { // it may be in single precision, unlike those that are kept
			typical.bytes *= 2
		}
		sol.typical.Store(&typical)
	}
	return j, nil
}

// prepareOthers prepares the operators after the first, as far as they fit the budget.
func (j *jacobian) prepareOthers(u, rowSizes []float64) error {
	s := j.sol.solver
	room := int(s.solverBudget / int64(j.operators[0].solver.Bytes()))
	if room < len(j.operators) {
		j.u = slices.Clone(u)
	}
	return par.Try(len(j.operators)-1, func(k int) error {
		k++
		if k >= room && rowSizes == nil {
			return nil
		}
		op, err := j.prepareOperator(k, u, rowSizes)
		if err == nil && k >= room {
			op.solver.Release()
			return nil
		}
		j.operators[k] = op
		return err
	})
}

func (j *jacobian) prepareOperator(k int, u, rowSizes []float64) (op operator, err error) {
	s := j.sol.solver
	if system, ok := unguarded(j.sol.system).(extended.Shifted); ok && rowSizes == nil && s.givenDiagonal == nil {
		at := s.instant(j.step, u)
		diagonal := func(dst []float64, lo, hi int) { system.Diagonal(dst, at, lo, hi) }
		if op.solver = s.plan.PrepareShifted(system.OffDiagonal(), diagonal); op.solver != nil {
			return op, nil
		}
	}
	prepare := s.plan.Prepare
	if j.rough {
		prepare = s.plan.PrepareRough
	}
	op.solver, err = prepare(j.sol.family(j.step, k), func(values []float64) error {
		return j.assemble(&op, k, values, u, rowSizes)
	})
	return op, s.explain(err, j.step, s.layout.Operators[k][0])
}

// instant returns where the Jacobian of step n is taken.
func (s *Solver) instant(n int, u []float64) extended.Instant {
	return extended.Instant{State: u, Time: s.steps[n].t, Shift: s.steps[n].shift}
}

// assemble sets the values of the matrix of operator k, and its tied columns.
func (j *jacobian) assemble(op *operator, k int, values, u, rowSizes []float64) error {
	s, st := j.sol.solver, &j.sol.solver.steps[j.step]
	experiments := s.layout.Operators[k]
	if system, ok := j.sol.system.(extended.System); ok {
		system.ExperimentJacobian(experiments[0], values, u, st.t, st.shift)
	} else {
		j.sol.system.Jacobian(values, u, st.t, st.shift)
	}
	for _, e := range s.tiedColumns {
		op.tied = append(op.tied, values[e.at])
	}
	for _, at := range s.cleared {
		values[at] = 0
	}
	for _, at := range s.givenDiagonal {
		if !(values[at] > 0) {
			values[at] = 1
		}
	}
	if rowSizes != nil {
		for _, e := range experiments {
			s.measureRows(s.experiment(rowSizes, e), values)
		}
	}
	return s.checkJacobian(values, j.step, experiments[0])
}

func (s *Solver) measureRows(sizes, values []float64) {
	columns := s.vector()
	defer s.recycle(columns)
	s.pattern.With(values).Equilibrate(sizes, columns[:s.rows])
	for _, i := range s.layout.Tied {
		sizes[i] = 1
	}
}

func (s *Solver) checkJacobian(values []float64, n, experiment int) error {
	if k := par.FirstNonFinite(values); k >= 0 {
		next, _ := slices.BinarySearch(s.pattern.Start, int32(k+1))
		return fmt.Errorf("%w: the derivative of the residual is %v at %s%s; is the integrand differentiable there?",
			model.ErrSolve, values[k], s.place(experiment*s.rows+next-1), s.when(n))
	}
	if s.steps[n].shift != 0 || s.structure.Symmetric && s.plainlyAnchored(values) {
		return nil
	}
	if row := floating(s.pattern.With(values)); row >= 0 {
		return &direct.PivotError{Row: row, Cause: direct.ErrSingular}
	}
	return nil
}

func (j *jacobian) factored() bool { return j.operators[0].solver.Factored() }

// footprint is what the budget needs to know of a Jacobian.
type footprint struct {
	bytes    int64
	factored bool
}

func (j *jacobian) footprint() footprint {
	f := footprint{factored: j.factored()}
	for _, op := range j.operators {
		if op.solver != nil {
			f.bytes += int64(op.solver.Bytes())
		}
	}
	return f
}

func (j *jacobian) release() {
	for _, op := range j.operators {
		if op.solver != nil {
			op.solver.Release()
		}
	}
}

// solve sets x to the inverse of the Jacobian, or of its transpose, times b. The
// fixed entries of b must be zero, and the two vectors must differ.
func (j *jacobian) solve(ctx context.Context, x, b []float64, transposed bool, tolerance float64) error {
	if len(j.operators) == 1 {
		return j.solveOperator(ctx, 0, x, b, transposed, tolerance)
	}
	return par.Try(len(j.operators), func(k int) error { return j.solveOperator(ctx, k, x, b, transposed, tolerance) })
}

func (j *jacobian) solveOperator(
	ctx context.Context, k int, x, b []float64, transposed bool, tolerance float64,
) (err error) {
	s, op := j.sol.solver, j.operators[k]
	if op.solver == nil {
		if op, err = j.prepareOperator(k, j.u, nil); err != nil {
			return err
		}
		defer op.solver.Release()
	}
	experiments := s.layout.Operators[k]
	rhs := b
	if len(s.layout.Tied) > 0 {
		rhs = x
		for _, e := range experiments {
			s.eliminateTied(s.experiment(x, e), s.experiment(b, e), op.tied, transposed)
		}
	}
	if e := experiments[0]; len(experiments) == 1 {
		err = op.solver.Solve(ctx, s.experiment(x, e), s.experiment(rhs, e), transposed, tolerance)
	} else {
		var xs, bs [][]float64
		for _, e := range experiments {
			xs, bs = append(xs, s.experiment(x, e)), append(bs, s.experiment(rhs, e))
		}
		err = op.solver.SolveBlock(ctx, xs, bs, transposed, tolerance)
	}
	for _, e := range experiments {
		s.restoreTied(s.experiment(x, e), s.experiment(b, e), op.tied, transposed)
	}
	return s.explain(err, j.step, experiments[0])
}

// With the tied rows last, a block is [A B; 0 I]. Of that, eliminateTied sets dst
// to the right-hand side for A, and restoreTied completes the solution.
func (s *Solver) eliminateTied(dst, b, tied []float64, transposed bool) {
	copy(dst, b)
	for _, i := range s.layout.Tied {
		dst[i] = 0
	}
	if !transposed {
		for n, e := range s.tiedColumns {
			dst[e.row] -= tied[n] * b[e.column]
		}
	}
}

func (s *Solver) restoreTied(x, b, tied []float64, transposed bool) {
	for _, i := range s.layout.Tied {
		x[i] = b[i]
	}
	if transposed {
		for n, e := range s.tiedColumns {
			x[e.column] -= tied[n] * x[e.row]
		}
	}
}

// worthReusing reports whether solveAt is worth a try.
func (j *jacobian) worthReusing() bool { return j.u == nil && j.operators[0].solver.WorthReusing() }

// solveAt solves with the Jacobian at another state u, by an iteration that j
// preconditions. It returns false if a new factorization would be cheaper.
func (j *jacobian) solveAt(ctx context.Context, x, b, u, rowSizes []float64, tolerance float64) bool {
	s := j.sol.solver
	rhs := s.vector()
	defer s.recycle(rhs)
	solved := make([]bool, len(j.operators))
	par.Range(len(j.operators), 1, func(lo, hi int) {
		for k := lo; k < hi; k++ {
			// The experiments of a nonlinear problem share no operator.
			e := s.layout.Operators[k][0]
			var fresh operator
			x, b, rhs := s.experiment(x, e), s.experiment(b, e), s.experiment(rhs, e)
			fill := func(values []float64) error {
				err := j.assemble(&fresh, k, values, u, nil)
				s.eliminateTied(rhs, b, fresh.tied, false)
				return err
			}
			solved[k] = j.operators[k].solver.SolveOther(ctx, x, rhs, s.experiment(rowSizes, e), tolerance, fill)
			s.restoreTied(x, b, fresh.tied, false)
		}
	})
	return !slices.Contains(solved, false)
}

// scaledNorm returns the length of r with each entry divided by the size of its row.
func scaledNorm(scratch, r, rowSizes []float64) float64 {
	return floats.Norm(floats.DivTo(scratch, r, rowSizes), 2)
}
