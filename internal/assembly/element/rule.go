// Package element holds the reference simplex: quadrature and Lagrange bases.
package element

import "gonum.org/v1/gonum/integrate/quad"

// Rule is a quadrature rule on a simplex. Points are barycentric coordinates,
// and the weights are positive and sum to 1.
type Rule struct {
	Points  [][4]float64
	Weights []float64
}

// MaxDegree is the highest degree that Gauss serves.
const MaxDegree = 20

// Gauss returns a rule that is exact to the given degree in 1 to 3 dimensions.
func Gauss(dim, degree int) Rule {
	var r Rule
	switch {
	case degree <= 1:
		r.add(1, [4]float64{1, 1, float64(min(dim-1, 1)), float64(max(dim-2, 0))})
		for k := range r.Points[0] {
			r.Points[0][k] /= float64(dim + 1)
		}
	case dim == 2 && degree == 2:
		r.orbit(dim, 1.0/6, 1.0/3)
	case dim == 2 && degree <= 4:
		r.orbit(dim, 0.44594849091596488632, 0.22338158967801146570)
		r.orbit(dim, 0.09157621350977074346, 0.10995174365532186764)
	case dim == 3 && degree == 2:
		r.orbit(dim, 0.13819660112501051518, 0.25)
	case dim == 3 && degree <= 5:
		r.orbit(dim, 0.31088591926330060980, 0.11268792571801585080)
		r.orbit(dim, 0.09273525031089122640, 0.07349304311636194954)
		const a = 0.04550370412564964949
		for _, e := range Edges(3) {
			p := [4]float64{a, a, a, a}
			p[e[0]], p[e[1]] = 0.5-a, 0.5-a
			r.add(0.04254602077708146644, p)
		}
	default:
		return collapsed(dim, degree)
	}
	return r
}

// Vertices returns the rule of the corners, which lumps a mass matrix.
func Vertices(dim int) Rule {
	var r Rule
	r.orbit(dim, 0, 1/float64(dim+1))
	return r
}

// Mass returns the rule for the mass matrix of a basis of the given degree.
func Mass(dim, degree int, lumped bool) Rule {
	if lumped {
		return Vertices(dim)
	}
	return Gauss(dim, 2*degree)
}

// OnFacet lifts a rule of dimension dim−1 to the facet opposite a corner.
func (r Rule) OnFacet(opposite int) Rule {
	var lifted Rule
	for q, p := range r.Points {
		copy(p[opposite+1:], r.Points[q][opposite:])
		p[opposite] = 0
		lifted.add(r.Weights[q], p)
	}
	return lifted
}

func (r *Rule) add(weight float64, p [4]float64) {
	r.Points = append(r.Points, p)
	r.Weights = append(r.Weights, weight)
}

// orbit adds the points with all coordinates but one equal to a.
func (r *Rule) orbit(dim int, a, weight float64) {
	for corner := range dim + 1 {
		var p [4]float64
		for k := range dim + 1 {
			p[k] = a
		}
		p[corner] = 1 - float64(dim)*a
		r.add(weight, p)
	}
}

// collapsed builds the simplex as a cone over its facet, with Gauss-Legendre
// points along the axis.
func collapsed(dim, degree int) Rule {
	if dim == 0 {
		return Rule{[][4]float64{{1}}, []float64{1}}
	}
	base := collapsed(dim-1, degree)
	n := (degree+dim-1)/2 + 1
	x, w := make([]float64, n), make([]float64, n)
	quad.Legendre{}.FixedLocations(x, w, 0, 1)
	var r Rule
	for i, s := range x {
		weight := w[i] * float64(dim)
		for range dim - 1 {
			weight *= s
		}
		for q, p := range base.Points {
			for k := range dim {
				p[k] *= s
			}
			p[dim] = 1 - s
			r.add(weight*base.Weights[q], p)
		}
	}
	return r
}
