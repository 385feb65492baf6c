package linear

import (
	"math"
	"testing"

	"github.com/pdefit/pdefit/internal/linalg/csr"
	"gonum.org/v1/gonum/floats"
)

// cube returns mass·I − Δ + wind·∂/∂x on a cube, with zeros past its sides.
func cube(side int, mass, wind float64) *csr.Matrix {
	n := side * side * side
	return csr.Build(n, n, func(i int, row *csr.Row) {
		for k := range 27 {
			d := [3]int{k%3 - 1, k/3%3 - 1, k/9 - 1}
			x, y, z := i%side+d[0], i/side%side+d[1], i/side/side+d[2]
			if min(x, y, z) >= 0 && max(x, y, z) < side {
				row.Add(int32(x+side*(y+side*z)), wind*float64(d[0])-1)
			}
		}
		row.Add(int32(i), 27+mass)
	})
}

func known(n, seed int) []float64 {
	v := make([]float64, n)
	for i := range v {
		v[i] = math.Sin(float64(seed + i*i))
	}
	return v
}

func TestAnOldFactorServesNearMatricesOnly(t *testing.T) {
	if testing.Short() {
		t.Skip("slow under the race detector")
	}
	const side = 18
	for name, wind := range map[string]float64{"Cholesky": 0, "LU": 0.1} {
		old := cube(side, 0, wind)
		s := prepare(t, NewPlan(old, Options{Symmetric: wind == 0, Method: Direct}), old)
		if !s.WorthReusing() {
			t.Errorf("%s: the factor is thought too cheap to reuse", name)
		}
		for mass, near := range map[float64]bool{0.01: true, 100: false} {
			a := cube(side, mass, wind)
			want, b, x := known(a.Rows(), 1), make([]float64, a.Rows()), make([]float64, a.Rows())
			a.Apply(b, want)
			solved := s.SolveOther(t.Context(), x, b, nil, 1e-8, func(values []float64) error {
				copy(values, a.Val)
				return nil
			})
			if solved != near || solved && !floats.EqualApprox(x, want, 1e-5) {
				t.Errorf("%s, mass %v: solved is %v, and the error %g", name, mass, solved, floats.Distance(x, want, 2))
			}
		}
	}
}

func TestBlocksReachTheTolerance(t *testing.T) {
	for _, c := range []struct {
		name    string
		a       *csr.Matrix
		options Options
	}{
		{"an exact factor", grid(75, 0.01, 0.3), Options{}},
		{"a factor that needs refinement", grid(75, 0.01, 0.3), Options{Single: true}},
		{"an iteration", grid(30, 0.5, 0.3), Options{Method: Iterative}},
	} {
		t.Run(c.name, func(t *testing.T) {
			s := prepare(t, NewPlan(c.a, c.options), c.a)
			x := make([][]float64, 6)
			for k := range x {
				x[k] = make([]float64, c.a.Rows())
				c.a.AddTransposed(x[k], known(c.a.Rows(), k))
			}
			if err := s.SolveBlock(t.Context(), x, x, true, 1e-12); err != nil {
				t.Fatal(err)
			}
			for k := range x {
				if e := floats.Distance(x[k], known(c.a.Rows(), k), math.Inf(1)); !(e < 1e-9) {
					t.Errorf("vector %d is off by %g", k, e)
				}
			}
		})
	}
}
