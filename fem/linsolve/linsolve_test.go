package linsolve_test

import (
	"context"
	"errors"
	"math"
	"testing"

	"github.com/james-bowman/sparse"
	"github.com/pdefit/pdefit/fem"
	"github.com/pdefit/pdefit/fem/linsolve"
	"gonum.org/v1/gonum/floats"
)

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

// helmholtz returns K + shift·M with each entry stored twice, and rows scaled by
// 1 + skew·x.
func helmholtz(shift, skew float64, divisions ...int) *sparse.CSR {
	s := fem.NewSpace(must(fem.Box(fem.Point{}, fem.Point{1, 1, 1}, divisions...)), fem.P1)
	n := s.NumNodes()
	start, columns, values := []int{0}, []int{}, []float64{}
	k, m := s.Stiffness(nil), s.Mass()
	for i := range n {
		for term, a := range []*sparse.CSR{k, m} {
			a.DoRowNonZero(i, func(_, j int, v float64) {
				columns, values = append(columns, j), append(values, v*[]float64{1, shift}[term]*(1+skew*s.Node(i)[0]))
			})
		}
		start = append(start, len(columns))
	}
	return sparse.NewCSR(n, n, start, columns, values)
}

// recovers checks that solve finds a known vector from its product with a.
func recovers(t *testing.T, what string, a *sparse.CSR, transposed bool, solve func(dst, b []float64) error) {
	t.Helper()
	n, _ := a.Dims()
	want, b, got := make([]float64, n), make([]float64, n), make([]float64, n)
	for i := range want {
		want[i] = math.Cos(float64(i * i))
	}
	a.DoNonZero(func(i, j int, v float64) {
		if transposed {
			i, j = j, i
		}
		b[i] += v * want[j]
	})
	if err := solve(got, b); err != nil {
		t.Fatalf("%s: %v", what, err)
	}
	if e := floats.Distance(got, want, math.Inf(1)); !(e < 1e-6) {
		t.Errorf("%s: error %g", what, e)
	}
}

func TestOneAnalysisServesManyMatrices(t *testing.T) {
	an := must(linsolve.Analyze(helmholtz(1, 0, 20, 20)))
	for _, shift := range []float64{1, 500} {
		a := helmholtz(shift, 0, 20, 20)
		recovers(t, "Cholesky", a, false, must(an.Cholesky(a)).Solve)
	}
	general := helmholtz(-300, 2, 20, 20)
	recovers(t, "LU", general, false, must(an.LU(general)).Solve)
	recovers(t, "transposed LU", general, true, must(an.LU(general)).SolveTransposed)
	for _, c := range []struct {
		a    *sparse.CSR
		want error
	}{
		{helmholtz(-30, 0, 20, 20), linsolve.ErrIndefinite},
		{helmholtz(0, 0, 20, 20), linsolve.ErrSingular},
		{general, linsolve.ErrInput},
		{helmholtz(1, 0, 6, 62), linsolve.ErrInput},
		{helmholtz(1, 0, 5, 5), linsolve.ErrInput},
		{helmholtz(math.NaN(), 0, 20, 20), linsolve.ErrInput},
	} {
		if _, err := an.Cholesky(c.a); !errors.Is(err, c.want) {
			t.Errorf("got %v, want %v", err, c.want)
		}
	}
}

func TestIterations(t *testing.T) {
	if testing.Short() {
		t.Skip("slow under the race detector")
	}
	var counts []int
	for _, n := range []int{18, 36} {
		a := helmholtz(1, 0, n, n, n)
		recovers(t, "multigrid", a, false, func(dst, b []float64) error {
			count, err := linsolve.CG(t.Context(), dst, a, b,
				linsolve.Settings{Preconditioner: must(linsolve.Multigrid(a))})
			counts = append(counts, count)
			return err
		})
	}
	if counts[1] > counts[0]*3/2 || counts[1] > 30 {
		t.Errorf("multigrid takes %v iterations; they should stay few and nearly flat", counts)
	}
	type method func(context.Context, []float64, *sparse.CSR, []float64, linsolve.Settings) (int, error)
	for skew, solve := range map[float64]method{0: linsolve.CG, 3: linsolve.GMRES} {
		a := helmholtz(5, skew, 40, 40)
		recovers(t, "iteration", a, false, func(dst, b []float64) error {
			_, err := solve(t.Context(), dst, a, b, linsolve.Settings{MaxIterations: 3})
			if !errors.Is(err, linsolve.ErrNotConverged) {
				t.Errorf("three iterations gave %v", err)
			}
			_, err = solve(t.Context(), dst, a, b, linsolve.Settings{Tolerance: 1e-12})
			return err
		})
	}
}
