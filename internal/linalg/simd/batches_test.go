package simd

import (
	"slices"
	"testing"
)

func TestBatchesMoveAsPortableCodeDoes(t *testing.T) {
	const entries, slots = 11, 6
	index := make([]int32, 3*Lanes)
	for k := range index {
		index[k] = int32(k * k * k % (entries + slots))
	}
	agree(t, "batches", 0, 0, func() []float64 {
		copied, gathered, dst, spill := random(4*Lanes), random(5*Lanes), random(entries), random(slots)
		CopyBatch(copied, random(len(index)))
		GatherBatch(gathered, random(entries+slots), index)
		ScatterBatch(dst, spill, index, copied)
		return slices.Concat(copied, gathered, dst, spill)
	})
}
