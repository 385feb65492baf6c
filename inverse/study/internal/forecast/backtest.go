package forecast

import (
	"context"
	"math"

	"github.com/pdefit/pdefit/inverse/study/internal/calibration"
	"github.com/pdefit/pdefit/inverse/study/internal/journal"
	"github.com/pdefit/pdefit/inverse/study/internal/subject"
	"gonum.org/v1/gonum/stat/distuv"
)

// maxBacktests is how many of the last fitted scans are forecast from those before.
const maxBacktests = 3

// ModelError is the error of the logarithm of the volume, as the fitted scans show it.
type ModelError struct {
	Fitted    float64 `json:"fitted"` // root mean square on the fitted days
	Rate      float64 `json:"rate"`   // the same of forecasts, for each day ahead
	Backtests int     `json:"backtests"`
	Threshold float64 `json:"threshold"` // of the volumes, which a fit may outlive
}

// backtest fits the first n scans with the settings of the whole fit, and returns
// its forecast of the next. A number that those scans cannot show is taken from the
// whole fit: otherwise the forecast would test its prior, not the model.
func backtest(ctx context.Context, whole *calibration.Fit, n int) (subject.Map, error) {
	s := whole.Subject
	fit, err := whole.With(s.FirstScans(n), whole.Design).SolveRoughly(ctx)
	if err != nil {
		return subject.Map{}, err
	}
	for _, u := range fit.Unknowns.Numbers() {
		if u.Since >= fit.Subject.LastFitted().Day {
			copy(u.Of(fit.Parameters), u.Of(whole.Parameters))
		}
	}
	u, _, err := fit.Simulate(ctx, subject.DaysOf(s.Fitted()[:n+1]), &s.Treatment, fit.Parameters)
	if err != nil {
		return subject.Map{}, err
	}
	return s.Domain.Map(u.Values[n]), nil
}

// logRatio compares two volumes. One voxel is added to each, as either may be 0.
func logRatio(s *subject.Subject, a, b float64) float64 {
	return math.Log((a + s.Grid.VoxelSize()) / (b + s.Grid.VoxelSize()))
}

func (r *Result) addModelError(ctx context.Context, fit *calibration.Fit, news *journal.Journal) error {
	if r.ModelError == nil || r.ModelError.Threshold != fit.Subject.Study.Threshold {
		news.Begin("backtest")
		var err error
		if r.ModelError, err = r.estimateModelError(ctx, fit, news); err != nil {
			return err
		}
	}
	if r.ModelError.Backtests == 0 {
		r.Warnings.Add("With two fitted scans no forecast can be tested. " +
			"The intervals assume that the model's error grows half as fast as the tumor did.")
	}
	return nil
}

func (r *Result) estimateModelError(ctx context.Context, fit *calibration.Fit, news *journal.Journal) (*ModelError, error) {
	s := fit.Subject
	scans := s.Fitted()
	e := &ModelError{Threshold: s.Study.Threshold, Backtests: min(len(scans)-2, maxBacktests)}
	for _, scan := range scans[1:] {
		fitted := r.Own().Volumes[r.Day(scan.Day)].Volume
		e.Fitted += math.Pow(logRatio(s, fitted, s.Volume(scan.Tumor)), 2) / float64(len(scans)-1)
	}
	for k := range e.Backtests {
		n := len(scans) - 1 - k
		forecast, err := backtest(ctx, fit, n)
		if err != nil {
			return nil, err
		}
		// Too much tumor here and too little there can cancel by luck, so the error is
		// at least the share by which the outlines disagree.
		miss := math.Abs(logRatio(s, s.Volume(forecast), s.Volume(scans[n].Tumor)))
		miss = max(miss, 1-subject.Dice(forecast, scans[n].Tumor, s.Study.Threshold))
		e.Rate += math.Pow(miss/(scans[n].Day-scans[n-1].Day), 2) / float64(e.Backtests)
		news.Tell(float64(k+1)/float64(e.Backtests), "")
	}
	if e.Backtests == 0 {
		growth := logRatio(s, s.Volume(scans[1].Tumor), s.Volume(scans[0].Tumor)) / (scans[1].Day - scans[0].Day)
		e.Rate = math.Pow(growth/2, 2)
	}
	e.Fitted, e.Rate = math.Sqrt(e.Fitted), math.Sqrt(e.Rate)
	return e, nil
}

// widen adds the model's error to the posterior's interval, in quadrature on the
// scale of logarithms. Student's t allows for how few errors have been seen.
func (e *ModelError) widen(s *subject.Subject, v Volume) *[2]float64 {
	scans, plain := s.Fitted(), *v.PosteriorInterval
	if v.Day == scans[0].Day {
		return &plain
	}
	quantile := func(errors int) float64 {
		if errors == 0 {
			return distuv.UnitNormal.Quantile(upperQuantile)
		}
		return distuv.StudentsT{Sigma: 1, Nu: float64(errors)}.Quantile(upperQuantile)
	}
	ahead := max(0, v.Day-s.LastFitted().Day)
	extra := math.Hypot(quantile(len(scans)-1)*e.Fitted, quantile(e.Backtests)*e.Rate*ahead)
	below := math.Hypot(max(0, logRatio(s, v.Volume, plain[0])), extra)
	above := math.Hypot(max(0, logRatio(s, plain[1], v.Volume)), extra)
	voxel := s.Grid.VoxelSize()
	lo := max((v.Volume+voxel)*math.Exp(-below)-voxel, 0)
	hi := min((v.Volume+voxel)*math.Exp(above)-voxel, voxel*float64(len(s.Domain.Voxels)))
	return &[2]float64{min(lo, plain[0]), max(hi, plain[1])}
}
