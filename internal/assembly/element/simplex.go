package element

// edges are the midpoints of the tetrahedron, which begin with those of the lower simplices.
var edges = [][2]int{{0, 1}, {0, 2}, {1, 2}, {0, 3}, {1, 3}, {2, 3}}

// Edges returns the corners of each edge of a simplex, in the order of the quadratic nodes.
func Edges(dim int) [][2]int { return edges[:dim*(dim+1)/2] }

// Nodes returns the number of basis functions of degree 1 or 2 on a simplex.
func Nodes(dim, degree int) int { return dim + 1 + (degree-1)*len(Edges(dim)) }

// SimplexBasis is a [Basis] with room for the ten nodes of a quadratic
// tetrahedron only, for loops that evaluate one at each of many points.
type SimplexBasis [4][10]float64

// BasisAt evaluates the basis of degree 1 or 2 at the barycentric point p.
// Derivatives are along one coordinate, with coordinate 0 taking up the change.
func BasisAt(dim, degree int, p [4]float64) SimplexBasis {
	var b SimplexBasis
	partial := func(node, corner int, d float64) {
		if corner > 0 {
			b[corner][node] += d
			return
		}
		for a := 1; a <= dim; a++ {
			b[a][node] -= d
		}
	}
	for k := range dim + 1 {
		if degree == 1 {
			b[0][k] = p[k]
			partial(k, k, 1)
		} else {
			b[0][k] = p[k] * (2*p[k] - 1)
			partial(k, k, 4*p[k]-1)
		}
	}
	if degree == 2 {
		for e, ends := range Edges(dim) {
			node, i, j := dim+1+e, ends[0], ends[1]
			b[0][node] = 4 * p[i] * p[j]
			partial(node, i, 4*p[j])
			partial(node, j, 4*p[i])
		}
	}
	return b
}
