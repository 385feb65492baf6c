package direct

import "slices"

// countBelow returns the number of entries under the diagonal in each column of the
// factor. Row i of the factor is a subtree of the elimination tree. Each of its leaves
// adds one to all that lies above it, and the least common ancestor of two
// successive leaves takes one back. See Gilbert, Ng and Peyton, "An efficient
// algorithm to compute row and column counts for sparse Cholesky factorization",
// SIMAX 15, 1994.
func countBelow(parent []int32, columns func(k int32) []int32, position []int32) []int32 {
	n := len(parent)
	postorder, first := walkTree(parent)
	counts, merged := make([]int32, n), make([]int32, n)
	for j := range merged {
		merged[j] = int32(j)
	}
	// lastSeen is, for each row, the place in the postorder of its last entry so far.
	lastSeen, lastLeaf := slices.Repeat([]int32{-1}, n), slices.Repeat([]int32{-1}, n)
	for place, j := range postorder {
		for _, column := range columns(j) {
			i := position[column]
			if i <= j {
				continue
			}
			if lastSeen[i] < first[j] { // no entry of the row lies under j, which is thus a leaf
				counts[j]++
				if lastLeaf[i] < 0 {
					counts[i]-- // the subtree ends below the row's diagonal
				} else {
					counts[findRoot(merged, lastLeaf[i])]--
				}
				lastLeaf[i] = j
			}
			lastSeen[i] = int32(place)
		}
		if parent[j] >= 0 {
			merged[j] = parent[j]
		}
	}
	for j, p := range parent {
		if p >= 0 {
			counts[p] += counts[j]
		}
	}
	return counts
}

// walkTree returns a postorder of a forest in which parents follow their children,
// and the place in it where each node's subtree begins.
func walkTree(parent []int32) (postorder, first []int32) {
	n := len(parent)
	size := slices.Repeat([]int32{1}, n)
	for j, p := range parent {
		if p >= 0 {
			size[p] += size[j]
		}
	}
	postorder, first = make([]int32, n), make([]int32, n)
	free, freeRoots := make([]int32, n), int32(0) // where the next subtree under a node goes
	for j, p := range slices.Backward(parent) {
		next := &freeRoots
		if p >= 0 {
			next = &free[p]
		}
		first[j], free[j] = *next, *next
		*next += size[j]
		postorder[first[j]+size[j]-1] = int32(j)
	}
	return postorder, first
}

// findRoot follows the links to the one that points to itself, and halves the path.
func findRoot(links []int32, j int32) int32 {
	for links[j] != j {
		links[j] = links[links[j]]
		j = links[j]
	}
	return j
}
