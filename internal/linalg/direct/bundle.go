package direct

import (
	"slices"

	"github.com/pdefit/pdefit/internal/compute/par"
	"github.com/pdefit/pdefit/internal/linalg/simd"
)

// Most fronts are too small to fill a vector unit, and their entries move one by one.
// Matrices of one pattern take the same steps, so they are factored side by side, each in
// a lane of the vectors: the "compact" layout of Kim et al., "Designing vector-friendly
// compact BLAS and LAPACK kernels", SC17, 2017.

// A large front is updated by pieces of bundleRows rows and bundleDepth columns (192 KiB),
// which stay in the second-level cache.
const bundleRows, bundleDepth = 96, 64

// bundleLayout is what the factorization of bundles adds to an analysis.
type bundleLayout struct {
	target []int32 // as Analysis.target, for a panel that is stored by rows
	// update is the place of each supernode's update matrix, which is square. The roots of
	// tasks have theirs in the handover, and all others in a stack.
	update                                []int
	handoverSpace, stackSpace, panelSpace int
}

func (a *Analysis) findBundleLayout() *bundleLayout {
	l := &bundleLayout{target: make([]int32, len(a.target)), update: make([]int, len(a.nodes))}
	for i := range a.nodes {
		s := &a.nodes[i]
		size, width := int32(s.size()), int32(s.width())
		for k := s.entries[0]; k < s.entries[1]; k++ {
			l.target[k] = a.target[k]%size*width + a.target[k]/size
		}
		l.panelSpace = max(l.panelSpace, s.size()*s.width())
		if s.handover >= 0 {
			l.update[i] = l.handoverSpace
			l.handoverSpace += s.updateSpace()
		}
	}
	place := func(run []int32) {
		run = slices.DeleteFunc(slices.Clone(run), func(i int32) bool { return a.nodes[i].handover >= 0 })
		space := stackUp(a.nodes, run, (*supernode).updateSpace, func(i int32) *int { return &l.update[i] })
		l.stackSpace = max(l.stackSpace, space)
	}
	place(a.top)
	for _, t := range a.tasks {
		place(t.nodes())
	}
	return l
}

func (s *supernode) updateSpace() int { return len(s.inParent) * pad(len(s.inParent)) }

// Bundles reports whether FactorizeTogether is faster than Factorize, for a kind of factor.
func (a *Analysis) Bundles(kind Kind) bool {
	return simd.Accelerated() && a.band == nil && !kind.LU && !kind.Signed
}

// bundling is the state of one call of FactorizeTogether.
type bundling struct {
	*Analysis
	*bundleLayout
	precision simd.Precision
	values    [simd.Single][]float64
	tiles     [simd.Single]*simd.Tiles
	handover  []simd.Bundle
	doubts    []matrixSet // by task, and last those of the top
}

// matrixSet has a bit for each matrix of a bundle.
type matrixSet uint8

// bundleScratch is that of one task.
type bundleScratch struct{ panel, stack []simd.Bundle }

// FactorizeTogether is Factorize for up to precision.Matrices() Cholesky factors of one kind.
// Only factors in single precision can be computed in it; their error then grows with the
// condition number, not with its root.
//
// It reports for each matrix whether its pivots were safe. If not, use Factorize, which is
// more precise, and tells what is wrong.
func FactorizeTogether(factors []*Factor, values [][]float64, precision simd.Precision) (safe []bool) {
	a := factors[0].analysis
	b := &bundling{Analysis: a, bundleLayout: a.bundleLayout(), precision: precision}
	for k := range b.values {
		last := min(k, len(factors)-1) // it fills the spare lanes
		b.values[k], b.tiles[k] = values[last], &factors[last].sides[0]
	}
	b.handover = a.handovers.Get(func() []simd.Bundle { return make([]simd.Bundle, b.bundleLayout.handoverSpace) })
	defer a.handovers.Put(b.handover)
	b.doubts = make([]matrixSet, len(a.tasks)+1)
	par.Do(len(a.tasks), func(t int) { b.doubts[t] = b.eliminateAll(a.tasks[t].nodes()) })
	b.doubts[len(a.tasks)] = b.eliminateAll(a.top)
	for k, f := range factors {
		f.correction, f.perturbed = nil, -1
		doubted := slices.ContainsFunc(b.doubts, func(d matrixSet) bool { return d>>k&1 != 0 })
		safe = append(safe, !doubted && f.invertIsolated(values[k]) == nil)
	}
	return safe
}

func (b *bundling) eliminateAll(nodes []int32) (doubts matrixSet) {
	w := b.bundleScratch.Get(func() *bundleScratch {
		return &bundleScratch{make([]simd.Bundle, b.panelSpace), make([]simd.Bundle, b.stackSpace)}
	})
	defer b.bundleScratch.Put(w)
	for _, i := range nodes {
		s := &b.nodes[i]
		panel := b.assemblePanel(w, s)
		b.eliminatePanel(panel, s)
		doubts |= b.checkPivots(panel, s)
		b.passOn(w, panel, i)
	}
	return doubts
}

func (b *bundling) updateOf(w *bundleScratch, i int32) []simd.Bundle {
	if b.nodes[i].handover >= 0 {
		return b.handover[b.update[i]:]
	}
	return w.stack[b.update[i]:]
}

// inPanel returns how many of a child's rows are columns of its parent.
func inPanel(child, parent *supernode) int {
	count, _ := slices.BinarySearch(child.inParent, int32(parent.width()))
	return count
}

// assemblePanel sums the columns of a supernode from the matrices and the children.
func (b *bundling) assemblePanel(w *bundleScratch, s *supernode) []simd.Bundle {
	width, first, end := s.width(), s.entries[0], s.entries[1]
	panel := w.panel[:s.size()*width]
	clear(panel)
	b.precision.Collect(panel, b.bundleLayout.target[first:end], &b.values, b.source[first:end])
	for j := s.columns; j < width; j++ {
		panel[j*width+j] = b.precision.One()
	}
	for _, c := range s.children {
		child := &b.nodes[c]
		places := child.inParent
		b.precision.ExtendAdd(panel, width, b.updateOf(w, c), pad(len(places)), places, inPanel(child, s), 0)
	}
	return panel
}

// eliminatePanel factors the columns of a supernode, and stores them in the factors.
func (b *bundling) eliminatePanel(panel []simd.Bundle, s *supernode) {
	width, rows, groups := s.width(), s.width()+len(s.inParent), s.size()/4
	for start := 0; start < width; start += bundleDepth {
		end := min(start+bundleDepth, width)
		for j := start; j < end; j += 4 {
			corner, left := panel[j*width+j:], panel[j*width+start:]
			b.precision.DeductProduct(false, rows-j, j-start, corner, width, left, left, width)
			b.precision.EliminateFour(corner, width, rows-j-4)
			b.precision.Unbundle(&b.tiles, s.panel+simd.PanelSize(j/4, groups), corner, width, groups-j/4)
		}
		if end < width {
			b.deductSquare(false, panel[end*width+end:], width, rows-end, width-end, panel[end*width+start:], width,
				end-start)
		}
	}
}

// deductSquare takes AAᵀ from the lower triangle of the first columns of C, or from zero.
func (b *bundling) deductSquare(fromZero bool, c []simd.Bundle, ldc, rows, columns int,
	a []simd.Bundle, lda, depth int,
) {
	piece := func(lo, hi int) {
		for j := 0; j < min(hi, columns); j += 4 {
			top := max(lo, j)
			b.precision.DeductProduct(fromZero, hi-top, depth, c[top*ldc+j:], ldc, a[top*lda:], a[j*lda:], lda)
		}
	}
	if rows <= 2*bundleRows {
		piece(0, rows)
		return
	}
	pieces := (rows + bundleRows - 1) / bundleRows
	par.Do(pieces, func(k int) {
		lo := (pieces - 1 - k) * bundleRows // the longest first
		piece(lo, min(lo+bundleRows, rows))
	})
}

// passOn computes the update matrix of supernode i. The children's shares come last, so
// that it need not be cleared first.
func (b *bundling) passOn(w *bundleScratch, panel []simd.Bundle, i int32) {
	s := &b.nodes[i]
	width, rows, update := s.width(), len(s.inParent), b.updateOf(w, i)
	for start := 0; start < s.columns && rows > 0; start += bundleDepth {
		depth := min(bundleDepth, s.columns-start)
		b.deductSquare(start == 0, update, pad(rows), rows, rows, panel[width*width+start:], width, depth)
	}
	for _, c := range s.children {
		child := &b.nodes[c]
		skipped, ld := inPanel(child, s), pad(len(child.inParent))
		if places := child.inParent[skipped:]; len(places) > 0 {
			b.precision.ExtendAdd(update, pad(rows), b.updateOf(w, c)[skipped*(ld+1):], ld, places, len(places), width)
		}
	}
}

// A pivot is safe if it keeps this share of its diagonal entry, so that it has lost at most
// half of its digits. In single precision the entry must also lie within singleRange of 1,
// which leaves the fill-in room to decay before it underflows.
const safeInSingle, safeInDouble, singleRange = 1e-3, 1e-8, 1e20

func (b *bundling) checkPivots(panel []simd.Bundle, s *supernode) (doubts matrixSet) {
	for j, row := range s.rows[:s.columns] {
		inverseRoots, at := b.precision.Get(&panel[j*s.width()+j]), b.diagonal[row]
		for k, r := range inverseRoots[:b.precision] {
			entry := b.values[k][at]
			safe := entry*r*r*safeInDouble < 1
			if b.precision == simd.Single {
				safe = entry*r*r*safeInSingle < 1 && entry < singleRange && entry > 1/singleRange
			}
			if !safe {
				doubts |= 1 << k
			}
		}
	}
	return doubts
}
