package direct

import (
	"cmp"
	"math"
	"slices"

	"github.com/pdefit/pdefit/internal/linalg/csr"
)

// Role says what the ordering must know about a row beyond its pattern. Roles
// combine by "or", and the zero value is an ordinary row.
type Role uint8

const (
	// Isolated promises that the row and its column are zero off the diagonal, as
	// those of a Dirichlet condition are.
	Isolated Role = 1 << iota
	// Constraint marks a diagonal entry that is zero or small, as that of a
	// pressure or a multiplier is. It becomes a pivot only after enough of its
	// neighbours have added to it.
	Constraint
	// Border marks a row that belongs to no one place of a mesh. It comes last,
	// since it would be a short cut for the searches that look for separators.
	Border
	// Discontinuous marks a constraint of one cell. Those of any patch of cells are
	// dependent until the unknowns on its rim are eliminated, so it waits for all its
	// neighbours.
	Discontinuous
)

// eliminationOrder returns the rows in the order of their elimination, but for the
// isolated ones.
func eliminationOrder(a *csr.Matrix, roles []Role) []int32 {
	if roles == nil {
		return fillReducingOrder(a.Start, a.Col)
	}
	// The rule for dense rows is that of AMD (Amestoy, Davis and Duff, ACM TOMS 30, 2004).
	dense := int32(16 + 10*math.Sqrt(float64(a.Rows())))
	var order, inner, border []int32
	for i, role := range roles {
		switch {
		case role&Isolated != 0:
			continue
		case role&Border != 0 || a.Start[i+1]-a.Start[i] > dense:
			border = append(border, int32(i))
		default:
			inner = append(inner, int32(i))
		}
	}
	start, adjacent, members := compress(a, roles, inner)
	for _, v := range fillReducingOrder(start, adjacent) {
		order = append(order, members[v]...)
	}
	return delayConstraints(a, roles, append(order, border...))
}

// compress returns the graph of the given rows, with one vertex for all the rows
// that have the same columns, as the components of a vector at a node do. See
// Ashcraft, "Compressed graphs and the minimum degree algorithm", SISC 16, 1995.
// The columns of constraints do not count, so that a pressure joins the velocity
// at its node.
func compress(a *csr.Matrix, roles []Role, rows []int32) (start, adjacent []int32, members [][]int32) {
	columns := func(i int32) []int32 { return a.Col[a.Start[i]:a.Start[i+1]] }
	// The hashes of different columns may agree, which only makes the order worse.
	hash := make([]uint64, a.Rows()) // never 0 for a given row
	for _, i := range rows {
		var h uint64
		for _, j := range columns(i) {
			if roles[j]&Constraint == 0 {
				h = (h + uint64(j) + 1) * 0x9e3779b97f4a7c15 // Fibonacci hashing
			}
		}
		hash[i] = cmp.Or(h, uint64(i)+1) // a row among constraints alone joins none
	}
	vertex := slices.Repeat([]int32{-1}, a.Rows())
	grouped := make([]int32, 0, len(rows))
	for _, constraints := range []Role{0, Constraint} {
		for _, i := range rows {
			if vertex[i] >= 0 || roles[i]&Constraint != constraints {
				continue
			}
			first := len(grouped)
			for _, j := range columns(i) {
				if hash[j] == hash[i] && vertex[j] < 0 {
					vertex[j] = int32(len(members))
					grouped = append(grouped, j)
				}
			}
			members = append(members, grouped[first:])
		}
	}
	start = make([]int32, 1, len(members)+1)
	listedBy := slices.Repeat([]int32{-1}, len(members))
	for v, group := range members {
		for _, i := range group { // the members may differ in their constraints
			for _, j := range columns(i) {
				if w := vertex[j]; w >= 0 && listedBy[w] != int32(v) {
					listedBy[w] = int32(v)
					adjacent = append(adjacent, w)
				}
			}
		}
		start = append(start, int32(len(adjacent)))
	}
	return start, adjacent, members
}

// delayConstraints moves each constraint back until half of its ordinary
// neighbours come before it. Waiting for all of them would make every pivot safe
// (Bridson, "An ordering method for the direct solution of saddle-point
// matrices", 2007), but would double the separators. The few pivots that still
// vanish are mended during the factorization.
func delayConstraints(a *csr.Matrix, roles []Role, order []int32) []int32 {
	if !slices.ContainsFunc(roles, func(r Role) bool { return r&Constraint != 0 }) {
		return order
	}
	ordinary := func(i int32) bool { return roles[i]&(Isolated|Constraint) == 0 }
	missing := make([]int32, len(roles))
	for i, role := range roles {
		if role&(Isolated|Constraint) != Constraint {
			continue
		}
		for _, j := range a.Col[a.Start[i]:a.Start[i+1]] {
			if ordinary(j) {
				missing[i]++
			}
		}
		if role&Discontinuous == 0 {
			missing[i] = (missing[i] + 1) / 2
		}
	}
	delayed := make([]int32, 0, len(order))
	waiting := make([]bool, len(roles))
	for _, i := range order {
		if missing[i] > 0 {
			waiting[i] = true
			continue
		}
		delayed = append(delayed, i)
		if !ordinary(i) {
			continue
		}
		for _, j := range a.Col[a.Start[i]:a.Start[i+1]] {
			missing[j]--
			if missing[j] == 0 && waiting[j] {
				delayed = append(delayed, j)
			}
		}
	}
	return delayed
}
