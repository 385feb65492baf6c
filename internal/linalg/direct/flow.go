package direct

import "slices"

const (
	// The square of a separator is about the size of a plane graph, and more than
	// solidRatio times that of a solid one. Only there does narrowing gain anything.
	solidRatio = 3
	// A strip takes at most stripShare of each side, which bounds the loss of balance,
	// and stripWidths times the separator, which bounds the cost.
	stripShare, stripWidths = 0.4, 10
)

// narrow replaces a separator by the smallest one in a strip around it, which a
// maximum flow finds. Moves of single vertices get stuck on the meshes of quadratic
// elements, where a whole cell must change sides. See Ashcraft and Liu,
// "Applications of the Dulmage-Mendelsohn decomposition and network flow to graph
// bisection improvement", SIMAX 19, 1998.
func (g *graph) narrow(side []uint8) {
	f := g.newFlow(side)
	for f.findLevels() {
		for _, v := range f.sources {
			if f.level[entrance(v)] == 0 && f.push(entrance(v)) {
				f.from[v] = fromSource
			}
		}
	}
	for _, v := range f.strip {
		switch {
		case f.level[exit(v)] >= 0:
			side[v] = left
		case f.level[entrance(v)] >= 0:
			side[v] = separator
		default:
			side[v] = right
		}
	}
}

// flow is a set of paths across a strip that share no vertex. Each vertex is two
// states, its entrance and its exit, with room for one path between them.
type flow struct {
	*graph
	strip, sources []int32
	inStrip, sinks []bool
	from           []int32 // the vertex before each on its path
	level, queue   []int32 // of the states, in the search for further paths
}

// The values of flow.from that are no vertex.
const unused, fromSource = -1, -2

func entrance(v int32) int32 { return 2 * v }
func exit(v int32) int32     { return 2*v + 1 }

// newFlow grows the strip from the separator.
func (g *graph) newFlow(side []uint8) *flow {
	n := len(side)
	f := &flow{graph: g, inStrip: make([]bool, n), sinks: make([]bool, n), level: make([]int32, 2*n)}
	f.from = slices.Repeat([]int32{unused}, n)
	var room [3]int
	for v, s := range side {
		room[s]++
		if s == separator {
			f.strip, f.inStrip[v] = append(f.strip, int32(v)), true
		}
	}
	for s := range separator {
		room[s] = min(int(stripShare*float64(room[s])), stripWidths*room[separator])
	}
	for head := 0; head < len(f.strip); head++ {
		v, source := f.strip[head], false
		for _, w := range g.neighbours(v) {
			switch {
			case f.inStrip[w]:
			case room[side[w]] > 0:
				room[side[w]]--
				f.strip, f.inStrip[w] = append(f.strip, w), true
			case side[w] == left:
				source = true
			default:
				f.sinks[v] = true
			}
		}
		if source {
			f.sources = append(f.sources, v)
		}
	}
	return f
}

// beyond returns the one state that follows the entrance of v, or a negative number:
// its exit if it is unused, and else the way back along its path.
func (f *flow) beyond(v int32) int32 {
	if f.from[v] == unused {
		return exit(v)
	}
	return exit(f.from[v])
}

// findLevels numbers the states by their distance from the source, as Dinic's method
// does, and reports whether the sink is in reach.
func (f *flow) findLevels() (reached bool) {
	for _, v := range f.strip {
		f.level[entrance(v)], f.level[exit(v)] = -1, -1
	}
	f.queue = f.queue[:0]
	visit := func(state, level int32) {
		if state >= 0 && f.level[state] < 0 {
			f.level[state], f.queue = level, append(f.queue, state)
		}
	}
	for _, v := range f.sources {
		visit(entrance(v), 0)
	}
	for head := 0; head < len(f.queue); head++ {
		state := f.queue[head]
		v, next := state/2, f.level[state]+1
		if state == entrance(v) {
			visit(f.beyond(v), next)
			continue
		}
		reached = reached || f.sinks[v]
		visit(entrance(v), next)
		for _, w := range f.neighbours(v) {
			if f.inStrip[w] {
				visit(entrance(w), next)
			}
		}
	}
	return reached
}

// push looks for a path from a state to the sink along rising levels, and adds it.
// It tries each state once.
func (f *flow) push(state int32) bool {
	v, next := state/2, f.level[state]+1
	f.level[state] = -1
	try := func(state int32) bool { return state >= 0 && f.level[state] == next && f.push(state) }
	if state == entrance(v) {
		return try(f.beyond(v))
	}
	if f.sinks[v] {
		return true
	}
	for _, w := range f.neighbours(v) {
		if w != v && f.inStrip[w] && try(entrance(w)) {
			f.from[w] = v
			return true
		}
	}
	if try(entrance(v)) {
		f.from[v] = unused
		return true
	}
	return false
}
