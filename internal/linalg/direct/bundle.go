package direct

import (
	"slices"

	"github.com/pdefit/pdefit/internal/compute/par"
	"github.com/pdefit/pdefit/internal/linalg/csr"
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
	triangle *csr.Triangle
	// These are as in the Analysis, but for the entries of the triangle, and a panel that is stored by rows.
	source, target, diagonal []int32
	// update is the place of each supernode's update matrix, which is square. The roots of
	// tasks have theirs in the handover, and all others in a stack.
	update                                []int
	handoverSpace, stackSpace, panelSpace int
}

func (a *Analysis) findBundleLayout() *bundleLayout {
	l := &bundleLayout{
		triangle: a.pattern.Triangle(), source: make([]int32, len(a.source)), target: make([]int32, len(a.target)),
		diagonal: make([]int32, len(a.diagonal)), update: make([]int, len(a.nodes)),
	}
	for row, place := range a.diagonal {
		l.diagonal[row] = l.triangle.Number[place]
	}
	for i := range a.nodes {
		s := &a.nodes[i]
		size, width := int32(s.size()), int32(s.width())
		for k := s.entries[0]; k < s.entries[1]; k++ {
			l.source[k] = l.triangle.Number[a.source[k]]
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

// Triangle returns the order of the entries that FactorizeTogether takes.
func (a *Analysis) Triangle() *csr.Triangle { return a.bundleLayout().triangle }

// bundling is the state of one call of FactorizeTogether.
type bundling struct {
	*Analysis
	*bundleLayout
	precision simd.Precision
	entries   []simd.Bundle // of the triangle
	tiles     [simd.Single]*simd.Tiles
	handover  []simd.Bundle
	doubts    []matrixSet // by task, and last those of the top
}

// matrixSet has a bit for each matrix of a bundle.
type matrixSet uint8

// bundleScratch is that of one task.
type bundleScratch struct{ panel, stack []simd.Bundle }

// Bundle sets entries to the triangles of some matrices, side by side.
func (a *Analysis) Bundle(entries []simd.Bundle, values [][]float64, precision simd.Precision) {
	var lanes [simd.Single][]float64
	for k := range lanes {
		lanes[k] = values[min(k, len(values)-1)]
	}
	source := a.Triangle().Entries
	par.Range(len(source), csr.Grain, func(lo, hi int) { precision.Collect(entries[lo:hi], &lanes, source[lo:hi]) })
}

// FactorizeTogether is Factorize for up to precision.Matrices() Cholesky factors of one kind,
// given the entries of their triangles side by side. Only factors in single precision can be
// computed in it; their error then grows with the condition number, not with its root.
//
// Spare lanes must repeat the last matrix.
//
// It reports for each matrix whether its pivots were safe. If not, use Factorize, which is
// more precise, and tells what is wrong.
func FactorizeTogether(factors []*Factor, entries []simd.Bundle, precision simd.Precision) (safe []bool) {
	a := factors[0].analysis
	b := &bundling{Analysis: a, bundleLayout: a.bundleLayout(), precision: precision, entries: entries}
	for k := range b.tiles {
		b.tiles[k] = &factors[min(k, len(factors)-1)].sides[0] // the last fills the spare lanes
	}
	b.handover = a.handovers.Get(func() []simd.Bundle { return make([]simd.Bundle, b.bundleLayout.handoverSpace) })
	defer a.handovers.Put(b.handover)
	b.doubts = make([]matrixSet, len(a.tasks)+1)
	par.Do(len(a.tasks), func(t int) { b.doubts[t] = b.eliminateAll(a.tasks[t].nodes()) })
	b.doubts[len(a.tasks)] = b.eliminateAll(a.top)
	for k, f := range factors {
		f.correction, f.perturbed = nil, -1
		doubted := slices.ContainsFunc(b.doubts, func(d matrixSet) bool { return d>>k&1 != 0 })
		diagonal := func(row int32) float64 { return precision.At(&entries[b.bundleLayout.diagonal[row]], k) }
		safe = append(safe, !doubted && f.invertIsolated(diagonal) == nil)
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
	simd.FinishUnbundling()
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
	simd.MoveBundles(panel, b.bundleLayout.target[first:end], b.entries, b.bundleLayout.source[first:])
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
		inverseRoots, entries := &panel[j*s.width()+j], &b.entries[b.bundleLayout.diagonal[row]]
		if b.precision == simd.Single {
			doubts |= doubtsInSingle(simd.Singles(inverseRoots), simd.Singles(entries))
		} else {
			doubts |= doubtsInDouble(inverseRoots, entries)
		}
	}
	return doubts
}

func doubtsInSingle(inverseRoots, entries *[simd.Single]float32) (doubts matrixSet) {
	for k, r := range inverseRoots {
		if entry := entries[k]; !(entry*r*r < 1/safeInSingle && entry < singleRange && entry > 1/singleRange) {
			doubts |= 1 << k
		}
	}
	return doubts
}

func doubtsInDouble(inverseRoots, entries *[simd.Double]float64) (doubts matrixSet) {
	for k, r := range inverseRoots {
		if !(entries[k]*r*r < 1/safeInDouble) {
			doubts |= 1 << k
		}
	}
	return doubts
}
