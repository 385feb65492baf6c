package study

import (
	"context"
	"errors"
	"math"
	"math/rand/v2"

	"github.com/pdefit/pdefit/inverse"
	"github.com/pdefit/pdefit/model"
)

// Each use of random numbers has a stream of its own.
const (
	eigenStream = iota
	varianceStream
	sampleStream
	centreStream
)

func (r *run) random(stream uint64) *rand.Rand { return rand.New(rand.NewPCG(r.Seed, stream)) }

// defaultRank caps the eigenvalues when only a threshold ends their search.
const defaultRank = 100

// laplace approximates the posterior about a fit.
func (r *run) laplace(ctx context.Context, fit *Fit, settings inverse.LaplaceSettings) (l *inverse.Laplace, err error) {
	if fit.model == nil {
		if fit.model, err = r.model(fit.state.Design, r.fitted()); err != nil {
			return nil, err
		}
	}
	l, err = inverse.NewLaplace(ctx, fit.model, inverse.Result{Parameters: fit.state.parameters, Point: fit.point}, r.random(eigenStream), settings)
	if l != nil && errors.Is(err, inverse.ErrNotConverged) {
		r.warn("The smallest eigenvalues are only approximate (%v).", err)
		err = nil
	}
	return l, err
}

// quantify adds the eigenvalues, the maps of spread and, with samples, the intervals.
func (r *run) quantify(ctx context.Context, res *results) error {
	r.begin("laplace")
	settings := inverse.LaplaceSettings{Rank: r.Rank}
	if r.Rank == 0 {
		settings = inverse.LaplaceSettings{Rank: defaultRank, Threshold: 0.1}
	}
	laplace, err := r.laplace(ctx, res.Fit, settings)
	if err != nil {
		return err
	}
	release(res.point)
	s := &res.Summary
	s.Eigenvalues = laplace.Eigenvalues()
	s.Posterior = &Posterior{InformationGain: laplace.InformationGain(), LogEvidence: laplace.LogEvidence(), Samples: r.Samples, Seed: r.Seed}
	if n := len(s.Eigenvalues); n == settings.Rank && n < len(res.state.parameters) && s.Eigenvalues[n-1] > 1 {
		r.warn("The last of the %d eigenvalues is %.3g, above 1, so the scans say more than the approximation holds, and its spread is too wide. Raise the rank.", n, s.Eigenvalues[n-1])
	}
	r.begin("variance")
	variance, err := laplace.Variance(ctx, r.random(varianceStream))
	if err != nil {
		return err
	}
	s.Posterior.StdError = variance.RelativeError / 2
	for i, v := range variance.Pointwise {
		variance.Pointwise[i] = math.Sqrt(max(v, 0))
	}
	stdD, stdG := r.fields(res.state.Design, variance.Pointwise)
	res.stdD, res.stdG = r.atVoxels(r.lift(stdD)), r.atVoxels(r.lift(stdG))
	if r.Samples == 0 {
		return nil
	}
	if e := res.state.ModelError; e == nil || e.Threshold != r.config.Threshold {
		r.begin("backtest")
		if res.state.ModelError, err = r.estimateModelError(ctx, res); err != nil {
			return err
		}
	}
	r.describeModelError(res)
	r.begin("recenter")
	if laplace, err = laplace.Recentered(ctx, res.model, r.random(centreStream), min(max(r.Samples/8, 4), 16)); err != nil {
		return err
	}
	r.begin("samples")
	for k := range res.outcomes {
		if err := r.sampleOutcome(ctx, res, k, laplace); err != nil {
			return err
		}
	}
	return nil
}

// samplerFunc makes a function an inverse.Sampler.
type samplerFunc func(dst []float64, rng *rand.Rand) error

func (f samplerFunc) Sample(dst []float64, rng *rand.Rand) error { return f(dst, rng) }

// sampleOutcome pushes draws through one treatment. All treatments get the same
// draws, so that their differences are not noise.
func (r *run) sampleOutcome(ctx context.Context, res *results, index int, laplace *inverse.Laplace) error {
	o, own := &res.outcomes[index], index == 0
	solver, err := r.solver(res.state.Design, res.days, o.treatment)
	if err != nil {
		return err
	}
	sampler := samplerFunc(func(dst []float64, rng *rand.Rand) error {
		m := make([]float64, len(res.state.parameters))
		err := laplace.Sample(m, rng)
		copy(dst, r.under(&o.treatment, m))
		return err
	})
	for k := 0; k < len(res.days) && own; k++ {
		res.probability = append(res.probability, make([]float64, len(o.voxels[k])))
	}
	ensemble, err := inverse.Forecast(ctx, solver, sampler, r.random(sampleStream), inverse.ForecastSettings{
		Samples: r.Samples,
		Quantity: func(m []float64, u model.Series) (q []float64, _ error) {
			for _, state := range u.Values {
				q = append(q, r.volume(r.atVoxels(state)))
			}
			if own {
				q = append(q, r.averages(res, m)...)
			}
			return q, nil
		},
		Visit: func(sample int, _ []float64, u model.Series) error {
			for k := 0; k < len(u.Values) && own; k++ {
				for i, x := range r.atVoxels(u.Values[k]) {
					if x > r.config.Threshold {
						res.probability[k][i]++
					}
				}
			}
			r.tell(float64(index*r.Samples+sample+1)/float64(len(res.outcomes)*r.Samples), "")
			return nil
		},
	})
	if err != nil {
		return err
	}
	lo, hi := ensemble.Quantile(0.05), ensemble.Quantile(0.95)
	for k := range o.volumes {
		v := &o.volumes[k]
		v.PosteriorInterval = &[2]float64{lo[k], hi[k]}
		v.Interval = r.widen(*v, res.state.ModelError)
	}
	if !own {
		return nil
	}
	res.Summary.Posterior.RefinedSamples = ensemble.Refined
	for k, e := range r.estimates(&res.Summary) {
		e.Interval = &[2]float64{lo[len(res.days)+k], hi[len(res.days)+k]}
	}
	for _, counts := range res.probability {
		for i := range counts {
			counts[i] /= float64(r.Samples)
		}
	}
	return nil
}
