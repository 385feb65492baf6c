// Package forecast is the third stage of a study. From a fit it follows the tumor
// to each day under each schedule, scores it against the scans, and finds how sure
// all that is. It touches no file.
package forecast

import (
	"context"
	"slices"

	"github.com/pdefit/pdefit/inverse/study/internal/calibration"
	"github.com/pdefit/pdefit/inverse/study/internal/journal"
	"github.com/pdefit/pdefit/inverse/study/internal/subject"
)

// Settings control [Run]. Rank, Samples and Seed are those of the study's options.
type Settings struct {
	Rank, Samples int
	Seed          uint64
	// ModelError, if not nil, was found for this fit before.
	ModelError *ModelError
	Journal    *journal.Journal
}

// Result is all that is found from a fit.
type Result struct {
	// Days are those of the scans and of the forecasts.
	Days []float64
	// Courses holds the study's own treatment, then each scenario.
	Courses []Course
	// Scores has an entry for each scan.
	Scores []Score
	// Fields has an entry for each of [calibration.Coefficients].
	Fields    []Field
	Estimates []Estimate
	// Posterior is present with a rank or samples, and the next two with samples.
	Posterior *Posterior
	// Probability is that of tumor under the study's own treatment, on each day.
	Probability []subject.Map
	ModelError  *ModelError
	Comparison  []Comparison
	Warnings    journal.Warnings
}

// Score compares the model with a scan.
type Score struct {
	Dice float64
	// NoChangeDice scores the last fitted scan in place of the model.
	NoChangeDice   float64
	ObservedVolume float64
}

// Own returns the course under the study's own treatment.
func (r *Result) Own() *Course { return &r.Courses[0] }

// Day returns the index of one of the Days.
func (r *Result) Day(day float64) int { return slices.Index(r.Days, day) }

// Run forecasts from a fit, and releases it.
func Run(ctx context.Context, fit *calibration.Fit, settings Settings) (*Result, error) {
	defer fit.Release()
	settings.Journal.Begin("forecast")
	s := fit.Subject
	r := &Result{Days: s.Days(), ModelError: settings.ModelError}
	for _, schedule := range append([]subject.Schedule{s.Treatment}, s.Scenarios...) {
		course, err := follow(ctx, fit, &schedule, r.Days)
		if err != nil {
			return nil, err
		}
		r.Courses = append(r.Courses, course)
	}
	r.Scores = score(s, r.Days, r.Own().Tumor)
	r.Fields = Fields(fit)
	averager := newAverager(fit, r.Days, r.Own().Nodal)
	r.Estimates = averager.estimates(fit.Parameters)
	r.Warnings = check(fit, r)
	if settings.Rank > 0 || settings.Samples > 0 {
		if err := r.addUncertainty(ctx, fit, averager, settings); err != nil {
			return nil, err
		}
	}
	if s.Study.Compare {
		if err := r.addComparison(ctx, fit, settings); err != nil {
			return nil, err
		}
	}
	return r, nil
}

// score compares the tumor on the given days with each scan.
func score(s *subject.Subject, days []float64, tumor []subject.Map) []Score {
	var scores []Score
	for _, scan := range s.Scans {
		scores = append(scores, Score{
			Dice:           subject.Dice(tumor[slices.Index(days, scan.Day)], scan.Tumor, s.Study.Threshold),
			NoChangeDice:   subject.Dice(s.LastFitted().Tumor, scan.Tumor, s.Study.Threshold),
			ObservedVolume: s.Volume(scan.Tumor),
		})
	}
	return scores
}
