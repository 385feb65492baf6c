package tumor

import (
	"math"

	"github.com/pdefit/pdefit/internal/compute/par"
	"github.com/pdefit/pdefit/timestep"
	"gonum.org/v1/gonum/floats"
)

// stage is one map y = φ(x, m) of the splitting. No destination is one of its arguments.
//
// Every parameter is the logarithm of a coefficient. The derivatives here treat φ as a
// function of the coefficients, and scale by them; what the exponential adds to the
// Hessian is the gradient times the direction, which the caller adds once.
type stage interface {
	// apply sets y.
	apply(y, x []float64)
	// tangent sets dy to the change of y along dx and a direction.
	tangent(dy, x, dx []float64, along *direction)
	// pull sets dst to ∂(pᵀφ)/∂x. Unless sums is nil, it adds ∂(pᵀφ)/∂m to them.
	pull(dst, x, p []float64, sums *sums)
	// curve adds to dst and to the sums the changes of those two along dx and a direction.
	curve(dst, x, p, dx []float64, along *direction, sums *sums)
}

// direction is a change v of the parameters.
type direction struct {
	v         []float64
	logGrowth []float64 // its part for log G
	laplacian []float64 // the change of that matrix
}

// sums gather a dual vector of the parameters.
type sums struct {
	dual      []float64 // but for the part of log D
	logGrowth []float64 // its part for log G
	laplacian []float64 // what multiplies each entry of that matrix
	scratch   []float64 // of a state's size
}

// pointGrain is the number of voxels whose pointwise work is worth a second core.
const pointGrain = 2048

// diffusion is an explicit step, y = x + Δt·Lx. The matrix L is symmetric.
type diffusion struct {
	voxels    *Voxels
	laplacian []float64
	step      float64
}

func (d diffusion) apply(y, x []float64) {
	layout := d.voxels.stencil
	layout.Each(func(lo, hi int) { layout.Combine(y, d.laplacian, x, x, x, [3]float64{d.step, 1, 0}, lo, hi) })
}

func (d diffusion) tangent(dy, x, dx []float64, along *direction) {
	layout := d.voxels.stencil
	layout.Each(func(lo, hi int) {
		layout.Combine(dy, d.laplacian, dx, dx, dx, [3]float64{d.step, 1, 0}, lo, hi)
		layout.Combine(dy, along.laplacian, x, dy, dy, [3]float64{d.step, 1, 0}, lo, hi)
	})
}

func (d diffusion) pull(dst, x, p []float64, sums *sums) {
	layout := d.voxels.stencil
	layout.Each(func(lo, hi int) {
		layout.Combine(dst, d.laplacian, p, p, p, [3]float64{d.step, 1, 0}, lo, hi)
		if sums != nil {
			d.gather(sums, p, x, lo, hi)
		}
	})
}

func (d diffusion) curve(dst, _, p, dx []float64, along *direction, sums *sums) {
	layout := d.voxels.stencil
	layout.Each(func(lo, hi int) {
		layout.Combine(dst, along.laplacian, p, dst, dst, [3]float64{d.step, 1, 0}, lo, hi)
		d.gather(sums, p, dx, lo, hi)
	})
}

// gather adds Δt·pxᵀ to the sums, in a range of rows.
func (d diffusion) gather(sums *sums, p, x []float64, lo, hi int) {
	floats.ScaleTo(sums.scratch[lo:hi], d.step, p[lo:hi])
	d.voxels.stencil.AddOuter(sums.laplacian, sums.scratch, x, lo, hi)
}

// growth follows the growth law exactly for a time.
type growth struct {
	time float64
	// gamma holds G·time, and factor its exponential.
	gamma, factor []float64
}

func (g *growth) apply(y, x []float64) {
	par.Range(len(x), pointGrain, func(lo, hi int) {
		y := y[lo:hi]
		x, factor := x[lo:][:len(y)], g.factor[lo:][:len(y)]
		for i := range y {
			y[i], _ = lawFlow(x[i], factor[i])
		}
	})
}

func (g *growth) tangent(dy, x, dx []float64, along *direction) {
	par.Range(len(x), pointGrain, func(lo, hi int) {
		dy, n := dy[lo:hi], hi-lo
		x, dx, v := x[lo:][:n], dx[lo:][:n], along.logGrowth[lo:][:n]
		gamma, factor := g.gamma[lo:][:n], g.factor[lo:][:n]
		for i := range n {
			y, byX := lawFlow(x[i], factor[i])
			dy[i] = byX*dx[i] + law(y)*gamma[i]*v[i]
		}
	})
}

func (g *growth) pull(dst, x, p []float64, sums *sums) {
	par.Range(len(x), pointGrain, func(lo, hi int) {
		dst, n := dst[lo:hi], hi-lo
		x, p, gamma, factor := x[lo:][:n], p[lo:][:n], g.gamma[lo:][:n], g.factor[lo:][:n]
		if sums == nil {
			for i := range n {
				_, byX := lawFlow(x[i], factor[i])
				dst[i] = byX * p[i]
			}
			return
		}
		total := sums.logGrowth[lo:][:n]
		for i := range n {
			y, byX := lawFlow(x[i], factor[i])
			dst[i] = byX * p[i]
			total[i] += law(y) * gamma[i] * p[i]
		}
	})
}

func (g *growth) curve(dst, x, p, dx []float64, along *direction, sums *sums) {
	par.Range(len(x), pointGrain, func(lo, hi int) {
		dst, n := dst[lo:hi], hi-lo
		x, p, dx, v := x[lo:][:n], p[lo:][:n], dx[lo:][:n], along.logGrowth[lo:][:n]
		gamma, factor, total := g.gamma[lo:][:n], g.factor[lo:][:n], sums.logGrowth[lo:][:n]
		for i := range n {
			y, byX := lawFlow(x[i], factor[i])
			dGamma := gamma[i] * v[i]
			dy := byX*dx[i] + law(y)*dGamma
			dst[i] += p[i] * byX * (lawFlowBend(y, factor[i])*dx[i] + lawSlope(y)*dGamma)
			total[i] += p[i] * gamma[i] * lawSlope(y) * dy
		}
	})
}

// decay is y = x·exp(−ℓ), with ℓ the sum of each loss's strength times its profile.
type decay []lossTerm

type lossTerm struct {
	*timestep.Loss
	strength float64
}

// exponents returns Σ weight·strength·profile: one value if it is the same everywhere,
// and else one for each of n voxels. The stride steps from one voxel's to the next.
func (d decay) exponents(n int, weight func(lossTerm) float64) (values []float64, stride int) {
	var uniform float64
	for _, term := range d {
		scale := weight(term) * term.strength
		switch {
		case term.Profile == nil:
			uniform += scale
		case scale != 0:
			if values == nil {
				values = make([]float64, n)
			}
			floats.AddScaled(values, scale, term.Profile)
		}
	}
	if values == nil {
		return []float64{uniform}, 0
	}
	floats.AddConst(uniform, values)
	return values, 1
}

// survival returns exp(−ℓ), as exponents does ℓ.
func (d decay) survival(n int) ([]float64, int) {
	values, stride := d.exponents(n, func(lossTerm) float64 { return 1 })
	for i, exponent := range values {
		values[i] = math.Exp(-exponent)
	}
	return values, stride
}

// change returns that of ℓ along a direction.
func (d decay) change(n int, along *direction) ([]float64, int) {
	return d.exponents(n, func(term lossTerm) float64 {
		if !term.Unknown {
			return 0
		}
		return along.v[term.Parameter]
	})
}

func (d decay) apply(y, x []float64) {
	share, stride := d.survival(len(x))
	par.Range(len(x), pointGrain, func(lo, hi int) {
		for i := lo; i < hi; i++ {
			y[i] = share[i*stride] * x[i]
		}
	})
}

func (d decay) tangent(dy, x, dx []float64, along *direction) {
	share, stride := d.survival(len(x))
	change, changeStride := d.change(len(x), along)
	par.Range(len(x), pointGrain, func(lo, hi int) {
		for i := lo; i < hi; i++ {
			dy[i] = share[i*stride] * (dx[i] - change[i*changeStride]*x[i])
		}
	})
}

func (d decay) pull(dst, x, p []float64, sums *sums) {
	d.apply(dst, p)
	if sums != nil {
		d.gather(sums, dst, x)
	}
}

func (d decay) curve(dst, x, p, dx []float64, along *direction, sums *sums) {
	d.tangent(sums.scratch, x, dx, along)
	d.gather(sums, p, sums.scratch)
	share, stride := d.survival(len(x))
	change, changeStride := d.change(len(x), along)
	par.Range(len(x), pointGrain, func(lo, hi int) {
		for i := lo; i < hi; i++ {
			dst[i] -= share[i*stride] * change[i*changeStride] * p[i]
		}
	})
}

// gather subtracts strength·Σ profile·p·y from the entry of each unknown loss.
func (d decay) gather(sums *sums, p, y []float64) {
	for _, term := range d {
		if !term.Unknown {
			continue
		}
		sums.dual[term.Parameter] -= term.strength * par.Sum(len(p), pointGrain, func(lo, hi int) float64 {
			if term.Profile == nil {
				return floats.Dot(p[lo:hi], y[lo:hi])
			}
			sum := 0.0
			for i := lo; i < hi; i++ {
				sum += term.Profile[i] * p[i] * y[i]
			}
			return sum
		})
	}
}
