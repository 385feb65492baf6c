package inverse_test

import (
	"context"
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"sync/atomic"
	"testing"

	"github.com/pdefit/pdefit/model"
	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"
)

func seeded(seed uint64) *rand.Rand { return rand.New(rand.NewPCG(seed, 7)) }

// check panics on an error.
func check(err error) {
	if err != nil {
		panic(err)
	}
}

// must returns v, and panics on an error.
func must[T any](v T, err error) T {
	check(err)
	return v
}

func near(t *testing.T, what string, got, want, tolerance float64) {
	t.Helper()
	if !(math.Abs(got-want) <= tolerance) {
		t.Errorf("%s is %.10g, want %.10g within %.2g", what, got, want, tolerance)
	}
}

// diagonal is a matrix that times multiplies in linear time.
type diagonal struct{ *mat.DiagDense }

func (d diagonal) T() mat.Matrix { return d }

func times(a mat.Matrix, x []float64) []float64 {
	if d, ok := a.(diagonal); ok {
		return floats.MulTo(make([]float64, len(x)), d.RawBand().Data, x)
	}
	var y mat.VecDense
	y.MulVec(a, mat.NewVecDense(len(x), x))
	return y.RawVector().Data
}

func gauss(n int, rng *rand.Rand) []float64 {
	x := make([]float64, n)
	for i := range x {
		x[i] = rng.NormFloat64()
	}
	return x
}

func minus(a, b []float64) []float64 { return floats.SubTo(make([]float64, len(a)), a, b) }

// rosenbrock is a model with no prior, no metric and one Hessian.
type rosenbrock struct{}

type rosenbrockPoint struct{ x, y float64 }

func (rosenbrock) Dim() int { return 2 }

func (rosenbrock) At(_ context.Context, m []float64) (model.Point, error) {
	return rosenbrockPoint{m[0], m[1]}, nil
}

func (p rosenbrockPoint) Cost() model.Cost {
	return model.Cost{Misfit: math.Pow(1-p.x, 2) + 100*math.Pow(p.y-p.x*p.x, 2)}
}

func (p rosenbrockPoint) Gradient(_ context.Context, dst []float64) error {
	dst[0], dst[1] = 2*(p.x-1)-400*p.x*(p.y-p.x*p.x), 200*(p.y-p.x*p.x)
	return nil
}

func (p rosenbrockPoint) Hessian(_ context.Context, dst, v []float64, _ model.Curvature) error {
	dst[0], dst[1] = (2-400*p.y+1200*p.x*p.x)*v[0]-400*p.x*v[1], 200*v[1]-400*p.x*v[0]
	return nil
}

// smooth is the prior R = AM⁻¹A, with A = γK + δM, on n cells of the unit
// interval. The mass matrix is hI.
type smooth struct {
	mean            []float64
	h, gamma, delta float64
	estimate        float64 // the error that Variance claims
	solves          atomic.Int64
}

func newSmooth(n int) *smooth {
	return &smooth{mean: slices.Repeat([]float64{0.2}, n), h: 1 / float64(n), gamma: 0.03, delta: 1.5}
}

// white returns the prior R = I.
func white(n int) *smooth { return &smooth{mean: make([]float64, n), h: 1, delta: 1} }

func (p *smooth) apply(x []float64) []float64 {
	y := make([]float64, len(x))
	for i := range x {
		y[i] = p.delta*p.h*x[i] + p.gamma/p.h*(2*x[i]-x[max(i-1, 0)]-x[min(i+1, len(x)-1)])
	}
	return y
}

func (p *smooth) solve(b []float64) []float64 {
	n, off := len(b), -p.gamma/p.h
	x, pivot := slices.Clone(b), slices.Repeat([]float64{p.delta*p.h - 2*off}, n)
	pivot[0] += off
	pivot[n-1] += off
	for i := 1; i < n; i++ {
		pivot[i] -= off * off / pivot[i-1]
		x[i] -= off * x[i-1] / pivot[i-1]
	}
	x[n-1] /= pivot[n-1]
	for i := n - 2; i >= 0; i-- {
		x[i] = (x[i] - off*x[i+1]) / pivot[i]
	}
	return x
}

func (p *smooth) Mean() []float64 { return slices.Clone(p.mean) }

func (p *smooth) Cost(m []float64) (float64, error) {
	y := p.apply(minus(m, p.mean))
	return floats.Dot(y, y) / (2 * p.h), nil
}

func (p *smooth) Gradient(dst, m []float64) error { return p.Hessian(dst, m, minus(m, p.mean)) }

func (p *smooth) Hessian(dst, _, v []float64) error { return p.Riesz(dst, p.apply(p.apply(v))) }

func (p *smooth) Riesz(dst, g []float64) error {
	floats.ScaleTo(dst, 1/p.h, g)
	return nil
}

func (p *smooth) Mass(dst, v []float64) error {
	floats.ScaleTo(dst, p.h, v)
	return nil
}

func (p *smooth) Precondition(dst, g []float64) error { return p.Covariance(dst, g) }

func (p *smooth) Covariance(dst, g []float64) error {
	if p.delta == 0 {
		return model.ErrImproper
	}
	p.solves.Add(1)
	return p.Mass(dst, p.solve(p.solve(g)))
}

func (p *smooth) Sample(dst []float64, rng *rand.Rand) error {
	if p.delta == 0 {
		return model.ErrImproper
	}
	floats.AddScaledTo(dst, p.mean, math.Sqrt(p.h), p.solve(gauss(len(dst), rng)))
	return nil
}

func (p *smooth) Variance(context.Context, *rand.Rand) (model.Variance, error) {
	v := model.Variance{RelativeError: p.estimate}
	c := dense(len(p.mean), p.Covariance)
	for i := range p.mean {
		v.Pointwise = append(v.Pointwise, c.At(i, i))
	}
	v.Trace = p.h * mat.Trace(c)
	return v, nil
}

// dense returns the matrix of a symmetric operator.
func dense(n int, apply func(dst, x []float64) error) *mat.Dense {
	a := mat.NewDense(n, n, nil)
	for i := range n {
		unit := make([]float64, n)
		unit[i] = 1
		check(apply(a.RawRowView(i), unit))
	}
	return a
}

// response is the forward map u = f(Bm), where f is exp or the identity.
type response struct {
	b      mat.Matrix
	exp    bool
	wall   float64 // solves fail if a parameter is above it, unless it is 0
	jitter float64 // the relative error of the states

	solves, warm, actions, held atomic.Int64
}

type responseSolution struct {
	model.Series
	from     *response
	source   []float64
	released *atomic.Bool
}

func (r *response) Dim() int {
	_, n := r.b.Dims()
	return n
}

func (r *response) Solve(_ context.Context, m []float64) (model.Solution, error) {
	r.solves.Add(1)
	if r.wall != 0 && floats.Max(m) > r.wall {
		return nil, fmt.Errorf("%w: past the wall", model.ErrStepTooLong)
	}
	u := times(r.b, m)
	for i, z := range u {
		if r.exp {
			u[i] = math.Exp(z)
		}
		if r.jitter > 0 {
			u[i] *= 1 + r.jitter*seeded(math.Float64bits(z)).NormFloat64()
		}
	}
	r.held.Add(1)
	return responseSolution{model.Series{Times: []float64{0}, Values: [][]float64{u}}, r, nil, new(atomic.Bool)}, nil
}

func (r *response) SolveNear(ctx context.Context, m []float64, _ model.Solution) (model.Solution, error) {
	r.warm.Add(1)
	return r.Solve(ctx, m)
}

func (r *response) SolveAdjoint(_ context.Context, _ []float64, s model.Solution,
	source [][]float64) (model.Sensitivity, error) {
	adjoint := s.(responseSolution)
	adjoint.source = source[0]
	return adjoint, nil
}

func (s responseSolution) Release() {
	if !s.released.Swap(true) {
		s.from.held.Add(-1)
	}
}

// chain returns f′ times x.
func (s responseSolution) chain(x []float64) []float64 {
	if !s.from.exp {
		return x
	}
	return floats.MulTo(make([]float64, len(x)), x, s.Values[0])
}

func (s responseSolution) Gradient(dst []float64) { copy(dst, times(s.from.b.T(), s.chain(s.source))) }

func (s responseSolution) Hessian(_ context.Context, dst, v []float64, kind model.Curvature,
	second func(dst, du [][]float64) error) error {
	s.from.actions.Add(1)
	z := times(s.from.b, v)
	w := make([]float64, len(z))
	err := second([][]float64{w}, [][]float64{s.chain(z)})
	if kind == model.Full && s.from.exp {
		floats.Add(w, floats.MulTo(z, z, s.source))
	}
	copy(dst, times(s.from.b.T(), s.chain(w)))
	return err
}

// problem is a composed model with its parts.
type problem struct {
	model.Bayesian
	forward *response
	prior   *smooth
	data    []float64
	noise   float64
}

func compose(forward *response, prior *smooth, data []float64, noise float64) problem {
	misfit := must(model.NewMisfit(model.Observation{Data: data, Noise: noise}))
	return problem{must(model.New(forward, forward, misfit, prior)), forward, prior, data, noise}
}

// deblur simulates 25 blurred readings of a field on n cells, or of its
// exponential. The data are the same on every mesh.
func deblur(n int, exp bool, noise float64) problem {
	const readings, width = 25, 0.03
	b, data, rng := mat.NewDense(readings, n, nil), make([]float64, readings), seeded(1)
	for i := range data {
		x := (float64(i) + 0.5) / readings
		row := b.RawRowView(i)
		for j := range row {
			row[j] = math.Exp(-math.Pow(((float64(j)+0.5)/float64(n)-x)/width, 2) / 2)
		}
		floats.Scale(1/floats.Sum(row), row)
		if data[i] = 0.5 + 2*math.Sin(7*x); exp {
			data[i] = math.Exp(data[i])
		}
		data[i] += noise * rng.NormFloat64()
	}
	return compose(&response{b: b, exp: exp}, newSmooth(n), data, noise)
}

// withSpectrum returns a linear problem whose misfit Hessian has these eigenvalues.
func withSpectrum(values []float64) problem {
	roots := make([]float64, len(values))
	for i, v := range values {
		roots[i] = math.Sqrt(v)
	}
	b := diagonal{mat.NewDiagDense(len(roots), roots)}
	return compose(&response{b: b}, white(len(roots)), make([]float64, len(roots)), 1)
}

// exact is the posterior of a linear problem, by the formulas in data space.
type exact struct {
	mean           []float64
	covariance     *mat.Dense
	evidence, gain float64
}

func (p problem) exact() exact {
	n, b := p.Dim(), p.forward.b
	c := dense(n, p.prior.Covariance)
	var s, inverse, gain, removed, posterior, precision, ratio mat.Dense
	s.Product(b, c, b.T())
	for i := range p.data {
		s.Set(i, i, s.At(i, i)+p.noise*p.noise)
	}
	check(inverse.Inverse(&s))
	gain.Product(c, b.T(), &inverse)
	removed.Product(&gain, b, c)
	posterior.Sub(c, &removed)
	r := minus(p.data, times(b, p.prior.mean))
	shift := times(&gain, r)
	logDet, _ := mat.LogDet(&s)
	e := exact{mean: floats.AddTo(make([]float64, n), shift, p.prior.mean), covariance: &posterior}
	e.evidence = -floats.Dot(r, times(&inverse, r))/2 - logDet/2 + float64(len(r))*math.Log(p.noise)
	check(precision.Inverse(c))
	ratio.Mul(&precision, &posterior)
	logRatio, _ := mat.LogDet(&ratio)
	e.gain = (mat.Trace(&ratio) - float64(n) - logRatio + floats.Dot(shift, times(&precision, shift))) / 2
	return e
}

// altered is a model whose points have only a cost, a gradient and a Hessian,
// which the hooks may spoil.
type altered struct {
	model.Bayesian
	gradient func(dst, m []float64)
	hessian  func(ctx context.Context, p model.Point, dst, v []float64)
}

type alteredPoint struct {
	model.Point
	from altered
	m    []float64
}

func (a altered) Riesz(dst, g []float64) error { return a.Prior().(model.Metric).Riesz(dst, g) }

func (a altered) Precondition(dst, g []float64) error {
	return a.Prior().(model.Metric).Precondition(dst, g)
}

func (a altered) At(ctx context.Context, m []float64) (model.Point, error) {
	p, err := a.Bayesian.At(ctx, m)
	return alteredPoint{p, a, slices.Clone(m)}, err
}

func (p alteredPoint) Gradient(ctx context.Context, dst []float64) error {
	err := p.Point.Gradient(ctx, dst)
	if p.from.gradient != nil {
		p.from.gradient(dst, p.m)
	}
	return err
}

func (p alteredPoint) Hessian(ctx context.Context, dst, v []float64, kind model.Curvature) error {
	err := p.Point.(model.SecondOrder).Hessian(ctx, dst, v, kind)
	if p.from.hessian != nil {
		p.from.hessian(ctx, p.Point, dst, v)
	}
	return err
}

// firstOrder hides a model's Hessian.
type firstOrder struct{ model.Bayesian }

func (f firstOrder) At(ctx context.Context, m []float64) (model.Point, error) {
	p, err := f.Bayesian.At(ctx, m)
	return struct{ model.Point }{p}, err
}

func costAt(problem model.Model, m []float64) float64 {
	return must(problem.At(context.Background(), m)).Cost().Total()
}
