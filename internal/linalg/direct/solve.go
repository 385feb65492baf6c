package direct

import (
	"slices"

	"github.com/pdefit/pdefit/internal/compute/par"
	"github.com/pdefit/pdefit/internal/linalg/simd"
)

// route is what a solve needs of the supernodes, packed so that it is read in order.
type route struct {
	stops    []stop
	rows     []int32 // of the matrix, in the order of elimination
	position []int32 // of each row of the matrix in that order, or −1
	inParent []int32 // of all supernodes, as places in the scratch
}

type stop struct {
	panel                int
	slot, width, size    int32
	firstRow, endRow     int32 // in route.rows
	firstBelow, endBelow int32 // in route.inParent
}

func newRoute(nodes []supernode, rows int) (r route) {
	for i := range nodes {
		n := &nodes[i]
		s := stop{panel: n.panel, slot: int32(n.slot), width: int32(n.width()), size: int32(n.size())}
		s.firstRow, s.firstBelow = int32(len(r.rows)), int32(len(r.inParent))
		r.rows = append(r.rows, n.rows[:n.columns]...)
		for _, k := range n.inParent {
			r.inParent = append(r.inParent, int32(nodes[n.parent].slot)+k)
		}
		s.endRow, s.endBelow = int32(len(r.rows)), int32(len(r.inParent))
		r.stops = append(r.stops, s)
	}
	r.position = slices.Repeat([]int32{-1}, rows)
	for k, row := range r.rows {
		r.position[row] = int32(k)
	}
	return r
}

// Solve sets dst to A⁻¹b, or to A⁻ᵀb if transposed. The two may be one slice.
func (f *Factor) Solve(dst, b []float64, transposed bool) {
	if f.band != nil {
		f.band.solve(&f.sides[0], dst, b)
		f.finish(dst, b, transposed)
		return
	}
	a := f.analysis
	scratch := a.slots.Get(func() []float64 { return make([]float64, a.slotSpace+len(b)) })
	defer a.slots.Put(scratch)
	s := f.newSubstitution(scratch, 1, transposed)
	if len(a.tasks) == 1 { // a small solve allocates nothing
		s.ascend(&a.tasks[0], b)
	} else {
		a.eachTask(s, b, (*substitution).ascend)
	}
	for _, i := range a.top {
		for _, c := range a.nodes[i].children {
			s.passUp(&s.stops[c])
		}
		s.load(b, i, i+1)
		s.forward(&s.stops[i])
	}
	for _, i := range slices.Backward(a.top) {
		s.backward(&s.stops[i])
		s.store(dst, i, i+1)
	}
	if len(a.tasks) == 1 {
		s.descend(&a.tasks[0], dst)
	} else {
		a.eachTask(s, dst, (*substitution).descend)
	}
	f.finish(dst, b, transposed)
}

// finish completes a solution that lacks its isolated rows and its correction.
func (f *Factor) finish(dst, b []float64, transposed bool) {
	for k, row := range f.analysis.isolated {
		dst[row] = b[row] * f.isolated[k]
	}
	f.correction.apply(dst, transposed)
}

func (a *Analysis) eachTask(s substitution, v []float64, pass func(*substitution, *task, []float64)) {
	par.Do(len(a.tasks), func(k int) { pass(&s, &a.tasks[k], v) })
}

// substitution passes one short vector a supernode up the tree and down again.
type substitution struct {
	*route
	lower, upper *simd.Tiles
	signs        []float64
	slots        []float64
	ordered      []float64 // the unknowns, in the order of elimination
}

func (f *Factor) newSubstitution(scratch []float64, lanes int, transposed bool) substitution {
	a := f.analysis
	s := substitution{route: &a.route, lower: &f.sides[len(f.sides)-1], upper: &f.sides[0], signs: f.signs}
	s.slots, s.ordered = scratch[:a.slotSpace*lanes], scratch[a.slotSpace*lanes:]
	if transposed {
		s.lower, s.upper = s.upper, s.lower
	}
	clear(s.slots)
	return s
}

// ascend is the forward substitution of a task.
func (s *substitution) ascend(t *task, b []float64) {
	s.load(b, t.first, t.end)
	for i, roots := t.first, t.roots; i < t.end; i++ {
		s.forward(&s.stops[i])
		if i == roots[0] {
			roots = roots[1:]
		} else {
			s.passUp(&s.stops[i])
		}
	}
}

// descend is the back substitution of a task.
func (s *substitution) descend(t *task, dst []float64) {
	for i := t.end - 1; i >= t.first; i-- {
		s.backward(&s.stops[i])
	}
	s.store(dst, t.first, t.end)
}

func (s *substitution) load(b []float64, first, end int32) {
	lo, hi := s.stops[first].firstRow, s.stops[end-1].endRow
	simd.Gather(s.ordered[lo:], b, s.rows[lo:hi])
}

func (s *substitution) store(dst []float64, first, end int32) {
	lo, hi := s.stops[first].firstRow, s.stops[end-1].endRow
	values := s.ordered[lo:hi]
	for k, row := range s.rows[lo:hi] {
		dst[row] = values[k]
	}
}

func (s *substitution) forward(n *stop) {
	x, own := s.slots[n.slot:n.slot+n.size], s.ordered[n.firstRow:n.endRow]
	for k, v := range own {
		x[k] += v
	}
	s.lower.Lower(x, n.panel, int(n.width/4))
	copy(own, x)
	if s.signs != nil {
		for k, sign := range s.signs[n.firstRow:n.endRow] {
			own[k] *= sign
		}
	}
}

// passUp adds what is left of a vector to the parent's, and leaves it zero for
// the next supernode in that place.
func (s *substitution) passUp(n *stop) {
	x := s.slots[n.slot : n.slot+n.size]
	simd.ScatterAdd(s.slots, s.inParent[n.firstBelow:n.endBelow], x[n.width:])
	clear(x)
}

func (s *substitution) backward(n *stop) {
	x, own := s.slots[n.slot:n.slot+n.size], s.ordered[n.firstRow:n.endRow]
	*(*[4]float64)(x[n.width-4:]) = [4]float64{}
	*(*[4]float64)(x[len(x)-4:]) = [4]float64{}
	copy(x, own)
	simd.Gather(x[n.width:], s.slots, s.inParent[n.firstBelow:n.endBelow])
	s.upper.Upper(x, n.panel, int(n.width/4))
	copy(own, x)
}
