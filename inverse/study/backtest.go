package study

import (
	"context"
	"errors"
	"math"
	"slices"

	"github.com/pdefit/pdefit/inverse"
	"github.com/pdefit/pdefit/inverse/study/internal/spec"
	"github.com/pdefit/pdefit/model/tumor"
	"gonum.org/v1/gonum/stat/distuv"
)

// maxBacktests is how many of the last fitted scans are forecast from those before.
const maxBacktests = 3

// modelError is the error of the logarithm of the volume, as the fitted scans
// show it.
type modelError struct {
	Fitted    float64 `json:"fitted"` // root mean square on the fitted days
	Rate      float64 `json:"rate"`   // the same of forecasts, for each day ahead
	Backtests int     `json:"backtests"`
	Threshold float64 `json:"threshold"` // of the volumes, which a fit may outlive
}

// backtest fits all scans but the last, and returns its forecast of that one. A
// sensitivity that those scans cannot show is taken from the whole fit: otherwise
// the forecast would test its prior, not the model.
func (r *run) backtest(ctx context.Context, whole *fitState, scans []scan) ([]float64, error) {
	d := whole.Design
	fit, err := r.quickFit(ctx, &d, scans[:len(scans)-1])
	if err != nil {
		return nil, err
	}
	unknown := r.calibrated()
	for k, c := range unknown {
		if i := len(fit.Parameters) - len(unknown) + k; c.firstDose >= scans[len(scans)-2].Day {
			fit.Parameters[i] = whole.parameters[i]
		}
	}
	u, err := r.simulate(ctx, d, daysOf(scans), r.treatment, fit.Parameters)
	if err != nil {
		return nil, err
	}
	return r.atVoxels(u.Values[len(scans)-1]), nil
}

// logRatio compares two volumes. One voxel is added to each, as either may be 0.
func (p *problem) logRatio(a, b float64) float64 {
	return math.Log((a + p.grid.VoxelSize()) / (b + p.grid.VoxelSize()))
}

func (r *run) estimateModelError(ctx context.Context, res *results) (*modelError, error) {
	scans, e := r.fitted(), &modelError{Threshold: r.config.Threshold}
	for _, s := range scans[1:] {
		fitted := res.outcomes[0].volumes[slices.Index(res.days, s.Day)].Volume
		e.Fitted += math.Pow(r.logRatio(fitted, r.volume(s.voxels)), 2) / float64(len(scans)-1)
	}
	e.Backtests = min(len(scans)-2, maxBacktests)
	for k := range e.Backtests {
		last := len(scans) - 1 - k
		forecast, err := r.backtest(ctx, res.state, scans[:last+1])
		if err != nil {
			return nil, err
		}
		// Too much tumor here and too little there can cancel by luck, so the error is
		// at least the share by which the outlines disagree.
		miss := max(math.Abs(r.logRatio(r.volume(forecast), r.volume(scans[last].voxels))), 1-tumor.Dice(forecast, scans[last].voxels, r.config.Threshold))
		e.Rate += math.Pow(miss/(scans[last].Day-scans[last-1].Day), 2) / float64(e.Backtests)
		r.tell(float64(k+1)/float64(e.Backtests), "")
	}
	if e.Backtests == 0 {
		e.Rate = math.Pow(r.logRatio(r.volume(scans[1].voxels), r.volume(scans[0].voxels))/(scans[1].Day-scans[0].Day)/2, 2)
	}
	e.Fitted, e.Rate = math.Sqrt(e.Fitted), math.Sqrt(e.Rate)
	return e, nil
}

func (r *run) describeModelError(res *results) {
	e := res.state.ModelError
	res.Summary.Posterior.ModelError, res.Summary.Posterior.ModelErrorRate = e.Fitted, e.Rate
	if e.Backtests == 0 {
		r.warn("With two fitted scans no forecast can be tested. The intervals assume that the model's error grows half as fast as the tumor did.")
	}
}

// widen adds the model's error to the posterior's interval, in quadrature on the
// scale of logarithms. Student's t allows for how few errors have been seen.
func (r *run) widen(v Volume, e *modelError) *[2]float64 {
	scans, plain := r.fitted(), *v.PosteriorInterval
	if v.Day == scans[0].Day {
		return &plain
	}
	quantile := func(errors int) float64 {
		if errors == 0 {
			return distuv.UnitNormal.Quantile(0.95)
		}
		return distuv.StudentsT{Sigma: 1, Nu: float64(errors)}.Quantile(0.95)
	}
	ahead := max(0, v.Day-scans[len(scans)-1].Day)
	extra, voxel := math.Hypot(quantile(len(scans)-1)*e.Fitted, quantile(e.Backtests)*e.Rate*ahead), r.grid.VoxelSize()
	lo := (v.Volume+voxel)*math.Exp(-math.Hypot(max(0, r.logRatio(v.Volume, plain[0])), extra)) - voxel
	hi := (v.Volume+voxel)*math.Exp(math.Hypot(max(0, r.logRatio(plain[1], v.Volume)), extra)) - voxel
	return &[2]float64{min(max(lo, 0), plain[0]), max(min(hi, voxel*float64(len(r.raster.Voxels()))), plain[1])}
}

// compare scores fields against constants, with the same step, noise and priors.
func (r *run) compare(ctx context.Context, own *Fit) error {
	r.begin("compare")
	scans := r.fitted()
	for k, name := range []string{spec.Fields, spec.Constant} {
		fit := own
		if d := own.state.Design; d.Constant != (name == spec.Constant) {
			d.Constant = !d.Constant
			result, problem, err := r.minimize(ctx, &d, scans, true, inverse.NewtonSettings{Tolerance: tolerance})
			if errors.Is(err, inverse.ErrNotConverged) {
				r.warn("The fit of the parameters as %s, made for comparison, did not converge.", name)
			} else if err != nil {
				return err
			}
			fit = &Fit{state: &fitState{Design: d}, model: problem, point: result.Point}
			fit.state.finish(result, err == nil)
		}
		laplace, err := r.laplace(ctx, fit, inverse.LaplaceSettings{Rank: 2 * defaultRank, Threshold: 0.03})
		if release(fit.point); err != nil {
			return err
		}
		last := fit.state.History[len(fit.state.History)-1]
		c := Comparison{Parameters: name, Cost: last.Misfit + last.Regularization, LogEvidence: laplace.LogEvidence()}
		if len(scans) > 2 {
			forecast, err := r.backtest(ctx, fit.state, scans)
			if err != nil {
				return err
			}
			c.ForecastDice = new(tumor.Dice(forecast, scans[len(scans)-1].voxels, r.config.Threshold))
		}
		own.Summary.Comparison = append(own.Summary.Comparison, c)
		r.tell(float64(k+1)/2, "")
	}
	return nil
}
