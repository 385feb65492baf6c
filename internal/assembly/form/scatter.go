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
	width   int     // results a batch
	index   []int32 // an entry, or the complement of a spill slot
	spills  []bool  // by batch
	spilled []int32 // the entry of each slot
}

// newScatter takes over the index.
func (b *block) newScatter(index []int32) *scatter {
	s := &scatter{width: len(index) / b.batches(), index: index, spills: make([]bool, b.batches())}
	if b.parts == 1 {
		return s
	}
	owner := make([]uint8, slices.Max(index)+1)
	for p := range b.parts {
		slots := map[int32]int32{}
		first, end := b.part(p)
		for k := first * s.width; k < end*s.width; k++ {
			entry := index[k]
			if owner[entry] == 0 {
				owner[entry] = uint8(p + 1)
			} else if owner[entry] != uint8(p+1) {
				slot, ok := slots[entry]
				if !ok {
					slot, slots[entry] = int32(len(s.spilled)), int32(len(s.spilled))
					s.spilled = append(s.spilled, entry)
				}
				index[k], s.spills[k/s.width] = ^slot, true
			}
		}
	}
	return s
}

func (s *scatter) add(dst, spill []float64, batch int, results []float64) {
	index := s.index[batch*s.width : (batch+1)*s.width]
	if !s.spills[batch] {
		simd.ScatterAdd(dst, index, results)
		return
	}
	for k, i := range index {
		if i >= 0 {
			dst[i] += results[k]
		} else {
			spill[^i] += results[k]
		}
	}
}

func (b *block) vectorScatter(f *expr.Field) *scatter {
	l := b.layout(f)
	if l.sums == nil {
		l.sums = b.newScatter(slices.Clone(l.index))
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
