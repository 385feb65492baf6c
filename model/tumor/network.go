package tumor

import (
	"math"

	"github.com/pdefit/pdefit/internal/compute/par"
	"github.com/pdefit/pdefit/internal/compute/pool"
	"github.com/pdefit/pdefit/internal/linalg/simd"
	"github.com/pdefit/pdefit/timestep"
	"gonum.org/v1/gonum/floats"
)

// vectorGrain is the number of entries whose copying is worth a second core.
const vectorGrain = 1 << 15

func (l *lumped) Mass(dst, u []float64, _ bool) {
	l.stencil.Each(func(lo, hi int) { floats.MulTo(dst[lo:hi], l.mass[lo:hi], u[lo:hi]) })
}

// network holds the conductances, as a stiffness matrix, and the growth.
type network struct {
	stiffness []float64 // on the stencil
	growth    []float64
	all       []float64 // a value for each edge, then the growth
}

// blank returns a network of zeros. Sweeps hand theirs back, because on a large
// mesh fresh memory costs as much as their arithmetic.
func (l *lumped) blank() network {
	net := l.networks.Get(func() network {
		all := pool.Large[float64](l.weights.Rows())
		return network{pool.Large[float64](l.stencil.Size()), all[len(l.edges.Col):], all}
	})
	for _, v := range [][]float64{net.stiffness, net.all} {
		par.Range(len(v), vectorGrain, func(lo, hi int) { clear(v[lo:hi]) })
	}
	return net
}

func (l *lumped) network(coefficients []float64) network {
	net := l.blank()
	w, values := net.all, net.stiffness
	l.weights.Apply(w, coefficients)
	l.stencil.Each(func(lo, hi int) {
		for i := lo; i < hi; i++ {
			sum := 0.0
			for k := l.pattern.Start[i]; k < l.pattern.Start[i+1]; k++ {
				if e := l.edgeOf[k]; e >= 0 {
					values[l.stencil.Place[k]], sum = -w[e], sum+w[e]
				}
			}
			values[l.stencil.Place[l.diagonal(i)]] = sum
		}
	})
	return net
}

func (l *lumped) At(m []float64) (timestep.System, error) {
	s := &lumpedSystem{lumped: l, coefficients: m[:l.fields()], rows: pool.Large[float64](len(l.edgeOf))}
	if !l.settings.Plain {
		s.coefficients = mapped(s.coefficients, math.Exp)
	}
	s.net = l.network(s.coefficients)
	par.Range(len(s.rows), vectorGrain, func(lo, hi int) {
		simd.Gather(s.rows[lo:], s.net.stiffness, l.stencil.Place[lo:hi])
	})
	return s, nil
}

type lumpedSystem struct {
	*lumped
	coefficients []float64
	net          network
	rows         []float64 // the stiffness, on the pattern
}

// residual sets dst to shift·M·rate + F(u) for the coefficients of a network.
func (l *lumped) residual(dst, u, rate []float64, net network, shift float64) {
	l.stencil.Each(func(lo, hi int) {
		l.stencil.Apply(dst, net.stiffness, u, lo, hi)
		out := dst[lo:hi]
		mass, growth, rate := l.mass[lo:][:len(out)], net.growth[lo:][:len(out)], rate[lo:][:len(out)]
		for i, x := range u[lo:][:len(out)] {
			out[i] += shift*mass[i]*rate[i] - growth[i]*law(x)
		}
	})
}

func (s *lumpedSystem) Residual(dst, u []float64, _, shift float64) {
	s.residual(dst, u, u, s.net, shift)
}

func (s *lumpedSystem) Jacobian(values, u []float64, _, shift float64) {
	start := s.pattern.Start
	s.stencil.Each(func(lo, hi int) {
		copy(values[start[lo]:start[hi]], s.rows[start[lo]:])
		for i := lo; i < hi; i++ {
			values[s.diagonal(i)] += shift*s.mass[i] - s.net.growth[i]*lawSlope(u[i])
		}
	})
}

func (s *lumpedSystem) Sweep(v []float64) timestep.Sweep {
	sweep := &lumpedSweep{lumpedSystem: s, v: v, first: s.blank()}
	if v != nil {
		change := v[:s.fields()]
		if !s.settings.Plain {
			change = floats.MulTo(make([]float64, len(change)), change, s.coefficients)
		}
		sweep.change = s.network(change)
	}
	return sweep
}

// lumpedSweep sums over time on the network, and goes to the parameters only
// once, at the end.
type lumpedSweep struct {
	*lumpedSystem
	v      []float64
	change network
	// The sums that go with the first and the second derivative of the exponential.
	first, second network
}

func (s *lumpedSweep) Tangent(dst, u, rate []float64, _ float64) {
	s.residual(dst, u, rate, s.change, 1)
}

func (l *lumped) pull(sums network, u, p []float64, lo, hi int) {
	l.stencil.AddOuter(sums.stiffness, p, u, lo, hi)
	out := sums.growth[lo:hi]
	p = p[lo:][:len(out)]
	for i, x := range u[lo:][:len(out)] {
		out[i] -= p[i] * law(x)
	}
}

func (s *lumpedSweep) Pull(dst, u, p []float64, _ float64) {
	s.stencil.Each(func(lo, hi int) {
		s.pull(s.first, u, p, lo, hi)
		floats.MulTo(dst[lo:hi], s.mass[lo:hi], p[lo:hi])
	})
}

func (s *lumpedSweep) Curvature(dst, u, p, du []float64, _ float64) {
	if s.second.growth == nil && !s.settings.Plain {
		s.second = s.blank()
	}
	s.stencil.Each(func(lo, hi int) {
		s.stencil.Apply(dst, s.change.stiffness, p, lo, hi)
		s.stencil.AddOuter(s.first.stiffness, p, du, lo, hi)
		if s.second.growth != nil {
			s.pull(s.second, u, p, lo, hi)
		}
		out := dst[lo:hi]
		n := len(out)
		growth, change, sums := s.net.growth[lo:][:n], s.change.growth[lo:][:n], s.first.growth[lo:][:n]
		p, du := p[lo:][:n], du[lo:][:n]
		for i, x := range u[lo:][:n] {
			out[i] -= p[i] * (growth[i]*lawCurvature*du[i] + change[i]*lawSlope(x))
			sums[i] -= p[i] * du[i] * lawSlope(x)
		}
	})
}

// addTransposed is the transpose of network.
func (l *lumped) addTransposed(dst []float64, sums network) {
	w := sums.all
	for i := range l.mass {
		own := sums.stiffness[l.stencil.Place[l.diagonal(i)]]
		for k := l.pattern.Start[i]; k < l.pattern.Start[i+1]; k++ {
			if e := l.edgeOf[k]; e >= 0 {
				w[e] += own - sums.stiffness[l.stencil.Place[k]]
			}
		}
	}
	l.weights.AddTransposed(dst, w)
}

func (s *lumpedSweep) Finish(dst []float64) {
	var sums [2][]float64
	par.Do(2, func(k int) {
		if net := [2]network{s.first, s.second}[k]; net.all != nil {
			sums[k] = pool.Large[float64](s.fields())
			s.addTransposed(sums[k], net)
		}
	})
	for i, x := range sums[1] {
		sums[0][i] += x * s.v[i]
	}
	if !s.settings.Plain {
		floats.Mul(sums[0], s.coefficients)
	}
	floats.Add(dst[:s.fields()], sums[0])
	for _, net := range []network{s.first, s.second, s.change} {
		if net.all != nil {
			s.networks.Put(net)
		}
	}
}
