package par

import (
	"math"
	"sync/atomic"

	"gonum.org/v1/gonum/floats"
)

const vectorGrain = 8192

// FirstNonFinite returns the index of the first NaN or infinity, or −1.
func FirstNonFinite(v []float64) int {
	if sum := Sum(len(v), vectorGrain, func(lo, hi int) float64 { return floats.Sum(v[lo:hi]) }); sum-sum == 0 {
		return -1
	}
	for i, x := range v {
		if x-x != 0 {
			return i
		}
	}
	return -1
}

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

// MaxAbs returns the largest magnitude in v, which is NaN if any entry is.
func MaxAbs(v []float64) float64 {
	return Max(len(v), vectorGrain, func(lo, hi int) float64 {
		var top uint64
		for _, x := range v[lo:hi] {
			top = max(top, math.Float64bits(x)&^(1<<63))
		}
		return math.Float64frombits(top)
	})
}
