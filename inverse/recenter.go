package inverse

import (
	"cmp"
	"context"
	"errors"
	"math/rand/v2"

	"github.com/pdefit/pdefit/model"
	"gonum.org/v1/gonum/floats"
)

// Recentered returns the Gaussian with the same covariance whose mean brings it
// closest to the posterior, in Kullback-Leibler divergence. Use it for forecasts.
//
// The most likely point of a nonlinear model is smoother than any typical draw.
// Draws about it are rough again, fit the data worse, and tend to err on one side.
// The new mean minimizes the cost averaged over pairs of opposite draws, so that
// the draws fit the data, rather than their centre. For a linear model it is the
// old one. It takes up to about 20 gradients for each pair; 0 pairs means 16.
//
// The evidence and the information gain stay those of the most likely point.
func (l *Laplace) Recentered(ctx context.Context, problem model.Model, rng *rand.Rand, pairs int) (*Laplace, error) {
	if pairs = cmp.Or(pairs, 16); pairs < 0 {
		return nil, inputError("the number of pairs is %d; it must be positive", pairs)
	}
	if err := cmp.Or(checkStorage(pairs, len(l.mean)), checkInput("mean", l.mean, problem.Dim())); err != nil {
		return nil, err
	}
	a := &averaged{problem: problem, laplace: l.withContext(ctx)}
	err := inOrder(ctx, pairs, 0, rng, func(_ int, rng *rand.Rand) (func() error, error) {
		x, err := a.laplace.deviation(rng)
		return func() error { a.deviations = append(a.deviations, x); return nil }, err
	})
	if err != nil {
		return nil, err
	}
	// With too low a rank a full step goes far astray, where a solve can take very long. So no
	// step changes a parameter by more than the draws do.
	reach := 0.0
	for _, x := range a.deviations {
		reach = max(reach, maxAbs(x))
	}
	// The gradient's norm is the distance to go, in standard deviations.
	search := newLBFGS(a, LBFGSSettings{Tolerance: 0.05, AbsoluteTolerance: 0.3, MaxIterations: 8, MaxChange: reach})
	search.rough = true
	fit, err := search.run(ctx, l.mean, nil)
	if err != nil && !errors.Is(err, ErrNotConverged) {
		return nil, err
	}
	moved := *l
	moved.mean = fit.Parameters
	return &moved, nil
}

// averaged is the mean of a model's cost over m ± each deviation.
type averaged struct {
	problem    model.Model
	laplace    *Laplace
	deviations [][]float64
	started    bool
}

func (a *averaged) Dim() int                            { return a.problem.Dim() }
func (a *averaged) Riesz(dst, g []float64) error        { return a.laplace.Covariance(dst, g) }
func (a *averaged) Precondition(dst, g []float64) error { return a.laplace.Covariance(dst, g) }

// At leaves out for good the pairs that cannot be solved at the first point.
func (a *averaged) At(ctx context.Context, m []float64) (model.Point, error) {
	total := &precomputed{gradient: make([]float64, len(m))}
	var kept [][]float64
	var failure error
	// The work needs no random numbers, and must not use up the caller's.
	unused := rand.New(rand.NewPCG(0, 0))
	err := inOrder(ctx, len(a.deviations), 0, unused, func(k int, _ *rand.Rand) (func() error, error) {
		pair, err := a.pair(ctx, m, a.deviations[k])
		if !a.started && errors.Is(err, model.ErrSolve) {
			return func() error { failure = err; return nil }, nil
		}
		return func() error {
			kept, total.cost = append(kept, a.deviations[k]), total.cost+pair.cost
			floats.Add(total.gradient, pair.gradient)
			return nil
		}, err
	})
	if err != nil || kept == nil {
		return nil, cmp.Or(err, failure)
	}
	a.deviations, a.started = kept, true
	total.cost /= float64(2 * len(kept))
	floats.Scale(1/float64(2*len(kept)), total.gradient)
	return total, nil
}

// pair returns the sums of the costs and of the gradients at m ± x.
func (a *averaged) pair(ctx context.Context, m, x []float64) (*precomputed, error) {
	sum := &precomputed{gradient: make([]float64, len(m))}
	for _, sign := range []float64{1, -1} {
		p, err := evaluate(ctx, a.problem, nil, along(m, sign, x))
		if err != nil {
			return nil, err
		}
		g, err := gradient(ctx, p, len(m))
		if release(p); err != nil {
			return nil, err
		}
		sum.cost += p.Cost().Total()
		floats.Add(sum.gradient, g)
	}
	return sum, nil
}

// precomputed is a point whose gradient is already known.
type precomputed struct {
	cost     float64
	gradient []float64
}

func (f *precomputed) Cost() model.Cost { return model.Cost{Misfit: f.cost} }

func (f *precomputed) Gradient(_ context.Context, dst []float64) error {
	copy(dst, f.gradient)
	return nil
}
