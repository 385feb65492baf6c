package simd

// Runs is the pattern of a sparse matrix, by groups of four rows. A run is a short
// diagonal: four values, which multiply four neighbouring entries of a vector.
type Runs struct {
	Start   []int32 // each group's first run
	Columns []int32 // each run's first column
	Width   int     // of the matrix; every run lies within it
}

// Combine sets dst to w₀·Ax + w₁·b + w₂·c on the groups from lo up to hi. Both b
// and c may be dst.
func (r *Runs) Combine(dst, values, x, b, c []float64, w *[3]float64, lo, hi int) {
	runsCombine(dst[4*lo:4*hi], b[4*lo:4*hi], c[4*lo:4*hi], x[:r.Width], values[4*r.Start[lo]:4*r.Start[hi]],
		r.Columns[r.Start[lo]:r.Start[hi]], r.Start[lo:hi+1], w)
}

// Relax sets dst to w₀·inverse∘(b − Ax) + w₁·older on the groups from lo up to hi. Older may be dst.
func (r *Runs) Relax(dst, values, x, b, inverse, older []float64, w *[2]float64, lo, hi int) {
	runsRelax(dst[4*lo:4*hi], b[4*lo:4*hi], inverse[4*lo:4*hi], older[4*lo:4*hi], x[:r.Width],
		values[4*r.Start[lo]:4*r.Start[hi]], r.Columns[r.Start[lo]:r.Start[hi]], r.Start[lo:hi+1], w)
}

// AddOuter adds pxᵀ to the values of the groups from lo up to hi.
func (r *Runs) AddOuter(values, p, x []float64, lo, hi int) {
	runsOuter(values[4*r.Start[lo]:4*r.Start[hi]], p[4*lo:4*hi], x[:r.Width], r.Columns[r.Start[lo]:r.Start[hi]],
		r.Start[lo:hi+1])
}

// groupProduct returns the rows of group g of Ax.
func groupProduct(g int, x, values []float64, columns, start []int32) [4]float64 {
	var s0, s1, s2, s3 float64
	for k := start[g] - start[0]; k < start[g+1]-start[0]; k++ {
		v, z := (*[4]float64)(values[4*k:]), (*[4]float64)(x[columns[k]:])
		s0, s1, s2, s3 = s0+v[0]*z[0], s1+v[1]*z[1], s2+v[2]*z[2], s3+v[3]*z[3]
	}
	return [4]float64{s0, s1, s2, s3}
}

func runsCombinePortable(dst, b, c, x, values []float64, columns, start []int32, w *[3]float64) {
	for g := range len(start) - 1 {
		for lane, sum := range groupProduct(g, x, values, columns, start) {
			i := 4*g + lane
			dst[i] = w[0]*sum + w[1]*b[i] + w[2]*c[i]
		}
	}
}

func runsRelaxPortable(dst, b, inverse, older, x, values []float64, columns, start []int32, w *[2]float64) {
	for g := range len(start) - 1 {
		for lane, sum := range groupProduct(g, x, values, columns, start) {
			i := 4*g + lane
			dst[i] = w[0]*inverse[i]*(b[i]-sum) + w[1]*older[i]
		}
	}
}

func runsOuterPortable(values, p, x []float64, columns, start []int32) {
	for g := range len(start) - 1 {
		q := [4]float64(p[4*g:])
		for k := start[g] - start[0]; k < start[g+1]-start[0]; k++ {
			v, z := (*[4]float64)(values[4*k:]), (*[4]float64)(x[columns[k]:])
			v[0], v[1], v[2], v[3] = v[0]+q[0]*z[0], v[1]+q[1]*z[1], v[2]+q[2]*z[2], v[3]+q[3]*z[3]
		}
	}
}
