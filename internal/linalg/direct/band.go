package direct

import (
	"slices"

	"github.com/pdefit/pdefit/internal/compute/pool"
	"github.com/pdefit/pdefit/internal/linalg/simd"
)

const (
	// A band with up to bandAllowance times the entries of the sparse factor solves as
	// fast, and factors faster, since it has no fronts to assemble. That holds while it
	// fits the second-level cache: up to maxBandEntries.
	bandAllowance, maxBandEntries = 1.6, 60_000
	// bandRows is the height of the kernel's tile, by which a band is updated.
	bandRows = 12
	// bandWindow is the number of columns that are factored before the window slides.
	bandWindow = 128
)

// band is the layout of a Cholesky factor in the matrix's own order, for a small
// matrix whose entries all lie near the diagonal. Its columns are stored by fours,
// each a panel of one block. See Golub and Van Loan, "Matrix computations", section 4.3.
type band struct {
	rows  []int32 // of the matrix, without the isolated ones
	below int     // the rows under a diagonal tile: the bandwidth, padded

	// The entries of the lower triangle: by block of four columns, their places in
	// Matrix.Val and from the block's corner on.
	start, source, target []int32

	windows, vectors pool.Pool[[]float64]
}

// stride is the distance between the columns of the window. It leaves zeros under
// the band for a tile of the kernel to run into.
func (b *band) stride() int { return b.below + bandRows }

func (b *band) blocks() int    { return pad(len(b.rows)) / 4 }
func (b *band) panelSize() int { return 4 * (4 + b.below) }
func (b *band) entries() int   { return b.blocks() * b.panelSize() }

// findBand returns the band of the pattern, or nil if the sparse factor is better.
func (a *Analysis) findBand() *band {
	p, b := a.pattern, &band{start: []int32{0}}
	if a.entries > maxBandEntries || len(a.nodes) == 0 {
		return nil
	}
	position := slices.Repeat([]int{-1}, p.Rows())
	for row := range int32(p.Rows()) {
		if a.role(row)&Isolated == 0 {
			position[row] = len(b.rows)
			b.rows = append(b.rows, row)
		}
	}
	for j, row := range b.rows {
		for _, column := range p.Col[p.Start[row]:p.Start[row+1]] {
			b.below = max(b.below, pad(position[column]-j))
		}
	}
	if b.entries() > min(maxBandEntries, int(bandAllowance*float64(a.entries))) {
		return nil
	}
	for j, row := range b.rows {
		for k := p.Start[row]; k < p.Start[row+1]; k++ {
			if i := position[p.Col[k]]; i >= j {
				b.source, b.target = append(b.source, k), append(b.target, int32(j%4*b.stride()+i-j&^3))
			}
		}
		if j%4 == 3 || j == len(b.rows)-1 {
			b.start = append(b.start, int32(len(b.source)))
		}
	}
	return b
}

// factorize is the left-looking method, in a window that slides along the band.
// Entry (i, j) lies at i + j·stride, counted from the window's corner.
func (b *band) factorize(factor *simd.Tiles, inverse *tile, values []float64, diagonal []int32) error {
	ld := b.stride()
	step := 4 * (ld + 1)          // from one block's corner to the next
	history := b.below / 4 * step // the blocks that reach the current one
	window := b.windows.Get(func() []float64 { return make([]float64, history+bandWindow/4*step) })
	defer b.windows.Put(window)
	clear(window[:history])
	corner := history
	for block := range b.blocks() {
		if corner == len(window) {
			corner = copy(window, window[corner-history:])
		}
		panel, rows := window[corner:corner+step], b.rows[4*block:min(4*block+4, len(b.rows))]
		clear(panel)
		for k := b.start[block]; k < b.start[block+1]; k++ {
			panel[b.target[k]] = values[b.source[k]]
		}
		var scale [4]float64
		for c := range scale {
			if c < len(rows) {
				scale[c] = values[diagonal[rows[c]]]
			} else {
				panel[c*(ld+1)] = 1
			}
		}
		for top := 0; top < b.below; top += bandRows {
			columns := b.below - top
			left := window[corner-columns*ld:]
			simd.Gemm(simd.Deduct, min(bandRows, columns), 4, columns, panel[top:], ld, left[top:], ld, left, 1, ld)
		}
		if column, err := invertCholesky(inverse, panel, ld, &scale); err != nil {
			return &PivotError{int(rows[min(column, len(rows)-1)]), err}
		}
		simd.Gemm(simd.Store, b.below, 4, 4, panel[4:], ld, panel[4:], ld, inverse[:], 1, 4)
		for c := range 4 {
			*(*[4]float64)(panel[c*ld:]) = [4]float64(inverse[4*c:])
		}
		factor.Pack(block*b.panelSize(), panel, ld, 1+b.below/4)
		corner += step
	}
	return nil
}

func (b *band) solve(factor *simd.Tiles, dst, rhs []float64) {
	x := b.vectors.Get(func() []float64 { return make([]float64, 4*b.blocks()+b.below) })
	defer b.vectors.Put(x)
	simd.Gather(x, rhs, b.rows)
	clear(x[len(b.rows):])
	for block := range b.blocks() {
		factor.Lower(x[4*block:][:4+b.below], block*b.panelSize(), 1)
	}
	for block := b.blocks() - 1; block >= 0; block-- {
		factor.Upper(x[4*block:][:4+b.below], block*b.panelSize(), 1)
	}
	for k, row := range b.rows {
		dst[row] = x[k]
	}
}
