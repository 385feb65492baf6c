package linear

import (
	"math"

	"github.com/pdefit/pdefit/internal/compute/par"
	"github.com/pdefit/pdefit/internal/compute/pool"
	"github.com/pdefit/pdefit/internal/linalg/csr"
	"github.com/pdefit/pdefit/internal/linalg/krylov"
	"github.com/pdefit/pdefit/internal/linalg/stencil"
	"gonum.org/v1/gonum/floats"
)

// The dominance of a matrix is the largest ratio of a row's other entries to its
// diagonal. Up to these values, Chebyshev's iteration beats a factor and multigrid.
const beatsFactor, beatsMultigrid = 0.92, 0.996

// chebyshev solves with a symmetric matrix that is diagonally dominant, as that of
// a short step with lumped mass is. Gershgorin's circles bound its spectrum, so
// the number of sweeps is known in advance, and a sweep is one pass over memory.
// The recurrence is that of Golub and Varga, Numer. Math. 3, 1961.
type chebyshev struct {
	layout    *stencil.Layout
	values    []float64 // of D⁻¹A, without its diagonal of ones
	inverse   []float64 // D⁻¹
	dominance float64
}

// newChebyshev returns nil if the matrix does not suit.
func (p *Plan) newChebyshev(a *csr.Matrix, maxDominance float64) *chebyshev {
	layout := p.layout()
	if layout.Size() > 2*len(a.Col) {
		return nil
	}
	c := p.sweepers.Get(func() *chebyshev {
		return &chebyshev{
			layout: layout, values: pool.Large[float64](layout.Size()), inverse: make([]float64, a.Rows()),
		}
	})
	c.dominance = par.Max(a.Rows(), csr.Grain, func(lo, hi int) (worst float64) {
		for i := lo; i < hi; i++ {
			row, places := a.Val[a.Start[i]:a.Start[i+1]], layout.Place[a.Start[i]:a.Start[i+1]]
			inverse, sum := 1/a.Val[p.diagonal[i]], 0.0
			for k, place := range places {
				if place >= 0 {
					c.values[place] = row[k] * inverse
					sum += math.Abs(row[k])
				}
			}
			c.inverse[i] = inverse
			if !(inverse > 0 && inverse <= math.MaxFloat64) {
				return math.Inf(1)
			}
			if sum*inverse > worst {
				worst = sum * inverse
			}
		}
		return worst
	})
	if c.dominance > maxDominance {
		p.sweepers.Put(c)
		return nil
	}
	return c
}

// solve makes the error fall by the tolerance.
func (c *chebyshev) solve(x, b []float64, tolerance float64, work *krylov.Work) {
	// The error of k iterations is at most 1/cosh(k·acosh(1/ρ)), and the scaling is
	// the first. The bounds keep both logarithms finite and positive.
	rho := max(c.dominance, 1e-8)
	tolerance = min(max(tolerance, 1e-20), 0.5)
	sweeps := int(math.Ceil(math.Acosh(1/tolerance)/math.Acosh(1/rho))) - 1
	scaled := work.Vector(0, len(b))
	iterates := [2][]float64{x, work.Vector(1, len(b))} // iterate k is at k%2, and the last must be x
	if sweeps%2 == 1 {
		iterates[0], iterates[1] = iterates[1], iterates[0]
	}
	c.layout.Each(func(lo, hi int) {
		floats.MulTo(scaled[lo:hi], c.inverse[lo:hi], b[lo:hi])
		copy(iterates[0][lo:hi], scaled[lo:hi])
	})
	weights, omega := make([][3]float64, sweeps), 2.0
	for k := range weights {
		omega = 1 / (1 - rho*rho*omega/4)
		weights[k] = [3]float64{-omega, omega, min(1, float64(k)) * (1 - omega)}
	}
	c.layout.Sweeps(sweeps, func(k, lo, hi int) {
		next, older := iterates[1-k%2], scaled
		if k > 0 {
			older = next
		}
		c.layout.Combine(next, c.values, iterates[k%2], scaled, older, weights[k], lo, hi)
	})
}
