package form

import (
	"slices"

	"github.com/pdefit/pdefit/internal/assembly/expr"
	"github.com/pdefit/pdefit/internal/compute/par"
	"github.com/pdefit/pdefit/internal/linalg/csr"
	"github.com/pdefit/pdefit/internal/linalg/simd"
)

// scatter adds the results of batches into a vector. An entry that several parts
// touch belongs to the first; the others add to spill slots of their own, which
// are merged in order afterwards. So sums do not depend on timing.
type scatter struct {
	width   int       // results a batch
	size    int       // one past the largest entry
	index   []int32   // the entry of each result
	places  [][]int32 // by batch: its part of the index, or a copy with its slots
	spilled []int32   // the entry of each slot
}

// newScatter keeps the index.
func (b *block) newScatter(index []int32) *scatter {
	s := &scatter{width: len(index) / b.batches(), size: int(slices.Max(index)) + 1, index: index}
	s.places = slices.Collect(slices.Chunk(index, s.width))
	if b.parts == 1 {
		return s
	}
	redirected := slices.Clone(index)
	s.spilled = b.redirectSpills(redirected, s.size)
	for batch, entries := range s.places {
		if places := redirected[batch*s.width:][:s.width]; !slices.Equal(places, entries) {
			s.places[batch] = slices.Clone(places)
		}
	}
	return s
}

// redirectSpills changes an index into a vector of some entries, wherever a part touches one that
// it does not own, to a slot past their end. It returns the entry of each slot.
func (b *block) redirectSpills(index []int32, entries int) (spilled []int32) {
	width := len(index) / b.batches()
	owner := make([]uint8, entries) // from 1 on
	for p := range b.parts {
		own, slots := uint8(p+1), map[int32]int32{}
		first, end := b.part(p)
		for k := first * width; k < end*width; k++ {
			entry := index[k]
			if owner[entry] == 0 {
				owner[entry] = own
			}
			if owner[entry] == own {
				continue
			}
			if _, ok := slots[entry]; !ok {
				slots[entry] = int32(entries + len(spilled))
				spilled = append(spilled, entry)
			}
			index[k] = slots[entry]
		}
	}
	return spilled
}

func (s *scatter) entries(batch int) []int32 { return s.index[batch*s.width:][:s.width] }

func (s *scatter) add(dst, spill []float64, batch int, results []float64) {
	simd.ScatterBatch(dst[:s.size], spill[:len(s.spilled)], s.places[batch], results)
}

func (b *block) vectorScatter(f *expr.Field) *scatter {
	l := b.layout(f)
	if l.sums == nil {
		l.sums = b.newScatter(l.index)
	}
	return l.sums
}

// matrixScatter places the coupling of two components in the Jacobian, or else in
// its mirror image.
func (b *block) matrixScatter(pattern *csr.Matrix, test, trial *expr.Field, mirrored bool) *scatter {
	rows, columns := b.layout(test), b.layout(trial)
	width := rows.nodes * columns.nodes * lanes
	index := make([]int32, b.batches()*width)
	par.Range(len(b.cells), batchesPerPart*lanes, func(lo, hi int) {
		for cell := lo; cell < hi; cell++ {
			out := index[cell/lanes*width+cell%lanes:]
			for i := range rows.nodes {
				for j := range columns.nodes {
					row, column := test.Offset+int(rows.node(cell, i)), trial.Offset+int(columns.node(cell, j))
					if mirrored {
						row, column = column, row
					}
					out[(i*columns.nodes+j)*lanes] = int32(pattern.Find(row, column))
				}
			}
		}
	})
	return b.newScatter(index)
}
