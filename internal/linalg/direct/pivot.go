package direct

import "math"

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

// invertGeneral inverts the tile D whose upper triangle, transposed, starts
// upper and whose lower triangle starts lower. The factor takes all of D into U, so
// the inverse diagonal tiles are D⁻ᵀ for Uᵀ and the identity for L.
func invertGeneral(inverses *[2]tile, upper, lower []float64, lda int, scale *[4]float64) (int, error) {
	var rows [4][8]float64
	for i := range 4 {
		for j := range i + 1 {
			rows[i][j], rows[j][i] = lower[j*lda+i], upper[j*lda+i]
		}
		rows[i][4+i] = 1
	}
	for j := range 4 {
		for i := j + 1; i < 4; i++ {
			if math.Abs(rows[i][j]) > math.Abs(rows[j][j]) {
				rows[i], rows[j] = rows[j], rows[i]
			}
		}
		pivot := rows[j][j]
		if !(math.Abs(pivot) > cancelled*math.Abs(scale[j])) {
			return j, ErrSingular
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
	return 0, nil
}
