package direct

import (
	"errors"
	"fmt"

	"github.com/pdefit/pdefit/internal/compute/par"
	"github.com/pdefit/pdefit/internal/compute/pool"
	"github.com/pdefit/pdefit/internal/linalg/simd"
)

// The reasons for which a factorization stops.
var (
	ErrIndefinite = errors.New("the matrix is not positive definite")
	ErrSingular   = errors.New("the matrix is singular")
)

// PivotError tells at which row a factorization stopped.
type PivotError struct {
	Row   int
	Cause error
}

func (e *PivotError) Error() string { return fmt.Sprintf("%v at row %d", e.Cause, e.Row) }
func (e *PivotError) Unwrap() error { return e.Cause }

// Kind says how to factor.
type Kind struct {
	// LU is for matrices that are not symmetric positive definite. It pivots
	// within 4×4 blocks only, so check its accuracy.
	LU bool
	// Single stores the factor in single precision, which halves the traffic of
	// a solve. The factorization and the solves still compute in double.
	Single bool
}

// Factor is a factored matrix. Its solves are safe for concurrent use.
type Factor struct {
	analysis *Analysis
	kind     Kind
	sides    []simd.Tiles // Uᵀ, then L unless the two are the same
}

// Bytes returns the memory that a factor takes.
func (a *Analysis) Bytes(kind Kind) int {
	bytes := 8 * a.entries
	if kind.LU {
		bytes *= 2
	}
	if kind.Single {
		bytes /= 2
	}
	return bytes
}

// NewFactor allocates a factor, for Factorize to fill.
func (a *Analysis) NewFactor(kind Kind) *Factor {
	f := &Factor{a, kind, make([]simd.Tiles, 1, 2)}
	if kind.LU {
		f.sides = f.sides[:2]
	}
	for k := range f.sides {
		if kind.Single {
			f.sides[k].Single = pool.Large[float32](a.entries)
		} else {
			f.sides[k].Double = pool.Large[float64](a.entries)
		}
	}
	return f
}

// Kind returns the kind that f was made with.
func (f *Factor) Kind() Kind { return f.kind }

// Factorize factors the matrix with the given values on the analyzed pattern.
func (f *Factor) Factorize(values []float64) error {
	a := f.analysis
	scratch := a.fronts.Get(func() [][]float64 { return make([][]float64, 2) })
	defer a.fronts.Put(scratch)
	job := factorization{Factor: f, values: values, scratch: scratch[:len(f.sides)], sources: [2][]int32{a.source}}
	for k := range f.sides {
		if scratch[k] == nil {
			scratch[k] = pool.Large[float64](a.frontSpace)
		}
	}
	if f.kind.LU {
		job.sources[1] = a.mirror()
	}
	err := par.Try(len(a.tasks), func(t int) error {
		for i := a.tasks[t].first; i < a.tasks[t].end; i++ {
			if err := job.eliminate(&a.nodes[i]); err != nil {
				return err
			}
		}
		return nil
	})
	for k := 0; k < len(a.top) && err == nil; k++ {
		err = job.eliminate(&a.nodes[a.top[k]])
	}
	return err
}

type factorization struct {
	*Factor
	values  []float64
	sources [2][]int32
	scratch [][]float64
}

// assemble sums the lower triangle of a front from the matrix and the children.
func (f *factorization) assemble(s *supernode, side int) []float64 {
	a, n := f.analysis, s.size()
	front := f.scratch[side][s.front : s.front+n*n]
	if n <= 32 {
		clear(front)
	} else {
		for j := range n {
			clear(front[j*n+j&^3 : (j+1)*n])
		}
	}
	target := a.target[s.entries[0]:s.entries[1]]
	for k, source := range f.sources[side][s.entries[0]:s.entries[1]] {
		front[target[k]] = f.values[source]
	}
	for j := s.columns; j < s.width(); j++ {
		front[j*n+j] = 1
	}
	for _, c := range s.children {
		child := &a.nodes[c]
		m := child.size()
		update := f.scratch[side][child.front+child.width()*(m+1):]
		for j, column := range child.inParent {
			simd.ScatterAdd(front[int(column)*n:][:n], child.inParent[j:], update[j*(m+1):])
		}
	}
	return front
}

// panelWidth and chunkRows block the updates for the caches.
const panelWidth, chunkRows = 64, 96

func (f *factorization) eliminate(s *supernode) error {
	n, sides := s.size(), len(f.sides)
	var fronts [2][]float64
	for k := range sides {
		fronts[k] = f.assemble(s, k)
	}
	for start := 0; start < s.width(); start += panelWidth {
		end := min(start+panelWidth, s.width())
		for j := start; j < end; j += 4 {
			corner := j * (n + 1)
			for k := range sides {
				simd.Gemm(simd.Deduct, n-j, 4, j-start, fronts[k][corner:], n, fronts[k][start*n+j:], n, fronts[sides-1-k][start*n+j:], 1, n)
			}
			var scale [4]float64
			for c := range min(4, s.columns-j) {
				scale[c] = f.values[f.analysis.diagonal[s.rows[j+c]]]
			}
			var inverses [2]tile
			var column int
			var err error
			if f.kind.LU {
				column, err = invertGeneral(&inverses, fronts[0][corner:], fronts[1][corner:], n, &scale)
			} else {
				column, err = invertCholesky(&inverses[0], fronts[0][corner:], n, &scale)
			}
			if err != nil {
				return &PivotError{int(s.rows[min(j+column, s.columns-1)]), err}
			}
			for k := range sides {
				for c := range 4 {
					*(*[4]float64)(fronts[k][corner+c*n:]) = [4]float64(inverses[k][4*c:])
				}
			}
			for k := range sides {
				block := fronts[k][corner:]
				simd.Gemm(simd.Store, n-j-4, 4, 4, block[4:], n, block[4:], n, fronts[sides-1-k][corner:], 1, n)
				f.sides[k].Pack(s.panel+simd.PanelSize(j/4, n/4), block, n, (n-j)/4)
			}
		}
		for k := range sides {
			updateTrailing(fronts[k], fronts[sides-1-k], n, start, end)
		}
	}
	return nil
}

// updateTrailing takes the columns from start to end out of those after them.
func updateTrailing(front, other []float64, n, start, end int) {
	if n-end <= 2*chunkRows {
		updateRows(front, other, n, start, end, end, n)
		return
	}
	chunks := (n - end + chunkRows - 1) / chunkRows
	par.Do(chunks, func(c int) {
		lo := end + (chunks-1-c)*chunkRows
		updateRows(front, other, n, start, end, lo, min(lo+chunkRows, n))
	})
}

func updateRows(front, other []float64, n, start, end, lo, hi int) {
	for j := end; j < hi; j += 4 {
		top := max(lo, j)
		simd.Gemm(simd.Deduct, hi-top, 4, end-start, front[j*n+top:], n, front[start*n+top:], n, other[start*n+j:], 1, n)
	}
}
