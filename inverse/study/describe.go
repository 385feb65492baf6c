package study

import (
	"github.com/pdefit/pdefit/inverse/study/internal/archive"
	"github.com/pdefit/pdefit/inverse/study/internal/calibration"
	"github.com/pdefit/pdefit/inverse/study/internal/forecast"
	"github.com/pdefit/pdefit/inverse/study/internal/journal"
	"github.com/pdefit/pdefit/inverse/study/internal/subject"
	"gonum.org/v1/gonum/floats"
)

// describe fills in the summary of a fit and its forecast.
func (s *Summary) describe(fit *calibration.Fit, r *forecast.Result, o Options) {
	s.Format, s.Dimension = archive.SummaryFormat, fit.Subject.Grid.Dim()
	s.describeSearch(&fit.Record)
	s.describeUnknowns(fit.Subject, r)
	s.describeVolumes(fit.Subject, r)
	s.describePosterior(r, o)
	for _, c := range r.Comparison {
		s.Comparison = append(s.Comparison, Comparison(c))
	}
	warnings := journal.Warnings{}
	warnings.Join(fit.Subject.Warnings)
	if fit.Failure != nil {
		warnings.Add("The fit did not converge, so these results are only the best found (%v).", fit.Failure)
	}
	warnings.Join(s.Warnings)
	warnings.Join(r.Warnings)
	s.Warnings = warnings
}

func (s *Summary) describeSearch(record *calibration.Record) {
	first, last := record.History[0], record.Last()
	s.Converged, s.Iterations, s.HessianActions = record.Converged, len(record.History)-1, record.HessianActions
	s.InitialCost, s.InitialGradientNorm = first.Cost(), first.GradientNorm
	s.Cost, s.GradientNorm = last.Cost(), last.GradientNorm
	s.Misfit, s.Regularization = last.Misfit, last.Regularization
}

func (s *Summary) describeUnknowns(sub *subject.Subject, r *forecast.Result) {
	estimate := func(q calibration.Quantity, tissue int) *Estimate {
		if e := r.Estimate(q, tissue); e != nil {
			return &Estimate{e.Value, e.Interval}
		}
		return nil
	}
	extremes := func(q calibration.Quantity) [2]float64 {
		values := r.Field(q).Vertices
		return [2]float64{floats.Min(values), floats.Max(values)}
	}
	s.DiffusivityRange = extremes(calibration.Diffusivity)
	s.GrowthRange = extremes(calibration.Growth)
	s.StateRange = r.Own().Range
	s.Diffusivity = *estimate(calibration.Diffusivity, calibration.WholeTumor)
	s.Growth = *estimate(calibration.Growth, calibration.WholeTumor)
	s.Radiosensitivity = estimate(calibration.Radiosensitivity, calibration.WholeTumor)
	s.Chemosensitivity = estimate(calibration.Chemosensitivity, calibration.WholeTumor)
	for k, volume := range sub.Tissues.Volumes {
		s.Tissues = append(s.Tissues, Tissue{
			Name:        sub.Tissues.Names[k],
			Volume:      volume,
			Diffusivity: *estimate(calibration.Diffusivity, k),
			Growth:      *estimate(calibration.Growth, k),
		})
	}
	for _, barrier := range sub.Tissues.Barriers {
		s.Tissues = append(s.Tissues, Tissue{Name: barrier.Name, Barrier: true, Volume: barrier.Volume})
	}
}

func (s *Summary) describeVolumes(sub *subject.Subject, r *forecast.Result) {
	own := r.Own().Volumes
	for k, scan := range sub.Scans {
		s.Scans = append(s.Scans, Scan{
			Volume:         Volume(own[r.Day(scan.Day)]),
			Date:           scan.Date,
			Holdout:        scan.Holdout,
			Dice:           r.Scores[k].Dice,
			NoGrowthDice:   r.Scores[k].NoChangeDice,
			ObservedVolume: r.Scores[k].ObservedVolume,
		})
	}
	for _, day := range sub.Study.Forecast {
		s.Forecasts = append(s.Forecasts, Volume(own[r.Day(day)]))
	}
	for k, given := range sub.Study.Scenarios {
		scenario := Scenario{Name: given.Name}
		for _, v := range r.Courses[k+1].Volumes {
			scenario.Volumes = append(scenario.Volumes, Volume(v))
		}
		s.Scenarios = append(s.Scenarios, scenario)
	}
}

func (s *Summary) describePosterior(r *forecast.Result, o Options) {
	p := r.Posterior
	if p == nil {
		return
	}
	s.Eigenvalues = p.Eigenvalues
	s.Posterior = &Posterior{
		InformationGain: p.InformationGain,
		LogEvidence:     p.LogEvidence,
		Samples:         o.Samples,
		Seed:            o.Seed,
		StdError:        p.StdError,
		RefinedSamples:  p.RefinedSamples,
	}
	if o.Samples > 0 {
		s.Posterior.ModelError, s.Posterior.ModelErrorRate = r.ModelError.Fitted, r.ModelError.Rate
	}
}
