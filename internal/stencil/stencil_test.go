package stencil

import (
	"math"
	"math/rand/v2"
	"testing"

	"github.com/pdefit/pdefit/internal/csr"
	"gonum.org/v1/gonum/floats"
)

func TestLayoutsMultiplyAsCompressedRowsDo(t *testing.T) {
	rng := rand.New(rand.NewPCG(1, 1))
	for _, n := range []int{1, 3, 4, 7, 50, 8191, 9002} {
		a := csr.Build(n, n, func(i int, row *csr.Row) {
			for _, j := range []int{i, i - 1, i + 9, rng.IntN(n)} {
				row.Add(int32((j+n)%n), rng.NormFloat64())
			}
		})
		l := New(a, true)
		values, outer := make([]float64, l.Size()), make([]float64, l.Size())
		for k, v := range a.Val {
			values[l.Place[k]] = v
		}
		x, got, want := make([]float64, n), make([]float64, n), make([]float64, n)
		for i := range x {
			x[i], got[i] = rng.NormFloat64(), 1
		}
		a.Apply(want, x)
		l.Each(func(lo, hi int) {
			l.Combine(got, values, x, x, got, [3]float64{2, 3, 5}, lo, hi)
			l.AddOuter(outer, x, x, lo, hi)
		})
		for i := range got {
			if w := 2*want[i] + 3*x[i] + 5; math.Abs(got[i]-w) > 1e-13 {
				t.Fatalf("size %d, row %d: got %v, want %v", n, i, got[i], w)
			}
		}
		if g, w := floats.Dot(outer, values), floats.Dot(x, want); math.Abs(g-w) > 1e-10 {
			t.Errorf("size %d: the outer product gives xᵀAx = %v, want %v", n, g, w)
		}
	}
}
