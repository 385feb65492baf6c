package linear

import (
	"math"

	"github.com/pdefit/pdefit/internal/csr"
	"github.com/pdefit/pdefit/internal/krylov"
	"github.com/pdefit/pdefit/internal/par"
	"github.com/pdefit/pdefit/internal/pool"
	"github.com/pdefit/pdefit/internal/stencil"
	"gonum.org/v1/gonum/floats"
)

// The dominance of a matrix is the largest ratio of a row's other entries to its
// diagonal. Up to these values, Chebyshev's iteration beats a factor and multigrid.
const beatsFactor, beatsMultigrid = 0.92, 0.996

// chebyshev solves with a symmetric matrix that is diagonally dominant, as that of
// a short step with lumped mass is. Gershgorin's circles bound its spectrum, so
// the number of sweeps is known in advance, and a sweep is one pass over memory.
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
		return &chebyshev{layout: layout, values: pool.Large[float64](layout.Size()), inverse: make([]float64, a.Rows())}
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
			if c.inverse[i] = inverse; !(inverse > 0) {
				return math.Inf(1)
			} else if sum*inverse > worst {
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
	rho := max(c.dominance, 1e-8)
	sweeps := int(math.Ceil(math.Acosh(1/min(tolerance, 1))/math.Acosh(1/rho))) - 1
	scaled, last, before := work.Vector(0, len(b)), x, work.Vector(1, len(b))
	if sweeps%2 == 1 {
		last, before = before, last
	}
	c.layout.Each(func(lo, hi int) { copy(last[lo:hi], floats.MulTo(scaled[lo:hi], c.inverse[lo:hi], b[lo:hi])) })
	omega := 2.0
	var weights [3]float64
	var older []float64
	sweep := func(lo, hi int) { c.layout.Combine(before, c.values, last, scaled, older, weights, lo, hi) }
	for k := range sweeps {
		omega = 1 / (1 - rho*rho*omega/4)
		if weights, older = [3]float64{-omega, omega, 1 - omega}, before; k == 0 {
			weights[2], older = 0, scaled
		}
		c.layout.Each(sweep)
		last, before = before, last
	}
}
