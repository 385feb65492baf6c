package direct

import (
	"math"
	"slices"
)

// The places of a vertex when a graph is cut.
const (
	left uint8 = iota
	right
	separator
)

// search is a breadth-first search.
type search struct {
	level []int32 // −1 if not reached
	queue []int32 // with room for one more than all vertices
	opens []bool  // the vertex has a neighbour on the next level
}

func (g *graph) newSearch() *search {
	n := len(g.label)
	return &search{slices.Repeat([]int32{-1}, n), make([]int32, 0, n+1), make([]bool, n)}
}

// from searches the component of root, and appends it to the queue.
func (s *search) from(g *graph, root int32) *search {
	level, queue, end := s.level, s.queue[:cap(s.queue)], len(s.queue)+1
	level[root], queue[end-1] = 0, root
	for head := end - 1; head < end; head++ {
		v := queue[head]
		next, farthest := level[v]+1, int32(0)
		// Whether a neighbour is new cannot be predicted, so this loop has no branch.
		for _, w := range g.neighbours(v) {
			unreached := level[w] >> 31 // −1, or else 0
			level[w] += unreached & (next + 1)
			queue[end] = w
			end -= int(unreached)
			farthest = max(farthest, level[w])
		}
		s.opens[v] = farthest == next
	}
	s.queue = queue[:end]
	return s
}

func (s *search) last() int32 { return s.queue[len(s.queue)-1] }

// badness ranks cuts by the size of the separator and the balance of the sides.
func badness(size [3]int) float64 {
	if size[left] == 0 || size[right] == 0 {
		return math.Inf(1)
	}
	return float64(size[separator]) / (float64(size[left]) * float64(size[right]))
}

// sizes returns the number of vertices in each place.
func sizes(side []uint8) (size [3]int) {
	for _, s := range side {
		size[s]++
	}
	return size
}

// bestLevel returns the level whose outer rim makes the best separator.
func (s *search) bestLevel() (level int32, score float64) {
	score = math.Inf(1)
	rim := 0
	for k, v := range s.queue[:len(s.queue)-1] {
		if s.opens[v] {
			rim++
		}
		if s.level[s.queue[k+1]] != s.level[v] {
			if b := badness([3]int{k + 1 - rim, len(s.queue) - k - 1, rim}); b < score {
				level, score = s.level[v], b
			}
			rim = 0
		}
	}
	return level, score
}

// separate cuts the graph along a level set of the distance from one of four
// far-apart vertices, and then improves the cut.
func (g *graph) separate() []uint8 {
	n := len(g.label)
	side := slices.Repeat([]uint8{right}, n)
	first := g.newSearch().from(g, 0)
	if len(first.queue) < n {
		g.splitComponents(side, first)
		return side
	}
	a := g.newSearch().from(g, first.last())
	b := g.newSearch().from(g, a.last())
	aside := int32(0)
	remote := func(v int32) int32 { return 2*min(a.level[v], b.level[v]) + a.level[v] + b.level[v] }
	for v := range int32(n) {
		if remote(v) > remote(aside) {
			aside = v
		}
	}
	c := g.newSearch().from(g, aside)
	best, level, score := a, int32(0), math.Inf(1)
	for _, s := range []*search{a, b, c, g.newSearch().from(g, c.last()), first} {
		if l, sc := s.bestLevel(); sc < score {
			best, level, score = s, l, sc
		}
	}
	for v, l := range best.level {
		if l == level && best.opens[v] {
			side[v] = separator
		} else if l <= level {
			side[v] = left
		}
	}
	g.improve(side)
	if cut := sizes(side)[separator]; cut*cut > solidRatio*n {
		narrowed := slices.Clone(side)
		g.narrow(narrowed)
		if badness(sizes(narrowed)) < badness(sizes(side)) {
			return narrowed
		}
	}
	return side
}

// splitComponents puts whole components on the left, up to half of the graph.
func (g *graph) splitComponents(side []uint8, s *search) {
	taken := len(s.queue)
	for v := range int32(len(side)) {
		if s.level[v] < 0 && len(s.from(g, v).queue) <= len(side)/2 {
			taken = len(s.queue)
		}
	}
	for _, v := range s.queue[:taken] {
		side[v] = left
	}
}

// improve pushes the separator to either side in turn, one vertex at a time and
// uphill too, and keeps the best cut that it sees, in the manner of Fiduccia and
// Mattheyses (19th Design Automation Conference, 1982).
func (g *graph) improve(side []uint8) {
	size := sizes(side)
	pulls := make([]int32, len(side)) // for a separator vertex, its neighbours on the shrinking side
	var front []int32
	type change struct {
		vertex int32
		was    uint8
	}
	var undo []change
	move := func(v int32, to uint8) {
		undo = append(undo, change{v, side[v]})
		size[side[v]]--
		size[to]++
		side[v] = to
	}
	const maxPasses = 8 // later ones gain about 1% of the fill
	for pass, failures := 0, 0; failures < 2 && pass < maxPasses; pass++ {
		grows, shrinks := uint8(pass%2), uint8(1-pass%2)
		join := func(v int32) {
			front, pulls[v] = append(front, v), 0
			for _, w := range g.neighbours(v) {
				if side[w] == shrinks {
					pulls[v]++
				}
			}
		}
		front, undo = front[:0], undo[:0]
		for v, s := range side {
			if s == separator {
				join(int32(v))
			}
		}
		best, kept := badness(size), 0
		for patience := len(front); patience > 0 && len(front) > 0; patience-- {
			pick := 0
			for k, v := range front {
				if pulls[v] <= pulls[front[pick]] {
					pick = k
				}
			}
			v := front[pick]
			front = slices.Delete(front, pick, pick+1)
			move(v, grows)
			for _, w := range g.neighbours(v) {
				if side[w] == shrinks {
					for _, x := range g.neighbours(w) {
						pulls[x]--
					}
					move(w, separator)
					join(w)
				}
			}
			if b := badness(size); b < best {
				best, kept, patience = b, len(undo), len(front)+1
			}
		}
		for _, c := range slices.Backward(undo[kept:]) {
			move(c.vertex, c.was)
		}
		failures++
		if kept > 0 {
			failures = 0
		}
	}
}
