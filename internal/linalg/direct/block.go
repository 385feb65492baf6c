package direct

import (
	"slices"

	"github.com/pdefit/pdefit/internal/compute/par"
	"github.com/pdefit/pdefit/internal/linalg/simd"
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
	lanes  int
	dst, b [][]float64
}

func (f *Factor) solveBlock(dst, b [][]float64, transposed bool) {
	a, lanes := f.analysis, pad(len(b))
	scratch := resized(a.blocks.Get(func() []float64 { return nil }), (a.slotSpace+len(b[0]))*lanes)
	defer a.blocks.Put(scratch)
	s := blockSubstitution{f.newSubstitution(scratch, lanes, transposed), lanes, dst, b}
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
	for k := range dst {
		f.finish(dst[k], b[k], transposed)
	}
}

// vectors returns the entries of a supernode, and the place of its own unknowns.
func (s *blockSubstitution) vectors(n *stop) (x, own []float64) {
	x = s.slots[int(n.slot)*s.lanes:][:int(n.size)*s.lanes]
	return x, s.ordered[int(n.firstRow)*s.lanes : int(n.endRow)*s.lanes]
}

func (s *blockSubstitution) forward(n *stop, strip []float64) {
	x, own := s.vectors(n)
	m, size := s.lanes, int(n.size)
	rows := s.rows[n.firstRow:n.endRow]
	for lane, b := range s.b {
		for k, row := range rows {
			x[k*m+lane] += b[row]
		}
	}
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
	for k := 0; s.signs != nil && k < len(rows); k++ {
		if s.signs[int(n.firstRow)+k] < 0 {
			for lane := range m {
				own[k*m+lane] = -own[k*m+lane]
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
	rows := s.rows[n.firstRow:n.endRow]
	for lane, dst := range s.dst {
		for k, row := range rows {
			dst[row] = x[k*m+lane]
		}
	}
}
