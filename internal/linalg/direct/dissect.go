package direct

import (
	"math/bits"
	"slices"

	"github.com/pdefit/pdefit/internal/compute/par"
)

// leafSize is the size below which minimum degree orders better than dissection.
const leafSize = 96

// graph is a part of a matrix's graph, numbered from 0. Labels are matrix rows.
type graph struct {
	start, adjacent, label []int32
}

func (g *graph) neighbours(v int32) []int32 { return g.adjacent[g.start[v]:g.start[v+1]] }

// nestedDissection returns the rows in the order of their elimination.
func nestedDissection(start, col []int32) []int32 {
	whole := &graph{start, col, make([]int32, len(start)-1)}
	for i := range whole.label {
		whole.label[i] = int32(i)
	}
	order := make([]int32, len(whole.label))
	dissect(order, whole, whole)
	return order
}

func dissect(order []int32, g, whole *graph) {
	if len(order) <= leafSize {
		minimumDegree(order, g.label, whole)
		return
	}
	side := g.separate()
	var members [3][]int32
	local := make([]int32, len(side))
	for v, s := range side {
		local[v] = int32(len(members[s]))
		members[s] = append(members[s], int32(v))
	}
	if len(members[left]) == 0 || len(members[right]) == 0 {
		copy(order, g.label) // nearly a clique
		return
	}
	cut := len(members[left])
	end := cut + len(members[right])
	for k, v := range members[separator] {
		order[end+k] = g.label[v]
	}
	halves := [2][]int32{order[:cut], order[cut:end]}
	par.Do(2, func(s int) { dissect(halves[s], g.part(members[s], side, local), whole) })
}

// part returns the graph of the members, which all lie on one side.
func (g *graph) part(members []int32, side []uint8, local []int32) *graph {
	p := &graph{label: make([]int32, len(members))}
	edges := 0
	for k, v := range members {
		p.label[k] = g.label[v]
		edges += len(g.neighbours(v))
	}
	if len(members) <= leafSize {
		return p
	}
	p.start, p.adjacent = make([]int32, len(members)+1), make([]int32, 0, edges)
	for k, v := range members {
		for _, w := range g.neighbours(v) {
			if side[w] != separator && w != v {
				p.adjacent = append(p.adjacent, local[w])
			}
		}
		p.start[k+1] = int32(len(p.adjacent))
	}
	return p
}

// minimumDegree orders a few rows greedily, on a bit matrix. Their neighbours
// elsewhere in the graph count toward the degree.
func minimumDegree(order, rows []int32, whole *graph) {
	// An open-addressed table numbers the rows, and then their neighbours.
	edges := len(rows)
	for _, v := range rows {
		edges += len(whole.neighbours(v))
	}
	mask := uint32(1)<<bits.Len(uint(edges)) - 1
	table, count := make([][2]int32, mask+1), int32(0)
	number := func(v int32) int32 {
		for h := uint32(v) * 2654435761 >> 7 & mask; ; h = (h + 1) & mask {
			if table[h][0] == 0 {
				table[h] = [2]int32{v + 1, count}
				count++
			}
			if table[h][0] == v+1 {
				return table[h][1]
			}
		}
	}
	for _, v := range rows {
		number(v)
	}
	targets := make([]int32, 0, edges)
	for _, v := range rows {
		for _, w := range whole.neighbours(v) {
			targets = append(targets, number(w))
		}
	}
	words := int(count+63) / 64
	sets, degree := make([]uint64, len(rows)*words), make([]int, len(rows))
	set := func(i int) []uint64 { return sets[i*words : (i+1)*words] }
	for i, v := range rows {
		degree[i] = len(whole.neighbours(v))
		for _, j := range targets[:degree[i]] {
			set(i)[j/64] |= 1 << (j % 64)
		}
		targets = targets[degree[i]:]
	}
	const eliminated = 1 << 30
	for k := range order {
		pivot := slices.Index(degree, slices.Min(degree))
		order[k], degree[pivot] = rows[pivot], eliminated
		clique := set(pivot)
		clique[pivot/64] &^= 1 << (pivot % 64)
		for w, word := range clique[:(len(rows)+63)/64] {
			for ; word != 0; word &= word - 1 {
				i := 64*w + bits.TrailingZeros64(word)
				if i >= len(rows) {
					break
				}
				merged, size := set(i), 0
				merged[pivot/64] &^= 1 << (pivot % 64)
				for x := range merged {
					merged[x] |= clique[x]
					size += bits.OnesCount64(merged[x])
				}
				degree[i] = size
			}
		}
	}
}
