package simd

import "math"

// MaxAbs returns the largest magnitude in v, which is NaN if any entry is.
func MaxAbs(v []float64) float64 {
	// Without its sign, a float orders as its bits do, with NaN on top.
	whole := len(v) - len(v)%magnitudeStep
	return math.Float64frombits(max(topBits(v[:whole]), topBitsPortable(v[whole:])))
}

// magnitudeStep is the number of values that the kernel takes at a time.
const magnitudeStep = 16

func topBitsPortable(v []float64) (top uint64) {
	for _, x := range v {
		top = max(top, math.Float64bits(x)&^(1<<63))
	}
	return top
}
