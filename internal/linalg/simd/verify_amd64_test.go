//go:build !purego

package simd

import (
	"testing"

	"golang.org/x/sys/cpu"
)

func TestFaultyKernelsAreNotTrusted(t *testing.T) {
	if active == portable {
		t.Skip("needs AVX2")
	}
	if !trustworthy(gemmKernels[avx2], mixKernels[avx2], runAVX2) {
		t.Error("the AVX2 kernels are refused")
	}
	if cpu.X86.HasAVX512F && !trustsAVX512() {
		t.Error("the AVX-512 kernels are refused")
	}
	short := gemmKernels[avx2]
	short[2] = func(mode, m, k int, c *float64, ldc int, a *float64, lda int, b *float64, bj, bk int) {
		gemm3AVX2(mode, m&^7, k, c, ldc, a, lda, b, bj, bk)
	}
	if trustworthy(short, mixKernels[avx2], runAVX2) {
		t.Error("a product that leaves out its last rows is trusted")
	}
	narrow := mixKernels[avx2]
	narrow[5] = mix5AVX2
	if trustworthy(gemmKernels[avx2], narrow, runAVX2) {
		t.Error("a mix that leaves out its last row is trusted")
	}
	shallow := func(fromZero bool, m, k int, c *Bundle, ldc int, a, b *Bundle, ld int) {
		deductProduct32AVX2(fromZero, m, k&^1, c, ldc, a, b, ld)
	}
	if trustworthyProduct[float32](shallow) || !trustworthyProduct[float32](deductProduct32AVX2) {
		t.Error("a product of bundles that leaves out an odd term is not told from a right one")
	}
	early := func(memory *float64, code *int32, n int) { runAVX2(memory, code, n-1) }
	if trustworthy(gemmKernels[avx2], mixKernels[avx2], early) {
		t.Error("an interpreter that leaves out exp is trusted")
	}
}
