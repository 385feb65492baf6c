// Package multigrid is smoothed-aggregation algebraic multigrid, a
// preconditioner for positive definite matrices that resemble a Laplacian or the
// stiffness of a solid. See Vaněk, Mandel and Brezina, Computing 56, 1996.
package multigrid

import (
	"math"
	"slices"

	"github.com/pdefit/pdefit/internal/compute/par"
	"github.com/pdefit/pdefit/internal/compute/pool"
	"github.com/pdefit/pdefit/internal/linalg/csr"
	"github.com/pdefit/pdefit/internal/linalg/direct"
	"gonum.org/v1/gonum/floats"
)

// coarsest is the size at which a direct solve takes over.
const coarsest = 3000

// strongCoupling is the share of the diagonal from which two rows of the finest
// level may be aggregated. As in the paper, it is halved from level to level.
const strongCoupling = 0.05

type level struct {
	a, prolong, restrict *csr.Matrix
	damping              []float64 // of the Jacobi smoother, row by row
}

// Hierarchy is a matrix with its coarser versions. It is safe for concurrent use.
type Hierarchy struct {
	levels  []level
	bottom  *direct.Factor // nil if smoothing alone solves the last level
	scratch pool.Pool[[][3][]float64]
}

// New builds the hierarchy of a, which it keeps.
func New(a *csr.Matrix) (*Hierarchy, error) { return NewWithModes(a, nil) }

// NewWithModes is New for a system. Nil modes stand for the constant of a scalar problem.
func NewWithModes(a *csr.Matrix, modes *Modes) (*Hierarchy, error) {
	h := new(Hierarchy)
	for threshold := strongCoupling; a.Rows() > coarsest; threshold /= 2 {
		diagonal := a.Diagonal()
		if !(slices.Min(diagonal) > 0) {
			return nil, direct.ErrIndefinite
		}
		l := level{a: a, damping: damping(a, diagonal)}
		if modes != nil {
			var tentative *csr.Matrix
			if tentative, modes = modes.coarsen(a, threshold); tentative != nil {
				l.prolong = smooth(a, l.damping, tentative)
			}
		} else if group, groups := aggregate(a, diagonal, threshold); groups > 0 {
			l.prolong = smoothProlongation(a, l.damping, group, groups)
		}
		if l.prolong == nil || l.prolong.Cols >= a.Rows() {
			l.prolong = nil
			h.levels = append(h.levels, l)
			return h, nil
		}
		l.restrict = l.prolong.Transpose()
		h.levels = append(h.levels, l)
		a = csr.Product(l.restrict, csr.Product(a, l.prolong))
	}
	analysis, err := direct.Analyze(a, direct.MaxEntries)
	if err != nil {
		return nil, err
	}
	h.bottom = analysis.NewFactor(direct.Kind{})
	return h, h.bottom.Factorize(a.Val)
}

// damping returns 4/3 over the diagonal and over the largest eigenvalue of D⁻¹A.
func damping(a *csr.Matrix, diagonal []float64) []float64 {
	// The power method falls short, hence the margin. A share of each row's own sum
	// guards against a peak of the spectrum that is too local for it to have found.
	const powerSteps, margin, rowShare = 15, 1.05, 0.7
	x, y := make([]float64, a.Rows()), make([]float64, a.Rows())
	for i := range x {
		x[i] = float64(uint32(i)*2654435761>>16&255) - 127.5 // a rough start, by Knuth's multiplicative hash
	}
	largest := 0.0
	for range powerSteps {
		floats.Scale(1/floats.Norm(x, 2), x)
		a.Apply(y, x)
		largest = floats.Norm(floats.DivTo(x, y, diagonal), 2)
	}
	for i, d := range diagonal {
		_, row := a.Row(i)
		x[i] = 4.0 / 3 / max(margin*largest*d, rowShare*floats.Norm(row, 1))
	}
	return x
}

// aggregate joins strongly coupled rows into groups. A row without a strong
// coupling is in group −1: the smoother deals with it.
func aggregate(a *csr.Matrix, diagonal []float64, threshold float64) (group []int32, groups int32) {
	group = slices.Repeat([]int32{-1}, a.Rows())
	var strong []int32
	find := func(i int) {
		strong = strong[:0]
		cols, vals := a.Row(i)
		for k, j := range cols {
			if int(j) != i && math.Abs(vals[k]) > threshold*math.Sqrt(diagonal[i]*diagonal[j]) {
				strong = append(strong, j)
			}
		}
	}
	for i := range group {
		if group[i] >= 0 {
			continue
		}
		find(i)
		if len(strong) > 0 && !slices.ContainsFunc(strong, func(j int32) bool { return group[j] >= 0 }) {
			for _, j := range append(strong, int32(i)) {
				group[j] = groups
			}
			groups++
		}
	}
	cores := slices.Clone(group)
	for i, g := range cores {
		if g < 0 {
			find(i)
			for _, j := range strong {
				group[i] = max(group[i], cores[j])
			}
		}
	}
	return group, groups
}

// smoothProlongation applies a Jacobi step to the indicator of each group.
func smoothProlongation(a *csr.Matrix, damping []float64, group []int32, groups int32) *csr.Matrix {
	return csr.Build(a.Rows(), int(groups), func(i int, row *csr.Row) {
		if group[i] < 0 {
			return
		}
		row.Add(group[i], 1)
		cols, vals := a.Row(i)
		for k, j := range cols {
			if group[j] >= 0 && vals[k] != 0 {
				row.Add(group[j], -damping[i]*vals[k])
			}
		}
	})
}

// smooth applies a Jacobi step to the columns of a tentative prolongation.
func smooth(a *csr.Matrix, damping []float64, tentative *csr.Matrix) *csr.Matrix {
	return csr.Build(a.Rows(), tentative.Cols, func(i int, row *csr.Row) {
		row.AddRow(1, tentative, i)
		cols, vals := a.Row(i)
		for k, j := range cols {
			if vals[k] != 0 {
				row.AddRow(-damping[i]*vals[k], tentative, int(j))
			}
		}
	})
}

// Apply sets dst to one symmetric V-cycle on r.
func (h *Hierarchy) Apply(dst, r []float64) {
	scratch := h.scratch.Get(func() [][3][]float64 {
		s := make([][3][]float64, len(h.levels))
		for k, l := range h.levels {
			s[k][0] = make([]float64, l.a.Rows())
			if l.prolong != nil {
				s[k][1], s[k][2] = make([]float64, l.prolong.Cols), make([]float64, l.prolong.Cols)
			}
		}
		return s
	})
	defer h.scratch.Put(scratch)
	h.cycle(0, dst, r, scratch)
}

func (h *Hierarchy) cycle(k int, x, b []float64, scratch [][3][]float64) {
	if k == len(h.levels) {
		h.bottom.Solve(x, b, false)
		return
	}
	l, t, coarseB, coarseX := h.levels[k], scratch[k][0], scratch[k][1], scratch[k][2]
	each := func(body func(lo, hi int)) { par.Range(len(x), csr.Grain/4, body) }
	each(func(lo, hi int) { floats.MulTo(x[lo:hi], l.damping[lo:hi], b[lo:hi]) })
	if l.prolong == nil {
		return
	}
	each(func(lo, hi int) {
		l.a.ApplyRows(t, x, lo, hi)
		floats.SubTo(t[lo:hi], b[lo:hi], t[lo:hi])
	})
	l.restrict.Apply(coarseB, t)
	h.cycle(k+1, coarseX, coarseB, scratch)
	each(func(lo, hi int) {
		l.prolong.ApplyRows(t, coarseX, lo, hi)
		floats.Add(t[lo:hi], x[lo:hi])
	})
	each(func(lo, hi int) {
		l.a.ApplyRows(x, t, lo, hi)
		for i := lo; i < hi; i++ {
			x[i] = t[i] + l.damping[i]*(b[i]-x[i])
		}
	})
}
