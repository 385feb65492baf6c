package simd

import (
	"math"
	"unsafe"
)

// Bundle is one entry of several matrices, side by side: four numbers in double
// precision, or eight in single. Matrices of bundles are stored by rows.
type Bundle = [4]float64

// Precision says what bundles hold, and has their arithmetic.
type Precision int

// Each precision is the number of matrices that a bundle holds.
const (
	Double Precision = 4
	Single Precision = 8
)

// Matrices returns the number of matrices that a bundle holds.
func (p Precision) Matrices() int { return int(p) }

// Accelerated reports whether the kernels are assembly. If not, bundles gain nothing.
func Accelerated() bool { return active != portable }

// numbers returns the entries of a bundle.
func numbers[T real](b *Bundle) []T {
	return unsafe.Slice((*T)(unsafe.Pointer(b)), unsafe.Sizeof(*b)/unsafe.Sizeof(T(0)))
}

// Singles returns the entries of a bundle in single precision.
func Singles(b *Bundle) *[Single]float32 { return (*[Single]float32)(unsafe.Pointer(b)) }

// At returns a bundle's entry of one matrix.
func (p Precision) At(b *Bundle, matrix int) float64 {
	if p == Double {
		return b[matrix]
	}
	return float64(Singles(b)[matrix])
}

// One returns the bundle of ones.
func (p Precision) One() (b Bundle) {
	if p == Double {
		return Bundle{1, 1, 1, 1}
	}
	for k := range p.Matrices() {
		numbers[float32](&b)[k] = 1
	}
	return b
}

// Add adds b to sum.
func (p Precision) Add(sum, b *Bundle) {
	if p == Double {
		addPortable[float64](sum, b)
	} else {
		addPortable[float32](sum, b)
	}
}

// Totals returns the sum of the bundles at an index, and that of their magnitudes. No kernel checks the index.
func (p Precision) Totals(bundles []Bundle, index []int32) (sums, sizes Bundle) {
	totals(p, &sums, &sizes, bundles, index)
	return sums, sizes
}

// Collect sets dst[k] to the entries source[k] of the matrices.
func (p Precision) Collect(dst []Bundle, matrices *[Single][]float64, source []int32) {
	n := len(matrices[0])
	m0, m1, m2, m3 := matrices[0], matrices[1][:n], matrices[2][:n], matrices[3][:n]
	if p == Double {
		for k, i := range source {
			dst[k] = Bundle{m0[i], m1[i], m2[i], m3[i]}
		}
		return
	}
	m4, m5, m6, m7 := matrices[4][:n], matrices[5][:n], matrices[6][:n], matrices[7][:n]
	for k, i := range source {
		b := Singles(&dst[k])
		b[0], b[1], b[2], b[3] = float32(m0[i]), float32(m1[i]), float32(m2[i]), float32(m3[i])
		b[4], b[5], b[6], b[7] = float32(m4[i]), float32(m5[i]), float32(m6[i]), float32(m7[i])
	}
}

// MoveBundles sets dst[target[k]] to src[source[k]]. The source may go on, with those of the calls
// to come, which are then fetched early. No kernel checks the entries of the two.
func MoveBundles(dst []Bundle, target []int32, src []Bundle, source []int32) {
	const lead = 64 // about the entries of one small supernode
	moveBundles(dst, target, src, source[:len(target)], min(lead, len(source)-len(target)))
}

// ScatterAdd adds value k of each matrix to dst[index[k]]. The matrices follow one another in src,
// and last comes a term that they all share. The length of the index is a multiple of 4, and
// no kernel checks its entries.
func (p Precision) ScatterAdd(dst []Bundle, index []int32, src []float64) {
	scatterBundles(p, dst, index, src[:(p.Matrices()+1)*len(index)])
}

// DeductProduct takes ABᵀ from the m×4 matrix C, or from zero. A has m rows and B
// has 4, each of k entries and ld apart.
func (p Precision) DeductProduct(fromZero bool, m, k int, c []Bundle, ldc int, a, b []Bundle, ld int) {
	if m == 0 || k == 0 && !fromZero {
		return
	}
	_, _, _ = c[(m-1)*ldc+3], a[(m-1)*ld+k-1], b[3*ld+k-1]
	deductProduct(p, fromZero, m, k, c, ldc, a, b, ld)
}

// EliminateFour finds the Cholesky factor L of the 4×4 matrix at the start of a, and
// replaces that by L⁻¹. It multiplies the four entries of each row below by L⁻ᵀ. A
// pivot that is not positive leaves a diagonal entry that is not finite.
func (p Precision) EliminateFour(a []Bundle, ld, below int) {
	_ = a[(3+below)*ld+3]
	eliminateFour(p, a, ld, below)
}

// ExtendAdd adds the first columns of the lower triangle of src to dst. Row and column k
// go to places[k] − origin, and the places increase.
func (p Precision) ExtendAdd(dst []Bundle, ldd int, src []Bundle, lds int, places []int32, columns, origin int) {
	if columns == 0 {
		return
	}
	last := len(places) - 1
	_, _ = dst[int(places[0])-origin], dst[(int(places[last])-origin)*ldd+int(places[columns-1])-origin]
	_ = src[last*lds+columns-1]
	extendAdd(p, dst, ldd, src, lds, places, columns, origin)
}

// Unbundle is [Tiles.Pack] for four columns of bundles, with the tiles of each matrix.
// Those are all of one precision, which is single if the bundles' is. Call [FinishUnbundling]
// before another goroutine reads them.
func (p Precision) Unbundle(tiles *[Single]*Tiles, offset int, a []Bundle, ld, groups int) {
	_ = a[(4*groups-1)*ld+3]
	unbundle(p, tiles, offset, a, ld, groups)
}

// FinishUnbundling waits until all cores can see what Unbundle has stored.
func FinishUnbundling() { storeFence() }

func addPortable[T real](sum, b *Bundle) {
	entries := numbers[T](sum)
	for matrix, x := range numbers[T](b) {
		entries[matrix] += x
	}
}

func moveBundlesPortable(dst []Bundle, target []int32, src []Bundle, source []int32, _ int) {
	for k, i := range source {
		dst[target[k]] = src[i]
	}
}

func totalsPortable[T real](sums, sizes *Bundle, bundles []Bundle, index []int32) {
	for _, i := range index {
		for matrix, x := range numbers[T](&bundles[i]) {
			numbers[T](sums)[matrix] += x
			numbers[T](sizes)[matrix] += max(x, -x)
		}
	}
}

func scatterBundlesPortable[T real](dst []Bundle, index []int32, src []float64) {
	for k, i := range index {
		sum := numbers[T](&dst[i])
		for matrix := range sum {
			sum[matrix] += T(src[matrix*len(index)+k] + src[len(sum)*len(index)+k])
		}
	}
}

func deductProductPortable[T real](fromZero bool, m, k int, c []Bundle, ldc int, a, b []Bundle, ld int) {
	for i := range m {
		for j := range 4 {
			if fromZero {
				c[i*ldc+j] = Bundle{}
			}
			sum := numbers[T](&c[i*ldc+j])
			for l := range k {
				left, right := numbers[T](&a[i*ld+l]), numbers[T](&b[j*ld+l])
				for matrix := range sum {
					sum[matrix] -= left[matrix] * right[matrix]
				}
			}
		}
	}
}

func eliminateFourPortable[T real](a []Bundle, ld, below int) {
	for matrix := range numbers[T](&a[0]) {
		at := func(i, j int) *T { return &numbers[T](&a[i*ld+j])[matrix] }
		for j := range 4 {
			for i := j; i < 4+below; i++ {
				for k := range j {
					*at(i, j) -= *at(i, k) * *at(j, k)
				}
				if i == j {
					*at(j, j) = 1 / T(math.Sqrt(float64(*at(j, j))))
				} else {
					*at(i, j) *= *at(j, j)
				}
			}
		}
		for j := range 4 {
			for i := j + 1; i < 4; i++ {
				var sum T
				for k := j; k < i; k++ {
					sum -= *at(i, k) * *at(k, j)
				}
				*at(i, j), *at(j, i) = sum**at(i, i), 0
			}
		}
	}
}

func extendAddPortable[T real](dst []Bundle, ldd int, src []Bundle, lds int, places []int32, columns, origin int) {
	for i, row := range places {
		for j, column := range places[:min(i+1, columns)] {
			addPortable[T](&dst[(int(row)-origin)*ldd+int(column)-origin], &src[i*lds+j])
		}
	}
}

func unbundlePortable(p Precision, tiles *[Single]*Tiles, offset int, a []Bundle, ld, groups int) {
	for i := range 4 * groups {
		for j := range 4 {
			bundle, place := &a[i*ld+j], offset+16*(i/4)+4*j+i%4
			for matrix, t := range tiles[:p] {
				if t.Single != nil {
					t.Single[place] = float32(p.At(bundle, matrix))
				} else {
					t.Double[place] = p.At(bundle, matrix)
				}
			}
		}
	}
}
