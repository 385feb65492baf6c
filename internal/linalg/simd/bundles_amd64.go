//go:build !purego

package simd

import (
	"slices"
	"unsafe"
)

// With fewer than wideTerms, joining the halves of the wide sums costs more than they save.
const wideTerms = 8

func deductProduct(p Precision, fromZero bool, m, k int, c []Bundle, ldc int, a, b []Bundle, ld int) {
	switch {
	case active == portable && p == Single:
		deductProductPortable[float32](fromZero, m, k, c, ldc, a, b, ld)
	case active == portable:
		deductProductPortable[float64](fromZero, m, k, c, ldc, a, b, ld)
	case p == Single && active == avx512 && k >= wideTerms:
		deductProduct32AVX512(fromZero, m, k, &c[0], ldc, &a[0], &b[0], ld)
	case p == Single:
		deductProduct32AVX2(fromZero, m, k, &c[0], ldc, &a[0], &b[0], ld)
	case active == avx512 && k >= wideTerms:
		deductProduct64AVX512(fromZero, m, k, &c[0], ldc, &a[0], &b[0], ld)
	default:
		deductProduct64AVX2(fromZero, m, k, &c[0], ldc, &a[0], &b[0], ld)
	}
}

func eliminateFour(p Precision, a []Bundle, ld, below int) {
	switch {
	case active == portable && p == Single:
		eliminateFourPortable[float32](a, ld, below)
	case active == portable:
		eliminateFourPortable[float64](a, ld, below)
	case p == Single:
		eliminateFour32(&a[0], ld, below)
	default:
		eliminateFour64(&a[0], ld, below)
	}
}

func extendAdd(p Precision, dst []Bundle, ldd int, src []Bundle, lds int, places []int32, columns, origin int) {
	switch {
	case active == portable && p == Single:
		extendAddPortable[float32](dst, ldd, src, lds, places, columns, origin)
	case active == portable:
		extendAddPortable[float64](dst, ldd, src, lds, places, columns, origin)
	case p == Single:
		extendAdd32(&dst[0], ldd, &src[0], lds, &places[0], len(places), columns, origin)
	default:
		extendAdd64(&dst[0], ldd, &src[0], lds, &places[0], len(places), columns, origin)
	}
}

func scatterBundles(p Precision, dst []Bundle, index []int32, src []float64) {
	switch {
	case active == portable && p == Single:
		scatterBundlesPortable[float32](dst, index, src)
	case active == portable:
		scatterBundlesPortable[float64](dst, index, src)
	case p == Single:
		scatterBundles32(&dst[0], &index[0], &src[0], len(index))
	default:
		scatterBundles64(&dst[0], &index[0], &src[0], len(index))
	}
}

func moveBundles(dst []Bundle, target []int32, src []Bundle, source []int32, lead int) {
	if active == portable {
		moveBundlesPortable(dst, target, src, source, lead)
		return
	}
	moveBundlesAVX2(&dst[0], &target[0], &src[0], &source[0], len(source), lead)
}

func totals(p Precision, sums, sizes *Bundle, bundles []Bundle, index []int32) {
	switch {
	case active == portable && p == Single:
		totalsPortable[float32](sums, sizes, bundles, index)
	case active == portable:
		totalsPortable[float64](sums, sizes, bundles, index)
	case p == Single:
		totals32(sums, sizes, &bundles[0], &index[0], len(index))
	default:
		totals64(sums, sizes, &bundles[0], &index[0], len(index))
	}
}

func unbundle(p Precision, tiles *[Single]*Tiles, offset int, a []Bundle, ld, groups int) {
	if active == portable {
		unbundlePortable(p, tiles, offset, a, ld, groups)
		return
	}
	end := offset + 16*groups
	if tiles[0].Single == nil {
		var starts [Single]*float64
		for k, t := range tiles[:Double] {
			starts[k] = &t.Double[offset:end][0]
		}
		unbundle64to64(&starts, &a[0], ld, groups)
		return
	}
	var starts [Single]*float32
	for k, t := range tiles[:p] {
		starts[k] = &t.Single[offset:end][0]
	}
	const alignment = 16 // of stores that go past the caches; Go gives it to all but tiny slices
	unaligned := func(start *float32) bool { return uintptr(unsafe.Pointer(start))%alignment != 0 }
	switch {
	case p == Double:
		unbundle64to32(&starts, &a[0], ld, groups)
	case slices.ContainsFunc(starts[:], unaligned):
		unbundlePortable(p, tiles, offset, a, ld, groups)
	default:
		unbundle32(&starts, &a[0], ld, groups)
	}
}
