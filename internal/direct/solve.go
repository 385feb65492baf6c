package direct

import (
	"slices"

	"github.com/pdefit/pdefit/internal/par"
	"github.com/pdefit/pdefit/internal/simd"
)

// Solve sets dst to A⁻¹b, or to A⁻ᵀb if transposed. The two may be one slice.
func (f *Factor) Solve(dst, b []float64, transposed bool) {
	a := f.analysis
	lower, upper := &f.sides[len(f.sides)-1], &f.sides[0]
	if transposed {
		lower, upper = upper, lower
	}
	scratch := a.slots.Get(func() []float64 { return make([]float64, a.slotSpace) })
	defer a.slots.Put(scratch)
	s := substitution{a.nodes, dst, b, scratch}
	clear(s.slots)

	par.Do(len(a.tasks), func(k int) {
		t := &a.tasks[k]
		for i, roots := t.first, t.roots; i < t.end; i++ {
			s.forward(&a.nodes[i], lower)
			if i == roots[0] {
				roots = roots[1:]
			} else {
				s.passUp(&a.nodes[i])
			}
		}
	})
	for _, i := range a.top {
		for _, c := range a.nodes[i].children {
			s.passUp(&a.nodes[c])
		}
		s.forward(&a.nodes[i], lower)
	}
	for _, i := range slices.Backward(a.top) {
		s.backward(&a.nodes[i], upper)
	}
	par.Do(len(a.tasks), func(k int) {
		for i := a.tasks[k].end - 1; i >= a.tasks[k].first; i-- {
			s.backward(&a.nodes[i], upper)
		}
	})
}

// substitution passes one short vector a supernode up the tree and down again.
type substitution struct {
	nodes         []supernode
	dst, b, slots []float64
}

func (s *substitution) vector(n *supernode) []float64 { return s.slots[n.slot : n.slot+n.size()] }

func (s *substitution) forward(n *supernode, lower *simd.Tiles) {
	x, rows := s.vector(n), n.rows[:n.columns]
	for k, row := range rows {
		x[k] += s.b[row]
	}
	lower.Lower(x, n.panel, n.width()/4)
	for k, row := range rows {
		s.dst[row] = x[k]
	}
}

// passUp adds what is left of a vector to the parent's, and leaves it zero for
// the next supernode in that place.
func (s *substitution) passUp(n *supernode) {
	x := s.vector(n)
	simd.ScatterAdd(s.vector(&s.nodes[n.parent]), n.inParent, x[n.width():])
	clear(x)
}

func (s *substitution) backward(n *supernode, upper *simd.Tiles) {
	x, rows := s.vector(n), n.rows[:n.columns]
	*(*[4]float64)(x[n.width()-4:]) = [4]float64{}
	*(*[4]float64)(x[len(x)-4:]) = [4]float64{}
	for k, row := range rows {
		x[k] = s.dst[row]
	}
	if n.parent >= 0 {
		simd.Gather(x[n.width():], s.vector(&s.nodes[n.parent]), n.inParent)
	}
	upper.Upper(x, n.panel, n.width()/4)
	for k, row := range rows {
		s.dst[row] = x[k]
	}
}
