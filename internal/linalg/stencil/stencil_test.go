package stencil

import (
	"math"
	"math/rand/v2"
	"slices"
	"sync/atomic"
	"testing"

	"github.com/pdefit/pdefit/internal/compute/pool"
	"github.com/pdefit/pdefit/internal/linalg/csr"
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
		relaxed := slices.Clone(got)
		l.Each(func(lo, hi int) {
			l.Combine(got, values, x, x, got, [3]float64{2, 3, 5}, lo, hi)
			l.Relax(relaxed, values, x, want, x, relaxed, [2]float64{2, 3}, lo, hi) // its residual is zero
			l.AddOuter(outer, x, x, lo, hi)
		})
		for i := range got {
			if w := 2*want[i] + 3*x[i] + 5; math.Abs(got[i]-w) > 1e-13 {
				t.Fatalf("size %d, row %d: got %v, want %v", n, i, got[i], w)
			}
			if math.Abs(relaxed[i]-3) > 1e-13 {
				t.Fatalf("size %d, row %d: relaxed to %v, want 3", n, i, relaxed[i])
			}
		}
		if g, w := floats.Dot(outer, values), floats.Dot(x, want); math.Abs(g-w) > 1e-10 {
			t.Errorf("size %d: the outer product gives xᵀAx = %v, want %v", n, g, w)
		}
	}
}

func TestOverlappedSweepsEqualPlainOnes(t *testing.T) {
	const n, reach = 400_001, 9000
	count := 45
	if testing.Short() {
		count = 6
	}
	a := csr.Build(n, n, func(i int, row *csr.Row) {
		row.Add(int32(max(i-reach, 0)), 0.5)
		row.Add(int32(min(i+reach, n-1)), 0.5)
	})
	l := New(a, true)
	values := make([]float64, l.Size())
	for k, v := range a.Val {
		values[l.Place[k]] = v
	}
	var got, want [2][]float64
	for k := range got {
		got[k], want[k] = make([]float64, n), make([]float64, n)
	}
	for i := range n {
		got[0][i], want[0][i] = math.Sin(float64(i)), math.Sin(float64(i))
	}
	for k := range count {
		a.Apply(want[1-k%2], want[k%2])
	}
	var latest, overlaps atomic.Int64
	l.Sweeps(count, func(k, lo, hi int) {
		if latest.Swap(int64(k)) > int64(k) {
			overlaps.Add(1)
		}
		l.Apply(got[1-k%2], values, got[k%2], lo, hi)
	})
	if !floats.EqualApprox(got[count%2], want[count%2], 1e-14) || overlaps.Load() == 0 {
		t.Errorf("the results differ, or the sweeps did not overlap (%d times)", overlaps.Load())
	}
}

// BenchmarkSweep works on a cube of 2·10⁵ voxels.
func BenchmarkSweep(b *testing.B) {
	const side = 60
	const n = side * side * side
	l := New(csr.Build(n, n, func(i int, row *csr.Row) {
		for _, step := range []int{1, side, side * side} {
			row.Add(int32(max(i-step, 0)), 1)
			row.Add(int32(min(i+step, n-1)), 1)
		}
	}), false)
	filled := func(n int) []float64 { return slices.Repeat([]float64{0.1}, n) }
	values, x, rhs, dst := filled(l.Size()), filled(n), filled(n), filled(n)
	b.SetBytes(int64(9*l.Size() + 32*n))
	for b.Loop() {
		l.Each(func(lo, hi int) { l.Combine(dst, values, x, rhs, dst, [3]float64{1, 1, 0.5}, lo, hi) })
	}
}

// BenchmarkReadMemory gives the rate that the sweeps and the solves are bound by.
func BenchmarkReadMemory(b *testing.B) {
	v := pool.Large[float64](1 << 26)
	floats.AddConst(1, v)
	b.SetBytes(int64(8 * len(v)))
	for b.Loop() {
		floats.Sum(v)
	}
}
