package par

import (
	"math"
	"slices"
	"sync/atomic"

	"github.com/pdefit/pdefit/internal/compute/pool"
	"gonum.org/v1/gonum/floats"
)

// vectorGrain is the least number of entries of a vector that are worth a second core.
const vectorGrain = 8192

// Clone returns a copy of v. The first touch of fresh memory costs more than the copying, so for
// a long vector the cores share it.
func Clone(v []float64) []float64 {
	const grain = 1 << 17 // a mebibyte
	if len(v) <= grain {
		return slices.Clone(v)
	}
	copied := pool.Large[float64](len(v))
	Range(len(v), grain, func(lo, hi int) { copy(copied[lo:hi], v[lo:hi]) })
	return copied
}

// FirstNonFinite returns the index of the first NaN or infinity, or −1.
func FirstNonFinite(v []float64) int {
	// A sum is quick, and is finite only if all its terms are.
	var sum float64
	if len(v) <= vectorGrain {
		sum = floats.Sum(v) // without a closure, which would be allocated
	} else {
		sum = Sum(len(v), vectorGrain, func(lo, hi int) float64 { return floats.Sum(v[lo:hi]) })
	}
	if !nonFinite(sum) {
		return -1
	}
	return slices.IndexFunc(v, nonFinite)
}

func nonFinite(x float64) bool { return math.IsNaN(x) || math.IsInf(x, 0) }

// Max is Range for a body whose result is not negative. It returns the largest, or
// NaN if there is one.
func Max(n, grain int, body func(lo, hi int) float64) float64 {
	// Without its sign, a float orders as its bits do, with NaN on top.
	var top atomic.Uint64
	Range(n, grain, func(lo, hi int) {
		local := math.Float64bits(body(lo, hi))
		for seen := top.Load(); local > seen && !top.CompareAndSwap(seen, local); {
			seen = top.Load()
		}
	})
	return math.Float64frombits(top.Load())
}
