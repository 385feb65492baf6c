package krylov

import (
	"context"
	"errors"
	"math"
	"testing"

	"github.com/pdefit/pdefit/internal/linalg/csr"
	"github.com/pdefit/pdefit/internal/linalg/direct"
	"gonum.org/v1/gonum/floats"
)

const size = 200

// chain returns a tridiagonal matrix, with a penalty added to its first entry.
func chain(lower, diagonal, upper, penalty float64) *csr.Matrix {
	a := csr.Build(size, size, func(i int, row *csr.Row) {
		for k, v := range []float64{lower, diagonal, upper} {
			if j := i + k - 1; j >= 0 && j < size {
				row.Add(int32(j), v)
			}
		}
	})
	a.Val[0] += penalty
	return a
}

type method func(Problem, context.Context, []float64, []float64, *Work) (int, error)

// withDiagonal returns the problem of a, preconditioned by its diagonal.
func withDiagonal(a *csr.Matrix) Problem {
	inverse := a.InverseDiagonal()
	precondition := func(dst, r []float64) { floats.MulTo(dst, inverse, r) }
	return Problem{A: a, Precondition: precondition, Tolerance: 1e-12, MaxIterations: 1000}
}

// solveKnown solves in place for a known vector, and returns the largest error.
func solveKnown(ctx context.Context, solve method, p Problem) (iterations int, miss float64, err error) {
	want, x := make([]float64, size), make([]float64, size)
	for i := range want {
		want[i] = 1 + math.Sin(float64(i*i))
	}
	p.A.Apply(x, want)
	iterations, err = solve(p, ctx, x, x, new(Work))
	return iterations, floats.Distance(x, want, math.Inf(1)), err
}

func TestIterationsRecoverAKnownVector(t *testing.T) {
	definite, skew := chain(-1, 2.1, -1, 0), chain(-1.3, 2.1, -0.7, 0)
	for _, c := range []struct {
		name          string
		solve         method
		problem       Problem
		maxIterations int
	}{
		// The condition number is 41, so CG gains 12 digits in ½√41·ln(2·10¹²) steps.
		{"CG", Problem.CG, withDiagonal(definite), 91},
		{"CG with Jacobi", Problem.CG, Problem{A: definite, Jacobi: definite.InverseDiagonal(), Tolerance: 1e-12,
			MaxIterations: 1000}, 91},
		{"CG with a huge row", Problem.CG, withDiagonal(chain(-1, 2.1, -1, 1e30)), 150},
		{"GMRES past a restart", Problem.GMRES, withDiagonal(skew), 400},
		{"GMRES with a huge row", Problem.GMRES, withDiagonal(chain(-1.3, 2.1, -0.7, 1e30)), 400},
		{"ILU, which is exact on a chain", Problem.GMRES,
			Problem{A: skew, Precondition: ILU(skew), Tolerance: 1e-12, MaxIterations: 9}, 1},
	} {
		t.Run(c.name, func(t *testing.T) {
			iterations, miss, err := solveKnown(t.Context(), c.solve, c.problem)
			if err != nil || !(miss < 1e-8) || iterations > c.maxIterations {
				t.Errorf("off by %g after %d iterations, error %v", miss, iterations, err)
			}
		})
	}
}

func TestFailuresAreReported(t *testing.T) {
	cancelled, cancel := context.WithCancel(t.Context())
	cancel()
	stiff := withDiagonal(chain(-1, 2, -1, 0))
	short, impatient := stiff, stiff
	short.MaxIterations = 5
	impatient.MaxIterations, impatient.Impatient = 40, true
	for _, c := range []struct {
		name          string
		ctx           context.Context
		problem       Problem
		want          error
		maxIterations int
	}{
		{"too few iterations", t.Context(), short, ErrNotConverged, 5},
		{"impatient", t.Context(), impatient, ErrNotConverged, 10},
		{"cancelled", cancelled, stiff, context.Canceled, 0},
	} {
		for name, solve := range map[string]method{"CG": Problem.CG, "GMRES": Problem.GMRES} {
			iterations, _, err := solveKnown(c.ctx, solve, c.problem)
			if !errors.Is(err, c.want) || iterations > c.maxIterations {
				t.Errorf("%s, %s: got %v after %d iterations", c.name, name, err, iterations)
			}
		}
	}
	_, _, err := solveKnown(t.Context(), Problem.CG, withDiagonal(chain(-1, 1, -1, 0)))
	if !errors.Is(err, direct.ErrIndefinite) {
		t.Errorf("CG on an indefinite matrix: got %v", err)
	}
}
