package simd

// Gather sets dst[k] to src[index[k]].
func Gather(dst, src []float64, index []int32) {
	dst = dst[:len(index)]
	k := 0
	for ; k+4 <= len(index); k += 4 {
		to, i := (*[4]float64)(dst[k:k+4]), (*[4]int32)(index[k:k+4])
		to[0], to[1], to[2], to[3] = src[i[0]], src[i[1]], src[i[2]], src[i[3]]
	}
	for ; k < len(index); k++ {
		dst[k] = src[index[k]]
	}
}

// ScatterAdd adds src[k] to dst[index[k]].
func ScatterAdd(dst []float64, index []int32, src []float64) {
	src = src[:len(index)]
	for k, i := range index {
		dst[i] += src[k]
	}
}

// GatherRows sets row k of dst to row index[k] of src. Rows hold width values.
func GatherRows(dst, src []float64, index []int32, width int) {
	for k, i := range index {
		copy(dst[k*width:], src[int(i)*width:][:width])
	}
}

// ScatterAddRows adds row k of src to row index[k] of dst. Rows hold width
// values, a multiple of 4.
func ScatterAddRows(dst []float64, index []int32, src []float64, width int) {
	for k, i := range index {
		to, from := dst[int(i)*width:][:width], src[k*width:][:width]
		for j := 0; j+4 <= len(to); j += 4 {
			x, y := (*[4]float64)(to[j:]), (*[4]float64)(from[j:])
			x[0], x[1], x[2], x[3] = x[0]+y[0], x[1]+y[1], x[2]+y[2], x[3]+y[3]
		}
	}
}
