package simd

import "slices"

// mixWidth is the most rows that one pass computes. Two vectors of each fill twelve registers.
const mixWidth = 6

// Mix computes rows that are fixed combinations of other rows, as the values at
// quadrature points are of those at the nodes, and the reverse.
type Mix struct {
	passes     []mixPass
	rows, span int // of the result, and of the source
}

type mixPass struct {
	first, width int
	sources      []int32   // in bytes
	weights      []float64 // by source, then by row of the result
}

// NewMix returns the mix whose row j is the sum of weights[k][j] times row sources[k].
func NewMix(sources []int, weights [][]float64) *Mix {
	m := &Mix{rows: len(weights[0]), span: slices.Max(sources) + 1}
	count := (m.rows + mixWidth - 1) / mixWidth
	for n := range count {
		first, end := n*m.rows/count, (n+1)*m.rows/count
		pass := mixPass{first: first, width: end - first}
		for k, row := range sources {
			own := weights[k][first:end]
			matters := slices.ContainsFunc(own, func(w float64) bool { return w != 0 })
			if matters || k == len(sources)-1 && pass.sources == nil { // a kernel needs one source at least
				pass.sources, pass.weights = append(pass.sources, int32(row*rowBytes)), append(pass.weights, own...)
			}
		}
		m.passes = append(m.passes, pass)
	}
	return m
}

// Apply sets the first rows of dst from those of src. The two must not overlap.
func (m *Mix) Apply(dst, src []float64) {
	_, _ = dst[m.rows*Lanes-1], src[m.span*Lanes-1]
	for k := range m.passes {
		p := &m.passes[k]
		if kernel := mixKernels[active][p.width-1]; kernel != nil {
			kernel(&dst[p.first*Lanes], &src[0], &p.sources[0], &p.weights[0], len(p.sources))
		} else {
			mixPortable(dst[p.first*Lanes:], src, p.sources, p.weights)
		}
	}
}

// mixKernel is one pass in assembly, for one width.
type mixKernel func(dst, src *float64, sources *int32, weights *float64, count int)

func mixPortable(dst, src []float64, sources []int32, weights []float64) {
	width := len(weights) / len(sources)
	for j := range width {
		for lane := 0; lane < Lanes; lane += 4 {
			var s0, s1, s2, s3 float64
			for k, offset := range sources {
				x, w := (*[4]float64)(src[int(offset)/8+lane:]), weights[k*width+j]
				s0, s1, s2, s3 = s0+x[0]*w, s1+x[1]*w, s2+x[2]*w, s3+x[3]*w
			}
			*(*[4]float64)(dst[j*Lanes+lane:]) = [4]float64{s0, s1, s2, s3}
		}
	}
}
