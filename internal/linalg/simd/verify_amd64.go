//go:build !purego

package simd

import (
	"math"
	"slices"
)

// trustworthy runs the kernels of one instruction set on a small fixed case that
// reaches every tile and operation, and compares them with the portable ones.
func trustworthy(products [4]gemmKernel, mixes [mixWidth]mixKernel,
	interpret func(memory *float64, code *int32, n int),
) bool {
	data := make([]float64, 22*Lanes)
	for i := range data {
		data[i] = 0.25 + float64(i*37%101)/16
	}
	agree := func(kernel, reference func(memory []float64)) bool {
		got, want := slices.Clone(data), slices.Clone(data)
		kernel(got)
		reference(want)
		return slices.EqualFunc(got, want, func(x, y float64) bool { return math.Abs(x-y) <= 1e-14*math.Abs(y) })
	}
	const k, ldc, lda, bj, bk = 3, 47, 45, 2, 9
	a, b := data[200:], data[400:]
	for j, product := range products {
		for mode := Store; mode <= Deduct; mode++ {
			for _, m := range []int{24 + 16 + 4, 24 + 8 + 4} {
				if !agree(
					func(c []float64) { product(int(mode), m, k, &c[0], ldc, &a[0], lda, &b[0], bj, bk) },
					func(c []float64) { gemmPortable(mode, m, j+1, k, c, ldc, a, lda, b, bj, bk) },
				) {
					return false
				}
			}
		}
	}
	sources := []int32{9 * rowBytes, 7 * rowBytes, 12 * rowBytes}
	for j, mix := range mixes {
		if weights := data[:(j+1)*len(sources)]; !agree(
			func(dst []float64) { mix(&dst[0], &data[0], &sources[0], &weights[0], len(sources)) },
			func(dst []float64) { mixPortable(dst, data, sources, weights) },
		) {
			return false
		}
	}
	var p Program
	for op := Mul; op <= Exp; op++ {
		p.Append(op, 6+2*int(op), 2, Operand{Row: 0}, Operand{2, op%2 == 0}, Operand{Row: 4})
	}
	return agree(
		func(memory []float64) { interpret(&memory[0], &p.code[0], len(p.code)/9) },
		func(memory []float64) { runPortable(memory, p.code) },
	)
}

type bundleKernel func(fromZero bool, m, k int, c *Bundle, ldc int, a, b *Bundle, ld int)

// trustworthyProduct compares a product of bundles with the portable one. Small whole numbers
// make both exact.
func trustworthyProduct[T real](product bundleKernel) bool {
	const m, k, ld = 5, 9, 10
	data := make([]Bundle, m*ld)
	for i := range data {
		entries := numbers[T](&data[i])
		for j := range entries {
			entries[j] = T((i*7 + j*3) % 11)
		}
	}
	got, want := slices.Clone(data), slices.Clone(data)
	product(false, m, k, &got[0], ld, &data[0], &data[ld], ld)
	deductProductPortable[T](false, m, k, want, ld, data, data[ld:], ld)
	return slices.Equal(got, want)
}

// trustsAVX512 runs all those comparisons.
func trustsAVX512() bool {
	return trustworthy(gemmKernels[avx512], mixKernels[avx512], runAVX512) &&
		trustworthyProduct[float32](deductProduct32AVX512) && trustworthyProduct[float64](deductProduct64AVX512)
}
