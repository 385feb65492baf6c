package linsolve_test

import (
	"errors"
	"math"
	"math/rand/v2"
	"testing"

	"github.com/james-bowman/sparse"
	"github.com/pdefit/pdefit/fem/linsolve"
	"gonum.org/v1/gonum/floats"
)

// shuffled returns a diagonally dominant matrix with its rows in a random order,
// which leaves hardly a pivot on the diagonal. If singular, two rows are equal.
func shuffled(rng *rand.Rand, n int, singular bool) *sparse.CSR {
	a := sparse.NewDOK(n, n)
	for row, i := range rng.Perm(n) {
		if singular && i == 1 {
			i = 0
		}
		a.Set(row, (i+1)%n, math.Sin(float64(i)))
		a.Set(row, (i+n-1)%n, 1)
		a.Set(row, i, 3)
	}
	return a.ToCSR()
}

func TestLUNeedsNoDiagonal(t *testing.T) {
	rng := rand.New(rand.NewPCG(1, 2))
	for _, n := range []int{3, 4, 9, 40, 150, 600} {
		for _, singular := range []bool{false, true} {
			a := shuffled(rng, n, singular)
			analysis, err := linsolve.Analyze(a)
			if err != nil {
				t.Fatal(err)
			}
			factor, err := analysis.LU(a)
			if singular != errors.Is(err, linsolve.ErrSingular) {
				t.Errorf("%d rows, singular %v: got %v", n, singular, err)
			}
			if err != nil || singular {
				continue
			}
			for transposed, solve := range map[bool]func(dst, b []float64) error{false: factor.Solve,
				true: factor.SolveTransposed} {
				want, x := make([]float64, n), make([]float64, n)
				for i := range want {
					want[i] = rng.NormFloat64()
				}
				a.MulVecTo(x, transposed, want)
				if err := solve(x, x); err != nil || !floats.EqualApprox(x, want, 1e-9) {
					t.Errorf("%d rows, transposed %v: off by %g, error %v", n, transposed,
						floats.Distance(x, want, 2), err)
				}
			}
		}
	}
}
