package direct

import (
	"github.com/pdefit/pdefit/internal/compute/par"
	"github.com/pdefit/pdefit/internal/linalg/csr"
)

// A row dominates another if it has all of that one's neighbours, and more. In quadratic elements each
// corner of a cell dominates the middles of its edges. A separator of the undominated rows gives one of the
// whole graph, so only they need be dissected, which in the plane are a quarter of the rows.
// The others are eliminated just before the first row that dominates them, which adds nothing to its front.
// These are the outmatched nodes of George and Liu, SIAM Review 31, 1989.

// Past a share of mostCorners little time is saved. Below fewestCorners the mesh is a solid, where the
// separators of the corners give a tenth more fill than those of all rows.
const fewestCorners, mostCorners = 0.2, 0.5

// fillReducingOrder returns the vertices of a graph in the order of their elimination. Each is among its
// own neighbours.
func fillReducingOrder(start, adjacent []int32) []int32 {
	whole := &graph{start: start, adjacent: adjacent}
	dominates := whole.findDominance()
	const kept, waiting, placed = 0, 1, 2
	state, local := make([]uint8, len(start)-1), make([]int32, len(start)-1)
	for k, w := range adjacent {
		if dominates[k] {
			state[w] = waiting
		}
	}
	var corners []int32
	for v, s := range state {
		if s == kept {
			local[v], corners = int32(len(corners)), append(corners, int32(v))
		}
	}
	if share := float64(len(corners)) / float64(len(state)); share < fewestCorners || share > mostCorners {
		return nestedDissection(start, adjacent)
	}
	cornerStart, cornerAdjacent := make([]int32, 1, len(corners)+1), []int32(nil)
	for _, v := range corners {
		for _, w := range whole.neighbours(v) {
			if state[w] == kept {
				cornerAdjacent = append(cornerAdjacent, local[w])
			}
		}
		cornerStart = append(cornerStart, int32(len(cornerAdjacent)))
	}
	order := make([]int32, 0, len(state))
	for _, corner := range nestedDissection(cornerStart, cornerAdjacent) {
		v := corners[corner]
		for k := start[v]; k < start[v+1]; k++ {
			if w := adjacent[k]; dominates[k] && state[w] == waiting {
				order, state[w] = append(order, w), placed
			}
		}
		order = append(order, v)
	}
	return order
}

// findDominance tells, for each edge, whether it leads from a vertex to one that this dominates.
func (g *graph) findDominance() []bool {
	n, dominates := len(g.start)-1, make([]bool, len(g.adjacent))
	par.Range(n, max(csr.Grain, n/8), func(lo, hi int) {
		beside := make([]bool, n)
		for v := int32(lo); v < int32(hi); v++ {
			own := g.neighbours(v)
			for _, w := range own {
				beside[w] = true
			}
			for k, w := range own {
				others := g.neighbours(w)
				dominates[int(g.start[v])+k] = len(others) < len(own) && allMarked(others, beside)
			}
			for _, w := range own {
				beside[w] = false
			}
		}
	})
	return dominates
}

func allMarked(vertices []int32, marks []bool) bool {
	for _, v := range vertices {
		if !marks[v] {
			return false
		}
	}
	return true
}
