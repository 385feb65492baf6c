// Package spatial orders points so that neighbours in space are close in memory.
package spatial

import (
	"math"
	"slices"
)

// Order returns the indices 0 to n−1 along a Morton curve through their points.
func Order(n int, point func(i int) [3]float64) []int {
	lo := [3]float64{math.Inf(1), math.Inf(1), math.Inf(1)}
	hi := [3]float64{math.Inf(-1), math.Inf(-1), math.Inf(-1)}
	for i := range n {
		for a, x := range point(i) {
			lo[a], hi[a] = min(lo[a], x), max(hi[a], x)
		}
	}
	const bits, indexBits = 11, 31
	scale := (1<<bits - 1) / max(hi[0]-lo[0], hi[1]-lo[1], hi[2]-lo[2], math.SmallestNonzeroFloat32)
	var spread [1 << bits]uint64 // two zeros after each bit
	for i := 1; i < len(spread); i++ {
		spread[i] = spread[i>>1]<<3 | uint64(i&1)
	}
	keys := make([]uint64, n)
	for i := range keys {
		var code uint64
		for a, x := range point(i) {
			code |= spread[int((x-lo[a])*scale)] << a
		}
		keys[i] = code<<indexBits | uint64(i)
	}
	slices.Sort(keys)
	order := make([]int, n)
	for i, key := range keys {
		order[i] = int(key & (1<<indexBits - 1))
	}
	return order
}
