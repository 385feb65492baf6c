package inverse

import (
	"context"
	"math"
	"math/rand/v2"
	"slices"

	"github.com/pdefit/pdefit/model"
	"gonum.org/v1/gonum/floats"
)

// Variance returns the variance of each parameter and its integral. If the
// prior's are exact, so are these. Otherwise they are estimated from 32 to 2000
// draws of the approximation, as many as match the prior's error; they are then
// never negative, and RelativeError says how good they are.
func (l *Laplace) Variance(ctx context.Context, rng *rand.Rand) (model.Variance, error) {
	l = l.withContext(ctx)
	variance, err := l.prior.Variance(ctx, rng)
	if err != nil {
		return model.Variance{}, err
	}
	if err := checkInput("prior's variance", variance.Pointwise, len(l.mean)); err != nil {
		return model.Variance{}, err
	}
	if e := variance.RelativeError; e > 0 {
		return l.estimateVariance(ctx, rng, int(min(2000, max(32, math.Round(2/(e*e))))))
	}
	variance.Pointwise = slices.Clone(variance.Pointwise)
	for i, v := range l.v {
		if err := l.addSquare(&variance, -reduction(l.values[i]), v); err != nil {
			return model.Variance{}, err
		}
	}
	// Where the data remove nearly all of it, round-off can overshoot.
	for i, x := range variance.Pointwise {
		variance.Pointwise[i] = max(x, 0)
	}
	variance.Trace = max(variance.Trace, 0)
	return variance, nil
}

func (l *Laplace) estimateVariance(ctx context.Context, rng *rand.Rand, draws int) (model.Variance, error) {
	variance := model.Variance{Pointwise: make([]float64, len(l.mean)), RelativeError: math.Sqrt(2 / float64(draws))}
	err := inOrder(ctx, draws, 0, rng, func(_ int, rng *rand.Rand) (func() error, error) {
		x, err := l.deviation(rng)
		return func() error { return l.addSquare(&variance, 1/float64(draws), x) }, err
	})
	if err != nil {
		return model.Variance{}, err
	}
	return variance, nil
}

// addSquare adds the diagonal and the trace of weight·vvᵀ to variance.
func (l *Laplace) addSquare(variance *model.Variance, weight float64, v []float64) error {
	mv, err := compute("prior's mass action", len(v), func(dst []float64) error { return l.prior.Mass(dst, v) })
	if err != nil {
		return err
	}
	variance.Trace += weight * floats.Dot(v, mv)
	for i, x := range v {
		variance.Pointwise[i] += weight * x * x
	}
	return nil
}
