package direct

import (
	"slices"

	"github.com/pdefit/pdefit/internal/compute/par"
	"github.com/pdefit/pdefit/internal/linalg/simd"
	"gonum.org/v1/gonum/floats"
)

// Solve sets dst to A⁻¹b, or to A⁻ᵀb if transposed. The two may be one slice.
func (f *Factor) Solve(dst, b []float64, transposed bool) {
	a := f.analysis
	dst, b = dst[:a.pattern.Rows()], b[:a.pattern.Rows()] // the kernels do not check
	if f.band != nil {
		f.band.solve(&f.sides[0], dst, b)
		f.finish(dst, b, transposed)
		return
	}
	y := a.vectors.Get(func() []float64 { return make([]float64, a.route.length) })
	defer a.vectors.Put(y)
	s := f.newSubstitution(y, transposed)
	for _, wave := range a.route.waves {
		s.eachLeg(wave, b, substitution.forward)
	}
	for _, wave := range slices.Backward(a.route.waves) {
		s.eachLeg(wave, dst, substitution.backward)
	}
	f.finish(dst, b, transposed)
}

// finish completes a solution that lacks its isolated rows and its correction.
func (f *Factor) finish(dst, b []float64, transposed bool) {
	for k, row := range f.analysis.isolated {
		dst[row] = b[row] * f.isolated[k]
	}
	f.correction.apply(dst, transposed)
}

// substitution is one solve with the two triangles of a factor.
type substitution struct {
	*Factor
	lower, upper *simd.Tiles
	y            []float64 // as in the route
}

func (f *Factor) newSubstitution(y []float64, transposed bool) substitution {
	s := substitution{f, &f.sides[len(f.sides)-1], &f.sides[0], y}
	if transposed {
		s.lower, s.upper = s.upper, s.lower
	}
	return s
}

// eachLeg takes a pass over the legs of a wave, each with scratch that is zero.
func (s substitution) eachLeg(wave []*leg, v []float64, pass func(s substitution, l *leg, v, x []float64)) {
	if len(wave) == 1 { // a small solve allocates nothing
		s.withScratch(wave[0], v, pass)
		return
	}
	par.Do(len(wave), func(k int) { s.withScratch(wave[k], v, pass) })
}

func (s substitution) withScratch(l *leg, v []float64, pass func(s substitution, l *leg, v, x []float64)) {
	a := s.analysis
	x := a.fronts.Get(func() []float64 { return make([]float64, a.largestFront) })
	clear(x)
	pass(s, l, v, x)
	a.fronts.Put(x)
}

func (s substitution) forward(l *leg, b, x []float64) {
	first, end := l.Unknowns[0], l.Unknowns[1]
	clear(s.y[first:l.end])
	for _, tie := range l.below {
		simd.ScatterAdd(s.y, tie.places, s.y[tie.first:])
	}
	s.lower.Forward(&l.Sweep, s.y, b, x)
	if s.signs != nil {
		floats.Mul(s.y[first:end], s.signs[first:end])
	}
}

func (s substitution) backward(l *leg, dst, x []float64) {
	for _, tie := range l.own {
		simd.Gather(s.y[tie.first:], s.y, tie.places)
	}
	s.upper.Backward(&l.Sweep, s.y, dst, x)
}
