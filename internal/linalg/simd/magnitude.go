package simd

import (
	"math"

	"github.com/pdefit/pdefit/internal/compute/par"
)

// MaxAbs returns the largest magnitude in v, which is NaN if any entry is.
func MaxAbs(v []float64) float64 {
	const grain = 8192 // the least number of entries that are worth a second core
	return par.Max(len(v), grain, func(lo, hi int) float64 {
		// Without its sign, a float orders as its bits do, with NaN on top.
		rest := hi - (hi-lo)%magnitudeStep
		return math.Float64frombits(max(topBits(v[lo:rest]), topBitsPortable(v[rest:hi])))
	})
}

// magnitudeStep is the number of values that the kernel takes at a time.
const magnitudeStep = 16

func topBitsPortable(v []float64) (top uint64) {
	for _, x := range v {
		top = max(top, math.Float64bits(x)&^(1<<63))
	}
	return top
}
