package prior

import (
	"context"
	"math"
	"math/rand/v2"
	"slices"

	"github.com/pdefit/pdefit/internal/compute/par"
	"github.com/pdefit/pdefit/model"
	"gonum.org/v1/gonum/floats"
)

// Sample implements [model.Gaussian].
func (f *Field) Sample(dst []float64, rng *rand.Rand) error {
	if err := f.proper(); err != nil {
		return err
	}
	if err := checkDraw(len(f.mean), dst, rng); err != nil {
		return err
	}
	if err := f.deviation(f.ctx, dst, rng, exact); err != nil {
		return err
	}
	floats.AddScaledTo(dst, f.mean, f.scale, dst)
	return nil
}

// deviation draws A⁻¹w, where w has the covariance M, or A for the Laplacian.
func (o *operator) deviation(ctx context.Context, dst []float64, rng *rand.Rand, tolerance float64) error {
	if err := ctx.Err(); err != nil {
		return err
	}
	w := o.padded(nil)
	if o.squared {
		o.noise.addMass(w, 1, rng)
	} else {
		o.noise.addMass(w, o.delta, rng)
		o.noise.addStiffness(w, o.gamma, rng)
		o.noise.addBoundary(w, o.beta, rng)
	}
	return o.solveA(ctx, dst, w, tolerance)
}

// varianceSamples gives a standard error of 10% in the variance.
const varianceSamples = 200

// Variance implements [model.Gaussian]. It is exact, by a selected inverse, where
// the prior has a factor. Elsewhere it is an estimate from 200 samples.
func (f *Field) Variance(ctx context.Context, rng *rand.Rand) (model.Variance, error) {
	if err := f.proper(); err != nil {
		return model.Variance{}, err
	}
	compute := f.exactVariance
	if !f.solver.Factored() {
		compute = func(ctx context.Context) (model.Variance, error) { return f.estimateVariance(ctx, rng) }
	}
	v, err := compute(ctx)
	if err != nil {
		return model.Variance{}, err
	}
	v.Pointwise = slices.Clone(v.Pointwise)
	floats.Scale(f.scale*f.scale, v.Pointwise)
	v.Trace *= f.scale * f.scale
	return v, nil
}

func (o *operator) exactVariance(ctx context.Context) (model.Variance, error) {
	select {
	case o.varianceLock <- struct{}{}:
		defer func() { <-o.varianceLock }()
	case <-ctx.Done():
		return model.Variance{}, ctx.Err()
	}
	if o.variance != nil {
		return *o.variance, nil
	}
	analysis, err := o.plan.Analysis()
	if err != nil {
		return model.Variance{}, err
	}
	mass := o.massOn(o.a)
	covariance, sandwich, err := analysis.SelectedInverse(ctx, o.a.Val, mass)
	if err != nil {
		return model.Variance{}, err
	}
	if o.squared {
		covariance = sandwich
	}
	pointwise := o.a.With(covariance).Diagonal()[:o.nodes]
	o.variance = &model.Variance{Pointwise: pointwise, Trace: floats.Dot(covariance, mass)}
	return *o.variance, nil
}

func (o *operator) estimateVariance(ctx context.Context, rng *rand.Rand) (model.Variance, error) {
	if rng == nil {
		return model.Variance{}, errNoSource
	}
	const groups = 8 // fixed, so that the result does not depend on the number of cores
	n, seed := o.nodes, rng.Uint64()
	var sums [groups]model.Variance
	err := par.Try(groups, func(g int) error {
		own, x, mx := rand.New(rand.NewPCG(seed, uint64(g))), make([]float64, n), make([]float64, n)
		sums[g].Pointwise = make([]float64, n)
		for range varianceSamples / groups {
			if err := o.deviation(ctx, x, own, rough); err != nil {
				return err
			}
			o.mass.Apply(mx, x)
			sums[g].Trace += floats.Dot(x, mx)
			floats.Add(sums[g].Pointwise, floats.MulTo(mx, x, x))
		}
		return nil
	})
	v := model.Variance{Pointwise: make([]float64, n), RelativeError: math.Sqrt(2.0 / varianceSamples)}
	for g := 0; g < groups && err == nil; g++ {
		floats.AddScaled(v.Pointwise, 1.0/varianceSamples, sums[g].Pointwise)
		v.Trace += sums[g].Trace / varianceSamples
	}
	return v, err
}
