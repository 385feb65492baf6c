package linear

import (
	"errors"
	"math"
	"testing"

	"github.com/pdefit/pdefit/internal/linalg/csr"
	"gonum.org/v1/gonum/floats"
)

func TestPrepareAllSolvesEachMatrixOrLeavesItOut(t *testing.T) {
	if testing.Short() {
		t.Skip("slow under the race detector")
	}
	const side, indefinite, unfilled = 90, 2, 5
	// The condition number is 1 + 8/mass. Only the first mass is large enough to be factored in single precision.
	for _, mass := range []float64{0.08, 0.05, 1e-4} {
		for single, tolerance := range map[bool]float64{false: 1e-9, true: SingleAccuracy} {
			var all []*csr.Matrix
			var matrices []Matrix
			for k := range 11 {
				a := grid(side, mass*(1+float64(k)/10), 0)
				if k == indefinite {
					a = grid(side, -0.5, 0)
				}
				all = append(all, a)
				matrices = append(matrices, Matrix{Fill: func(values []float64) error {
					if copy(values, a.Val); k == unfilled {
						return errors.New("no values")
					}
					return nil
				}})
			}
			plan := NewPlan(all[0], Options{Symmetric: true, Definite: true, Single: single})
			for k, s := range plan.PrepareAll(t.Context(), matrices, nil) {
				if fails := k == indefinite || k == unfilled; fails != (s == nil) {
					t.Errorf("mass %g, single %v: matrix %d has the solver %v", mass, single, k, s)
				}
				if s == nil {
					continue
				}
				// A factor in single precision errs most on the smoothest vector.
				worst := max(relativeError(t, s, all[k], false, tolerance), constantError(t, s, all[k], tolerance))
				if !(worst < 10*tolerance) {
					t.Errorf("mass %g: matrix %d, by %s, has the error %g", mass, k, s.choice(), worst)
				}
			}
		}
	}
}

func constantError(t *testing.T, s *Solver, a *csr.Matrix, tolerance float64) float64 {
	n := a.Rows()
	want, b, x := make([]float64, n), make([]float64, n), make([]float64, n)
	floats.AddConst(1, want)
	a.Apply(b, want)
	if err := s.Solve(t.Context(), x, b, false, tolerance); err != nil {
		t.Fatal(err)
	}
	return floats.Distance(x, want, 2) / math.Sqrt(float64(n))
}
