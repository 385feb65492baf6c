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

// MaxAbs returns the largest magnitude in v, which is NaN if any entry is.
func MaxAbs(v []float64) float64 {
	// Without its sign, a float orders as its bits do, with NaN on top.
	var top atomic.Uint64
	Range(len(v), vectorGrain, func(lo, hi int) {
		var local uint64
		for _, x := range v[lo:hi] {
			local = max(local, math.Float64bits(x)&^(1<<63))
		}
		for seen := top.Load(); local > seen && !top.CompareAndSwap(seen, local); {
			seen = top.Load()
		}
	})
	return math.Float64frombits(top.Load())
}
