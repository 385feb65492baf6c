package simd

// These move whole rows of [Lanes] values for a batch of cells, and fetch what the next batches will
// find further on in the same arrays. No kernel checks the entries of an index.

// indicesPerLine is the number of entries of an index that a kernel takes at a time.
const indicesPerLine = 16

// CopyBatch copies all of src.
func CopyBatch(dst, src []float64) { copyBatch(dst[:len(src)], src) }

// GatherBatch is [Gather].
func GatherBatch(dst, src []float64, index []int32) { gatherBatch(dst[:len(index)], src, index) }

// ScatterBatch is [ScatterAdd] to a vector that goes on from the end of dst in spill.
func ScatterBatch(dst, spill []float64, index []int32, src []float64) {
	scatterBatch(dst, spill, index, src[:len(index)])
}

func scatterBatchPortable(dst, spill []float64, index []int32, src []float64) {
	for k, i := range index {
		if int(i) < len(dst) {
			dst[i] += src[k]
		} else {
			spill[int(i)-len(dst)] += src[k]
		}
	}
}
