package machine

import (
	"math"
	"runtime/debug"
	"testing"
)

func TestGarbageFollowsTheCollectorsSettings(t *testing.T) {
	defer debug.SetGCPercent(debug.SetGCPercent(100))
	defer debug.SetMemoryLimit(debug.SetMemoryLimit(-1))
	const gib = 1 << 30
	for _, c := range []struct {
		percent int
		limit   int64
		want    float64
	}{
		{100, math.MaxInt64, 1},
		{25, 8 * gib, 0.25},
		{1, math.MaxInt64, leastGarbage},
		{100, gib, leastGarbage},
		{100, gib + 1, 1},
		{-1, gib, leastGarbage},
	} {
		debug.SetGCPercent(c.percent)
		debug.SetMemoryLimit(c.limit)
		if got := Garbage(gib); got != c.want {
			t.Errorf("GOGC %d and a limit of %d: got %g, want %g", c.percent, c.limit, got, c.want)
		}
	}
}
