package machine

import (
	"runtime/debug"
	"runtime/metrics"
)

// leastGarbage is what gathers, as a share of the live heap, while an eager collector runs.
const leastGarbage = 0.1

// Garbage returns how much garbage the collector lets gather, as a share of the live heap, in a
// process that may grow to so many bytes.
func Garbage(bytes int64) float64 {
	sample := []metrics.Sample{{Name: "/gc/gogc:percent"}}
	metrics.Read(sample)
	percent := int64(sample[0].Value.Uint64()) // negative if only Go's memory limit starts the collector
	if debug.SetMemoryLimit(-1) <= bytes {
		return leastGarbage // it collects as often as the limit takes
	}
	return max(float64(percent)/100, leastGarbage)
}
