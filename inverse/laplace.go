package inverse

import (
	"context"
	"errors"
	"math"
	"math/rand/v2"
	"slices"

	"github.com/pdefit/pdefit/model"
	"gonum.org/v1/gonum/floats"
)

// ErrIndefinite means that a Laplace approximation was asked for at a point that
// is not a minimum.
var ErrIndefinite = errors.New("the Hessian is not positive definite")

// LaplaceSettings controls [NewLaplace]. The zero value keeps the eigenvalues of
// the Gauss-Newton Hessian that are at least 0.1.
type LaplaceSettings struct {
	// Rank is the most eigenpairs to keep, those of largest magnitude. A rank
	// above the number of parameters means all of them.
	Rank int
	// Threshold drops eigenvalues of smaller magnitude. The default is 0.1 without
	// a Rank, and none with one.
	Threshold float64
	// FullHessian uses the exact Hessian, whose eigenvalues may be negative.
	FullHessian bool
	// Tolerance is the estimated relative error of the least accurate eigenvalue;
	// the leading ones are far better. The default is 1e-3.
	Tolerance float64
	// BlockSize is the number of Hessian actions that run in parallel. The
	// default is 2; larger blocks need more actions in all. If an eigenvalue
	// repeats that often, the search starts again with a larger block.
	BlockSize int
	// MaxHessianActions ends the search with the block that reaches it. Each
	// action holds two vectors until the end. The default is 1000 or five times
	// Rank, whichever is more.
	MaxHessianActions int
}

// Laplace is the Gaussian that matches a posterior at its most likely point. Its
// covariance is
//
//	R⁻¹ − Σ λᵢ/(1+λᵢ) vᵢvᵢᵀ,   where Hvᵢ = λᵢRvᵢ and vᵢᵀRvᵢ = 1,
//
// with H the Hessian of the misfit and R that of the prior. Directions that are
// left out keep the prior's variance. It is safe for use by several goroutines.
type Laplace struct {
	basis
	values          []float64
	prior           model.Gaussian
	mean, priorMean []float64
	cost            model.Cost
	actions         int
}

func gaussianPrior(problem model.Bayesian) (prior model.Gaussian, mean []float64, err error) {
	if mean, err = startingPoint(problem, nil); err != nil {
		return nil, nil, err
	}
	prior, ok := problem.Prior().(model.Gaussian)
	if !ok {
		return nil, nil, inputError("the prior, a %T, is not a model.Gaussian, so it has no samples or covariance",
			problem.Prior())
	}
	return prior, mean, nil
}

var errNoRand = inputError("the source of randomness is nil; make one with rand.New(rand.NewPCG(seed, 0))")

// NewLaplace computes the Laplace approximation about a fit, by the block
// Lanczos method (Bui-Thanh, Ghattas, Martin and Stadler, SIAM J. Sci. Comput. 35,
// 2013, for the low-rank form). It uses the fit's Parameters, and its Point unless that is nil.
// The prior must be a proper [model.Gaussian].
//
// An eigenvalue of −1 or less gives [ErrIndefinite]. If the Hessian actions run
// out, the best approximation so far is returned with [ErrNotConverged].
func NewLaplace(ctx context.Context, problem model.Bayesian, fit Result, rng *rand.Rand,
	settings LaplaceSettings,
) (*Laplace, error) {
	prior, priorMean, err := gaussianPrior(problem)
	if err != nil {
		return nil, err
	}
	if rng == nil {
		return nil, errNoRand
	}
	err = errors.Join(
		checkInput("fit", fit.Parameters, len(priorMean)),
		checkNonNegative([]string{"Rank", "Threshold", "Tolerance", "BlockSize", "MaxHessianActions"},
			float64(settings.Rank), settings.Threshold, settings.Tolerance,
			float64(settings.BlockSize), float64(settings.MaxHessianActions)))
	if err != nil {
		return nil, err
	}
	if settings.Rank == 0 && settings.Threshold == 0 {
		settings.Threshold = 0.1
	}
	settings.BlockSize = min(settings.BlockSize, len(priorMean))
	l := &Laplace{prior: prior, mean: slices.Clone(fit.Parameters), priorMean: priorMean}
	if fit.Point == nil {
		if fit.Point, err = evaluate(ctx, problem, nil, l.mean); err != nil {
			return nil, err
		}
		defer release(fit.Point)
	}
	kind := model.GaussNewton
	if settings.FullHessian {
		kind = model.Full
	}
	tied := l.withContext(ctx)
	search := lanczos{prior: tied.prior, mean: priorMean, rng: rng, action: func(v []float64) ([]float64, error) {
		return tied.misfitHessian(ctx, fit.Point, v, kind)
	}}
	pairs, actions, err := search.spectrum(ctx, settings)
	if err != nil && !errors.Is(err, ErrNotConverged) {
		return nil, err
	}
	l.basis, l.cost, l.actions = search.vectors(pairs), fit.Point.Cost(), actions
	for _, p := range pairs {
		if math.Abs(p.value) < roundOff*pairs[0].value {
			p.value = 0
		}
		l.values = append(l.values, p.value)
	}
	return l, err
}

func (l *Laplace) misfitHessian(ctx context.Context, p model.Point, v []float64,
	kind model.Curvature,
) ([]float64, error) {
	if h, ok := p.(model.MisfitSecondOrder); ok {
		return compute("Hessian action", len(v), func(dst []float64) error {
			return h.MisfitHessian(ctx, dst, v, kind)
		})
	}
	hv, err := hessian(ctx, p, v, kind)
	if err != nil {
		return nil, err
	}
	rv, err := precision(l.prior, l.mean, v)
	if err != nil {
		return nil, err
	}
	floats.Sub(hv, rv)
	return hv, nil
}

// withContext returns l with its prior's solves tied to a context, for one call's use.
func (l *Laplace) withContext(ctx context.Context) *Laplace {
	tied := *l
	tied.prior = model.WithContext(ctx, l.prior)
	return &tied
}

// Mean returns a copy of the parameters of the fit.
func (l *Laplace) Mean() []float64 { return slices.Clone(l.mean) }

// Eigenvalues returns a copy of the eigenvalues, in decreasing order. Those above
// 1 belong to directions in which the data say more than the prior.
func (l *Laplace) Eigenvalues() []float64 { return slices.Clone(l.values) }

// Eigenvector returns a copy of the vector of eigenvalue i. It panics if i is out
// of range.
func (l *Laplace) Eigenvector(i int) []float64 { return slices.Clone(l.v[i]) }

// HessianActions returns the number of actions that the eigenpairs took.
func (l *Laplace) HessianActions() int { return l.actions }

// weighted returns f(λᵢ)·vectors[i]ᵀx for each eigenvalue.
func (l *Laplace) weighted(f func(float64) float64, vectors [][]float64, x []float64) []float64 {
	c := dots(vectors, x)
	for i, value := range l.values {
		c[i] *= f(value)
	}
	return c
}

// reduction is the fraction of the prior's variance that the data remove.
func reduction(value float64) float64 { return value / (1 + value) }

// deviation returns a draw less the mean.
func (l *Laplace) deviation(rng *rand.Rand) ([]float64, error) {
	x, err := deviation(l.prior, l.priorMean, rng)
	if err == nil {
		shrink := func(value float64) float64 { return 1/math.Sqrt(1+value) - 1 }
		addCombination(x, 1, l.weighted(shrink, l.w, x), l.v)
	}
	return x, err
}

func (l *Laplace) checkDestination(dst []float64) error {
	if len(dst) != len(l.mean) {
		return inputError("the destination has %d entries, but the posterior has %d parameters", len(dst), len(l.mean))
	}
	return nil
}

// Sample sets dst to a draw, mean included.
func (l *Laplace) Sample(dst []float64, rng *rand.Rand) error {
	if rng == nil {
		return errNoRand
	}
	if err := l.checkDestination(dst); err != nil {
		return err
	}
	x, err := l.deviation(rng)
	if err == nil {
		floats.AddTo(dst, l.mean, x)
	}
	return err
}

// Covariance sets dst to the covariance times g. They must not overlap.
func (l *Laplace) Covariance(dst, g []float64) error {
	if err := errors.Join(l.checkDestination(dst), checkInput("vector", g, len(l.mean))); err != nil {
		return err
	}
	if err := l.prior.Covariance(dst, g); err != nil {
		return err
	}
	addCombination(dst, -1, l.weighted(reduction, l.v, g), l.v)
	return nil
}

// InformationGain returns the Kullback-Leibler divergence of the approximation
// from the prior, in nats.
func (l *Laplace) InformationGain() float64 {
	gain := l.cost.Regularization
	for _, value := range l.values {
		gain += (math.Log1p(value) - reduction(value)) / 2
	}
	return gain
}

// LogEvidence returns the logarithm of the prior mean of exp(−Φ), which is
// −J − ½ Σ log(1+λᵢ). Each eigenvalue that was left out makes it too large by
// about λ/2.
//
// It leaves out the constant of the likelihood, ½ log det(Γ⁻¹/2π) for noise of
// covariance Γ: for n independent data that is −n·log(σ√(2π)). Add it before
// comparing models whose noise or data differ.
func (l *Laplace) LogEvidence() float64 {
	evidence := -l.cost.Total()
	for _, value := range l.values {
		evidence -= math.Log1p(value) / 2
	}
	return evidence
}
