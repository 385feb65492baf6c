package direct

import (
	"slices"

	"github.com/pdefit/pdefit/internal/compute/par"
	"github.com/pdefit/pdefit/internal/linalg/simd"
	"gonum.org/v1/gonum/floats"
)

const (
	// minBlock is the fewest vectors that repay the unpacking of the factor.
	minBlock = 4
	// maxBlock bounds the scratch. Wider blocks are no faster.
	maxBlock = 48
	// stripWidth is the number of columns that are unpacked at a time.
	stripWidth = 32
)

// SolveBlock is Solve for several vectors. It reads the factor once for many of
// them. Each dst[k] may be b[k].
func (f *Factor) SolveBlock(dst, b [][]float64, transposed bool) {
	if len(b) < minBlock || f.band != nil {
		for k := range b {
			f.Solve(dst[k], b[k], transposed)
		}
		return
	}
	blocks := (len(b) + maxBlock - 1) / maxBlock
	width := pad((len(b) + blocks - 1) / blocks)
	par.Do((len(b)+width-1)/width, func(k int) {
		lo, hi := k*width, min((k+1)*width, len(b))
		f.solveBlock(dst[lo:hi], b[lo:hi], transposed)
	})
}

// blockSubstitution is a substitution in which each entry is a row of lanes, one
// for each vector.
type blockSubstitution struct {
	substitution
	lanes int
}

func (f *Factor) solveBlock(dst, b [][]float64, transposed bool) {
	a, lanes := f.analysis, pad(len(b))
	scratch := resized(a.blocks.Get(func() []float64 { return nil }), (a.slotSpace+len(b[0]))*lanes)
	defer a.blocks.Put(scratch)
	s := blockSubstitution{f.newSubstitution(scratch, lanes, transposed), lanes}
	s.interleave(b)
	withStrip := func(body func(strip []float64)) {
		strip := a.strips.Get(func() []float64 { return make([]float64, stripWidth*a.largestFront) })
		body(strip)
		a.strips.Put(strip)
	}
	par.Do(len(a.tasks), func(k int) {
		withStrip(func(strip []float64) {
			t := &a.tasks[k]
			for i, roots := t.first, t.roots; i < t.end; i++ {
				s.forward(&s.stops[i], strip)
				if i == roots[0] {
					roots = roots[1:]
				} else {
					s.passUp(&s.stops[i])
				}
			}
		})
	})
	withStrip(func(strip []float64) {
		for _, i := range a.top {
			for _, c := range a.nodes[i].children {
				s.passUp(&s.stops[c])
			}
			s.forward(&s.stops[i], strip)
		}
		for _, i := range slices.Backward(a.top) {
			s.backward(&s.stops[i], strip)
		}
	})
	par.Do(len(a.tasks), func(k int) {
		withStrip(func(strip []float64) {
			for i := a.tasks[k].end - 1; i >= a.tasks[k].first; i-- {
				s.backward(&s.stops[i], strip)
			}
		})
	})
	s.separate(dst)
	for k := range dst {
		f.finish(dst[k], b[k], transposed)
	}
}

// eachQuartet calls body for runs of rows, and each four lanes that start at a
// multiple of four. A run is short, so that its rows of lanes stay in the cache.
func (s *blockSubstitution) eachQuartet(body func(lo, hi, lane int)) {
	const run, grain = 128, 8192
	par.Range(len(s.position), grain, func(lo, hi int) {
		for ; lo < hi; lo += run {
			for lane := 0; lane < s.lanes; lane += 4 {
				body(lo, min(lo+run, hi), lane)
			}
		}
	})
}

// quartet returns a run of four of the vectors. The last stands in for those of the padding.
func quartet(vectors [][]float64, lo, hi, lane int) (a, b, c, d []float64) {
	last := len(vectors) - 1
	at := func(k int) []float64 { return vectors[min(lane+k, last)][lo:hi] }
	return at(0), at(1), at(2), at(3)
}

// interleave puts the vectors side by side, in the order of elimination.
func (s *blockSubstitution) interleave(vectors [][]float64) {
	s.eachQuartet(func(lo, hi, lane int) {
		a, b, c, d := quartet(vectors, lo, hi, lane)
		for i, k := range s.position[lo:hi] {
			if k >= 0 {
				x := (*[4]float64)(s.ordered[int(k)*s.lanes+lane:])
				x[0], x[1], x[2], x[3] = a[i], b[i], c[i], d[i]
			}
		}
	})
}

// separate undoes interleave. The lanes of the padding are written first, and then overwritten.
func (s *blockSubstitution) separate(vectors [][]float64) {
	s.eachQuartet(func(lo, hi, lane int) {
		a, b, c, d := quartet(vectors, lo, hi, lane)
		for i, k := range s.position[lo:hi] {
			if k >= 0 {
				x := (*[4]float64)(s.ordered[int(k)*s.lanes+lane:])
				d[i], c[i], b[i], a[i] = x[3], x[2], x[1], x[0]
			}
		}
	})
}

// vectors returns the entries of a supernode, and the place of its own unknowns.
func (s *blockSubstitution) vectors(n *stop) (x, own []float64) {
	x = s.slots[int(n.slot)*s.lanes:][:int(n.size)*s.lanes]
	return x, s.ordered[int(n.firstRow)*s.lanes : int(n.endRow)*s.lanes]
}

func (s *blockSubstitution) forward(n *stop, strip []float64) {
	x, own := s.vectors(n)
	m, size := s.lanes, int(n.size)
	floats.Add(x[:len(own)], own)
	for start := 0; start < int(n.width); start += stripWidth {
		width, height := min(stripWidth, int(n.width)-start), size-start
		s.lower.Unpack(strip, n.panel+simd.PanelSize(start/4, size/4), width/4, height/4)
		y := x[start*m:]
		for j := 0; j < width; j += 4 {
			simd.Gemm(simd.Deduct, m, 4, j, y[j*m:], m, y, m, strip[j:], 1, height)
			simd.Gemm(simd.Store, m, 4, 4, y[j*m:], m, y[j*m:], m, strip[j*height+j:], 1, height)
		}
		simd.Gemm(simd.Deduct, m, height-width, width, y[width*m:], m, y, m, strip[width:], 1, height)
	}
	copy(own, x)
	if s.signs != nil {
		for k, sign := range s.signs[n.firstRow:n.endRow] {
			if sign < 0 {
				floats.Scale(-1, own[k*m:][:m])
			}
		}
	}
}

func (s *blockSubstitution) passUp(n *stop) {
	x, _ := s.vectors(n)
	simd.ScatterAddRows(s.slots, s.inParent[n.firstBelow:n.endBelow], x[int(n.width)*s.lanes:], s.lanes)
	clear(x)
}

func (s *blockSubstitution) backward(n *stop, strip []float64) {
	x, own := s.vectors(n)
	m, size := s.lanes, int(n.size)
	copy(x, own)
	clear(x[len(own) : int(n.width)*m])
	below := x[int(n.width)*m:]
	for _, place := range s.inParent[n.firstBelow:n.endBelow] {
		below = below[copy(below, s.slots[int(place)*m:][:m]):]
	}
	clear(below)
	for start := (int(n.width) - 1) / stripWidth * stripWidth; start >= 0; start -= stripWidth {
		width, height := min(stripWidth, int(n.width)-start), size-start
		s.upper.Unpack(strip, n.panel+simd.PanelSize(start/4, size/4), width/4, height/4)
		y := x[start*m:]
		simd.Gemm(simd.Deduct, m, width, height-width, y, m, y[width*m:], m, strip[width:], height, 1)
		for j := width - 4; j >= 0; j -= 4 {
			simd.Gemm(simd.Deduct, m, 4, width-j-4, y[j*m:], m, y[(j+4)*m:], m, strip[j*height+j+4:], height, 1)
			simd.Gemm(simd.Store, m, 4, 4, y[j*m:], m, y[j*m:], m, strip[j*height+j:], height, 1)
		}
	}
	copy(own, x)
}
