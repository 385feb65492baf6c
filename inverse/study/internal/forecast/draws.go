package forecast

import (
	"context"
	"math/rand/v2"

	"github.com/pdefit/pdefit/inverse"
	"github.com/pdefit/pdefit/inverse/study/internal/calibration"
	"github.com/pdefit/pdefit/inverse/study/internal/subject"
	"github.com/pdefit/pdefit/model"
)

// The quantiles at the ends of a 90% interval.
const lowerQuantile, upperQuantile = 0.05, 0.95

// samplerFunc makes a function an [inverse.Sampler].
type samplerFunc func(dst []float64, rng *rand.Rand) error

func (f samplerFunc) Sample(dst []float64, rng *rand.Rand) error { return f(dst, rng) }

// addDraws pushes draws through the schedule of one course. All courses get the same
// draws, so that their differences are not noise.
func (r *Result) addDraws(ctx context.Context, fit *calibration.Fit, index int, laplace *inverse.Laplace, a *averager, settings Settings) error {
	s, course, own := fit.Subject, &r.Courses[index], index == 0
	solver, err := fit.Solver(r.Days, course.Schedule)
	if err != nil {
		return err
	}
	sampler := samplerFunc(func(dst []float64, rng *rand.Rand) error {
		m := make([]float64, len(fit.Parameters))
		err := laplace.Sample(m, rng)
		copy(dst, fit.Under(course.Schedule, m))
		return err
	})
	for k := 0; k < len(r.Days) && own; k++ {
		r.Probability = append(r.Probability, subject.Map{Voxels: s.Domain.Voxels, Values: make([]float64, len(s.Domain.Voxels))})
	}
	ensemble, err := inverse.Forecast(ctx, solver, sampler, settings.random(sampleStream), inverse.ForecastSettings{
		Samples: settings.Samples,
		Quantity: func(m []float64, u model.Series) ([]float64, error) {
			var q []float64
			for _, state := range u.Values {
				q = append(q, s.Volume(s.Domain.Map(state)))
			}
			if own {
				for _, e := range a.estimates(m) {
					q = append(q, e.Value)
				}
			}
			return q, nil
		},
		Visit: func(sample int, _ []float64, u model.Series) error {
			for k := 0; k < len(u.Values) && own; k++ {
				for i, x := range s.Domain.Map(u.Values[k]).Values {
					if x > s.Study.Threshold {
						r.Probability[k].Values[i]++
					}
				}
			}
			settings.Journal.Tell(float64(index*settings.Samples+sample+1)/float64(len(r.Courses)*settings.Samples), "")
			return nil
		},
	})
	if err != nil {
		return err
	}
	lo, hi := ensemble.Quantile(lowerQuantile), ensemble.Quantile(upperQuantile)
	for k := range course.Volumes {
		v := &course.Volumes[k]
		v.PosteriorInterval = &[2]float64{lo[k], hi[k]}
		v.Interval = r.ModelError.widen(s, *v)
	}
	if !own {
		return nil
	}
	r.Posterior.RefinedSamples = ensemble.Refined
	for k := range r.Estimates {
		r.Estimates[k].Interval = &[2]float64{lo[len(r.Days)+k], hi[len(r.Days)+k]}
	}
	for _, counts := range r.Probability {
		for i := range counts.Values {
			counts.Values[i] /= float64(settings.Samples)
		}
	}
	return nil
}
