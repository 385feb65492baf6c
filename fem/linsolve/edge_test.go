package linsolve_test

import (
	"context"
	"errors"
	"math"
	"testing"

	"github.com/james-bowman/sparse"
	"github.com/pdefit/pdefit/fem/linsolve"
)

func TestIterationsAtTheirLimits(t *testing.T) {
	a := sparse.NewCSR(2, 2, []int{0, 2, 4}, []int{0, 1, 0, 1}, []float64{2, 1, 1, 3})
	for name, solve := range map[string]func(context.Context, []float64, *sparse.CSR, []float64,
		linsolve.Settings) (int, error){"CG": linsolve.CG, "GMRES": linsolve.GMRES} {
		x := make([]float64, 2)
		_, err := solve(t.Context(), x, a, []float64{1, -2}, linsolve.Settings{MaxIterations: 2})
		if err != nil || math.Abs(x[0]-1)+math.Abs(x[1]+1) > 1e-12 {
			t.Errorf("%s on its last iteration: %v, %v", name, x, err)
		}
		_, err = solve(t.Context(), x, a, []float64{1, math.Inf(1)}, linsolve.Settings{})
		if !errors.Is(err, linsolve.ErrInput) {
			t.Errorf("%s with an infinite right-hand side: %v", name, err)
		}
	}
}
