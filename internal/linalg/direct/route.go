package direct

import (
	"slices"

	"github.com/pdefit/pdefit/internal/linalg/simd"
)

// route is what a solve needs of the supernodes, packed so that it is read in order.
//
// A solve works on one vector y. Each leg has a part of it to itself: its unknowns in the
// order of elimination, and then a copy of the rows that it shares with legs above it.
type route struct {
	// waves holds the tasks, and then the supernodes of the top by their height. The legs of
	// one wave do not depend on each other.
	waves [][]*leg
	// unknowns is where those of each supernode start in y.
	unknowns []int32
	// position is where each row of the matrix lies in y, or −1.
	position []int32
	length   int // of y
}

// leg is a run of supernodes that one core solves for.
type leg struct {
	simd.Sweep
	end        int    // of its part of y
	own, below []link // those of its roots, and of its children in other legs
}

// link ties the rows below a supernode, as its own leg holds them, to its parent's leg.
type link struct {
	first  int     // in y
	places []int32 // in y
}

func newRoute(nodes []supernode, sc *schedule, rows int) route {
	r := route{unknowns: make([]int32, len(nodes)), position: slices.Repeat([]int32{-1}, rows)}
	links, legs := make([]*link, len(nodes)), make([]*leg, len(nodes))
	height := make([]int, len(nodes))
	add := func(t task, wave int) {
		l := r.newLeg(nodes, t, links)
		for wave >= len(r.waves) {
			r.waves = append(r.waves, nil)
		}
		r.waves[wave] = append(r.waves[wave], l)
		for i := t.first; i < t.end; i++ {
			legs[i] = l
		}
	}
	for _, t := range sc.tasks {
		add(t, 0)
	}
	for _, i := range sc.top {
		height[i] = 1
		for _, c := range nodes[i].children {
			height[i] = max(height[i], height[c]+1)
		}
		add(task{first: i, end: i + 1, roots: []int32{i}}, height[i])
	}
	r.fillIndex(nodes, legs, links)
	return r
}

// newLeg lays out the part of y for a task, and starts the links of its roots.
func (r *route) newLeg(nodes []supernode, t task, links []*link) *leg {
	l, rows := new(leg), 0
	l.Panels[0], l.Unknowns[0] = nodes[t.first].panel, r.length
	for i := t.first; i < t.end; i++ {
		s := &nodes[i]
		l.Shapes = append(l.Shapes, simd.Shape{Blocks: int32(s.width() / 4), Below: int32(pad(len(s.inParent)) / 4)})
		l.Panels[1] = s.panel + simd.PanelSize(s.width()/4, s.size()/4)
		r.unknowns[i] = int32(r.length)
		for k, row := range s.rows[:s.columns] {
			r.position[row] = int32(r.length + k)
		}
		r.length += s.width()
		rows += s.size()
	}
	l.Unknowns[1], l.Index = r.length, make([]int32, rows)
	for _, i := range t.roots {
		links[i] = &link{first: r.length}
		r.length += len(nodes[i].inParent)
	}
	const gap = 8 // the place of the padding, which also keeps legs off each other's cache lines
	r.length += gap
	l.end = r.length
	return l
}

// fillIndex completes the legs and the links, from the roots of the tree down.
func (r *route) fillIndex(nodes []supernode, legs []*leg, links []*link) {
	below := make([][]int32, len(nodes)) // the places in y of the rows below each supernode
	var free []int32                     // what is left of a leg's index
	for i := len(nodes) - 1; i >= 0; i-- {
		s, l := &nodes[i], legs[i]
		if i == len(nodes)-1 || legs[i+1] != l {
			free = l.Index
		}
		index := free[len(free)-s.size():]
		free, below[i] = free[:len(free)-s.size()], index[s.width():]
		for k := copy(index, s.rows[:s.columns]); k < s.width(); k++ {
			index[k] = index[s.width()-4]
		}
		for k := len(s.inParent); k < len(below[i]); k++ {
			below[i][k] = int32(l.end - 1)
		}
		for k, place := range s.inParent {
			if width := int32(nodes[s.parent].width()); place < width {
				below[i][k] = r.unknowns[s.parent] + place
			} else {
				below[i][k] = below[s.parent][place-width]
			}
		}
		if tie := links[i]; tie != nil && s.parent >= 0 {
			tie.places = slices.Clone(below[i][:len(s.inParent)])
			for k := range tie.places {
				below[i][k] = int32(tie.first + k)
			}
			l.own, legs[s.parent].below = append(l.own, *tie), append(legs[s.parent].below, *tie)
		}
	}
}
