package element

import (
	"math"
	"testing"
)

func TestRulesIntegrateMonomialsExactly(t *testing.T) {
	factorial := func(n int) float64 { return math.Gamma(float64(n + 1)) }
	for dim := 1; dim <= 3; dim++ {
		for degree := 1; degree <= 9; degree++ {
			r := Gauss(dim, degree)
			for a := 0; a <= degree; a++ {
				for b := 0; a+b <= degree; b++ {
					c := (degree - a - b) * min(dim-1, 1)
					got := 0.0
					for q, p := range r.Points {
						got += r.Weights[q] * math.Pow(p[0], float64(a)) * math.Pow(p[dim], float64(b)) * math.Pow(p[1], float64(c))
					}
					want := factorial(dim) * factorial(a) * factorial(b) * factorial(c) / factorial(dim+a+b+c)
					if math.Abs(got-want) > 1e-13*want {
						t.Errorf("%dD, degree %d, powers %d %d %d: got %v, want %v", dim, degree, a, b, c, got, want)
					}
				}
			}
		}
	}
}

func TestBasisDerivativesMatchDifferences(t *testing.T) {
	const h = 1e-4
	for degree := 1; degree <= 2; degree++ {
		p := [4]float64{0.1, 0.2, 0.3, 0.4}
		for a := 1; a <= 3; a++ {
			up, down := p, p
			up[a], up[0], down[a], down[0] = p[a]+h, p[0]-h, p[a]-h, p[0]+h
			for node := range Nodes(3, degree) {
				want := (BasisAt(3, degree, up)[0][node] - BasisAt(3, degree, down)[0][node]) / (2 * h)
				if got := BasisAt(3, degree, p)[a][node]; math.Abs(got-want) > 1e-10 {
					t.Errorf("degree %d, node %d, axis %d: got %v, want %v", degree, node, a, got, want)
				}
			}
		}
	}
}
