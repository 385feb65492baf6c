package timestep

import (
	"math"

	"github.com/pdefit/pdefit/internal/linalg/csr"
)

// floating looks for the usual cause of a singular matrix, which an iteration
// could pass over by picking one of many solutions: a connected set of entries
// whose rows, or whose columns, all sum to zero. It returns one of them, or −1.
func floating(a *csr.Matrix) int {
	parent := make([]int32, a.Rows())
	for i := range parent {
		parent[i] = int32(i)
	}
	root := func(i int32) int32 {
		for ; parent[i] != i; i = parent[i] {
			parent[i] = parent[parent[i]]
		}
		return i
	}
	type total struct{ sum, size float64 }
	totals := make([][2]total, a.Rows()) // of each row and column
	for i := range int32(a.Rows()) {
		cols, values := a.Row(int(i))
		for k, j := range cols {
			if v := values[k]; v != 0 {
				row, column := &totals[i][0], &totals[j][1]
				*row, *column = total{row.sum + v, row.size + math.Abs(v)}, total{column.sum + v, column.size + math.Abs(v)}
				p, q := root(i), root(j)
				parent[max(p, q)] = min(p, q)
			}
		}
	}
	anchored := make([][2]bool, a.Rows())
	for i := range totals {
		set := &anchored[root(int32(i))]
		for k, t := range totals[i] {
			set[k] = set[k] || math.Abs(t.sum) > 1e-13*t.size
		}
	}
	for i, set := range anchored {
		if int(parent[i]) == i && !(set[0] && set[1]) {
			return i
		}
	}
	return -1
}
