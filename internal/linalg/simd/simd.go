// Package simd holds the dense kernels. Each has a portable form, and generated
// assembly that is chosen at run time.
//
// The build tag purego leaves the assembly out. The environment variable
// PDEFIT_SIMD, set to "portable" or "avx2", caps what is chosen. AVX-512 is used
// only if it gives the portable results on a small case at start-up.
package simd

//go:generate go run -C gen . -pkg simd -out ../kernels_amd64.s -stubs ../kernels_amd64.go

type instructionSet int

const (
	portable instructionSet = iota
	avx2
	avx512
)

var active = detect()

// Name returns the instruction set in use.
func Name() string { return [...]string{"portable", "AVX2", "AVX-512"}[active] }

// Mode says what Gemm does with the product.
type Mode int

// The product replaces C, is added to it, or is taken from it.
const (
	Store Mode = iota
	Accumulate
	Deduct
)

// Gemm combines the m×n matrix C with A·B, where A is m×k. C and A are stored by
// columns, and B(l, j) is b[l·bk + j·bj]. The row count m must be a multiple of
// 4. If n ≤ 4, C may be A itself.
func Gemm(mode Mode, m, n, k int, c []float64, ldc int, a []float64, lda int, b []float64, bj, bk int) {
	if m == 0 || n == 0 || k == 0 && mode != Store {
		return
	}
	_, _, _ = c[(n-1)*ldc+m-1], a[(k-1)*lda+m-1], b[(k-1)*bk+(n-1)*bj]
	for j := 0; j < n; {
		columns := min(n-j, 4)
		if n-j == 5 || n-j == 6 { // so that no call is left with a single column
			columns = 3
		}
		// The products are small, so the kernel is called with no layer between.
		if kernel := gemmKernels[active][columns-1]; kernel != nil {
			kernel(int(mode), m, k, &c[j*ldc], ldc, &a[0], lda, &b[j*bj], bj, bk)
		} else {
			gemmPortable(mode, m, columns, k, c[j*ldc:], ldc, a, lda, b[j*bj:], bj, bk)
		}
		j += columns
	}
}

// gemmKernel is Gemm in assembly, for one number of columns.
type gemmKernel func(mode, m, k int, c *float64, ldc int, a *float64, lda int, b *float64, bj, bk int)

func gemmPortable(mode Mode, m, n, k int, c []float64, ldc int, a []float64, lda int, b []float64, bj, bk int) {
	for i := 0; i < m; i += 4 {
		var sums [4][4]float64
		for j := range n {
			var s0, s1, s2, s3 float64
			for l := range k {
				x, w := (*[4]float64)(a[l*lda+i:]), b[l*bk+j*bj]
				s0, s1, s2, s3 = s0+x[0]*w, s1+x[1]*w, s2+x[2]*w, s3+x[3]*w
			}
			sums[j] = [4]float64{s0, s1, s2, s3}
		}
		for j := range n {
			x, s := (*[4]float64)(c[j*ldc+i:]), &sums[j]
			switch mode {
			case Store:
				*x = *s
			case Accumulate:
				x[0], x[1], x[2], x[3] = x[0]+s[0], x[1]+s[1], x[2]+s[2], x[3]+s[3]
			default:
				x[0], x[1], x[2], x[3] = x[0]-s[0], x[1]-s[1], x[2]-s[2], x[3]-s[3]
			}
		}
	}
}
