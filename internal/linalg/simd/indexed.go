package simd

// Gather sets dst[k] to src[index[k]].
func Gather(dst, src []float64, index []int32) {
	dst = dst[:len(index)]
	for k, i := range index {
		dst[k] = src[i]
	}
}

// ScatterAdd adds src[k] to dst[index[k]].
func ScatterAdd(dst []float64, index []int32, src []float64) {
	src = src[:len(index)]
	for k, i := range index {
		dst[i] += src[k]
	}
}
