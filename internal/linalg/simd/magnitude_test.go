package simd

import (
	"fmt"
	"math"
	"testing"
)

func TestMaxAbsFindsTheLargestInAnyPlace(t *testing.T) {
	const n = 2*magnitudeStep + 3
	for place := range n {
		for _, largest := range []float64{3, -3, math.Inf(-1), math.NaN()} {
			v := random(n)
			v[place] = largest
			agree(t, fmt.Sprint(largest, " at ", place), 0, 0, func() []float64 { return []float64{MaxAbs(v)} })
			if got := MaxAbs(v); got != math.Abs(largest) && !(math.IsNaN(got) && math.IsNaN(largest)) {
				t.Errorf("with %v at %d the largest magnitude is %v", largest, place, got)
			}
		}
	}
}
