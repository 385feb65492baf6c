package direct

import (
	"math"

	"gonum.org/v1/gonum/floats"
)

// tile is a 4×4 matrix by columns.
type tile [16]float64

// cancelled is the share of its diagonal entry below which a pivot is round-off.
const cancelled = 1e-11

// invertCholesky sets inverse to L⁻¹, where LLᵀ is the tile at the start of a.
// On failure it returns the column at fault.
func invertCholesky(inverse *tile, a []float64, lda int, scale *[4]float64) (int, error) {
	c0, c1, c2, c3 := (*[4]float64)(a), (*[4]float64)(a[lda:]), (*[4]float64)(a[2*lda:]), (*[4]float64)(a[3*lda:])
	var d [4]float64
	d[0] = c0[0]
	r0 := 1 / math.Sqrt(d[0])
	l10, l20, l30 := c0[1]*r0, c0[2]*r0, c0[3]*r0
	d[1] = c1[1] - l10*l10
	r1 := 1 / math.Sqrt(d[1])
	l21, l31 := (c1[2]-l20*l10)*r1, (c1[3]-l30*l10)*r1
	d[2] = c2[2] - l20*l20 - l21*l21
	r2 := 1 / math.Sqrt(d[2])
	l32 := (c2[3] - l30*l20 - l31*l21) * r2
	d[3] = c3[3] - l30*l30 - l31*l31 - l32*l32
	r3 := 1 / math.Sqrt(d[3])
	for j, pivot := range d {
		if floor := cancelled * math.Abs(scale[j]); !(pivot > floor) {
			if pivot >= -floor {
				return j, ErrSingular
			}
			return j, ErrIndefinite
		}
	}
	i10, i21, i32 := -l10*r0*r1, -l21*r1*r2, -l32*r2*r3
	i20, i31 := -(l20*r0+l21*i10)*r2, -(l31*r1+l32*i21)*r3
	i30 := -(l30*r0 + l31*i10 + l32*i20) * r3
	*inverse = tile{r0, i10, i20, i30, 0, r1, i21, i31, 0, 0, r2, i32, 0, 0, 0, r3}
	return 0, nil
}

// invertSymmetric finds T and signs S with TDTᵀ = S, where D is the symmetric
// tile at the start of a. It pivots on the largest scaled entry, as Bunch and
// Parlett do (SINUM 8, 1971); in place of their 2×2 pivot it adds one row and
// column to another. If all that is left of D is below the threshold, it returns
// false and a diagonal entry whose change would cure that.
func invertSymmetric(
	t *tile, signs *[4]float64, a []float64, lda int, scale *[4]float64, threshold float64,
) (int, bool) {
	const alpha = 0.64 // (1+√17)/8, which bounds the growth best
	var d, rows [4][4]float64
	for i := range 4 {
		rows[i][i] = 1 / scale[i]
		for j := range i + 1 {
			d[i][j] = a[j*lda+i] * rows[i][i] * rows[j][j]
			d[j][i] = d[i][j]
		}
	}
	combine := func(i int, weight float64, j int) {
		for k := range 4 {
			d[i][k] += weight * d[j][k]
			rows[i][k] += weight * rows[j][k]
		}
		for k := range 4 {
			d[k][i] += weight * d[k][j]
		}
	}
	left := []int{0, 1, 2, 3}
	for len(left) > 0 {
		best, partner, largest := 0, 0, 0.0
		for n, i := range left {
			for _, j := range left[:n+1] {
				size := math.Abs(d[i][j])
				if i != j {
					size *= alpha
				}
				if size > largest {
					best, partner, largest = n, j, size
				}
			}
		}
		p := left[best]
		if !(largest > threshold) {
			return p, false
		}
		if partner != p {
			combine(p, math.Copysign(1, d[p][partner]*(d[p][p]+d[partner][partner])), partner)
		}
		left[best] = left[len(left)-1]
		left = left[:len(left)-1]
		for _, i := range left {
			combine(i, -d[i][p]/d[p][p], p)
		}
		signs[p] = math.Copysign(1, d[p][p])
		root := 1 / math.Sqrt(math.Abs(d[p][p]))
		for k := range 4 {
			t[4*k+p] = rows[p][k] * root
		}
	}
	return 0, true
}

// invertGeneral inverts the tile D whose upper triangle, transposed, starts
// upper and whose lower triangle starts lower, by Gauss-Jordan elimination with
// scaled partial pivoting. The factor takes all of D into U, so the inverse
// diagonal tiles are D⁻ᵀ for Uᵀ and the identity for L. If a column has no pivot
// above the threshold, it returns false and an entry whose change would cure that.
func invertGeneral(
	inverses *[2]tile, upper, lower []float64, lda int, scale *[4]float64, threshold float64,
) (row, column int, ok bool) {
	var rows [4][8]float64
	origin := [4]int{0, 1, 2, 3}
	for i := range 4 {
		for j := range i + 1 {
			rows[i][j], rows[j][i] = lower[j*lda+i], upper[j*lda+i]
		}
		rows[i][4+i] = 1
	}
	for j := range 4 {
		for i := j + 1; i < 4; i++ {
			if math.Abs(rows[i][j])*scale[origin[j]] > math.Abs(rows[j][j])*scale[origin[i]] {
				rows[i], rows[j] = rows[j], rows[i]
				origin[i], origin[j] = origin[j], origin[i]
			}
		}
		pivot := rows[j][j]
		if !(math.Abs(pivot) > threshold*scale[origin[j]]*scale[j]) {
			return origin[j], j, false
		}
		for k := range rows[j] {
			rows[j][k] /= pivot
		}
		for i := range 4 {
			if w := rows[i][j]; i != j {
				for k := range rows[i] {
					rows[i][k] -= w * rows[j][k]
				}
			}
		}
	}
	for i := range 4 {
		inverses[1][5*i] = 1
		for j := range 4 {
			inverses[0][4*i+j] = rows[i][4+j]
		}
	}
	return 0, 0, true
}

// pivotScales sets scales to the root of the size that each row's pivot is
// expected to have. That is its diagonal entry, or for a constraint the estimate
// Σ|aᵢⱼaⱼᵢ|/sⱼ² of its Schur complement. It returns a row that is all zero, or −1.
func (a *Analysis) pivotScales(scales, values []float64, symmetric bool) int {
	var pending []int32
	for i, k := range a.diagonal {
		scales[i] = math.Sqrt(math.Abs(values[k]))
		if scales[i] == 0 || a.role(int32(i))&(Isolated|Constraint) == Constraint {
			scales[i] = 0
			pending = append(pending, int32(i))
		}
	}
	// A second pass serves the constraints on constraints, such as a mean pressure.
	estimates := make([]float64, len(pending))
	for range 2 {
		for n, i := range pending {
			if estimates[n] == 0 {
				estimates[n] = a.schurEstimate(i, scales, values, symmetric)
			}
		}
		for n, i := range pending {
			scales[i] = math.Sqrt(estimates[n])
		}
	}
	for _, i := range pending {
		if scales[i] == 0 {
			row := values[a.pattern.Start[i]:a.pattern.Start[i+1]]
			scales[i] = math.Sqrt(floats.Norm(row, math.Inf(1)))
		}
		if scales[i] == 0 {
			return int(i)
		}
	}
	return -1
}

func (a *Analysis) schurEstimate(i int32, scales, values []float64, symmetric bool) float64 {
	p := a.pattern
	sum := math.Abs(values[a.diagonal[i]])
	for k := p.Start[i]; k < p.Start[i+1]; k++ {
		if s := scales[p.Col[k]]; s > 0 {
			mirror := values[k]
			if !symmetric {
				mirror = values[a.transposed()[k]]
			}
			sum += math.Abs(values[k] / s * mirror / s)
		}
	}
	return sum
}
