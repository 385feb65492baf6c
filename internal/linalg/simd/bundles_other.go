//go:build !amd64 || purego

package simd

func deductProduct(p Precision, fromZero bool, m, k int, c []Bundle, ldc int, a, b []Bundle, ld int) {
	if p == Single {
		deductProductPortable[float32](fromZero, m, k, c, ldc, a, b, ld)
	} else {
		deductProductPortable[float64](fromZero, m, k, c, ldc, a, b, ld)
	}
}

func eliminateFour(p Precision, a []Bundle, ld, below int) {
	if p == Single {
		eliminateFourPortable[float32](a, ld, below)
	} else {
		eliminateFourPortable[float64](a, ld, below)
	}
}

func extendAdd(p Precision, dst []Bundle, ldd int, src []Bundle, lds int, places []int32, columns, origin int) {
	if p == Single {
		extendAddPortable[float32](dst, ldd, src, lds, places, columns, origin)
	} else {
		extendAddPortable[float64](dst, ldd, src, lds, places, columns, origin)
	}
}

func scatterBundles(p Precision, dst []Bundle, index []int32, src []float64) {
	if p == Single {
		scatterBundlesPortable[float32](dst, index, src)
	} else {
		scatterBundlesPortable[float64](dst, index, src)
	}
}

func totals(p Precision, sums, sizes *Bundle, bundles []Bundle, index []int32) {
	if p == Single {
		totalsPortable[float32](sums, sizes, bundles, index)
	} else {
		totalsPortable[float64](sums, sizes, bundles, index)
	}
}

var (
	unbundle    = unbundlePortable
	moveBundles = moveBundlesPortable
)

func storeFence() {}
