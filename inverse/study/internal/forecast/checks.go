package forecast

import (
	"math"
	"path/filepath"
	"slices"

	"github.com/pdefit/pdefit/inverse/study/internal/calibration"
	"github.com/pdefit/pdefit/inverse/study/internal/journal"
	"github.com/pdefit/pdefit/inverse/study/internal/subject"
	"gonum.org/v1/gonum/floats"
)

// overshoot is how far u may stray from [0, 1] before that shows in the results.
const overshoot = 0.01

// check tells of all that makes a result doubtful.
func check(fit *calibration.Fit, r *Result) journal.Warnings {
	var w journal.Warnings
	s, own := fit.Subject, r.Own()
	if slices.ContainsFunc(r.Courses, func(c Course) bool { return c.refined }) {
		w.Add("The forecast needed a shorter step than the fit, so it differs a little from the fit on the fitted days too.")
	}
	if own.Range[0] < -overshoot || own.Range[1] > 1+overshoot {
		w.Add("The model's u runs from %.2g to %.3g, outside 0 to 1: sharp edges make this discretization overshoot. "+
			"The element p1-lumped on a mask, without a tensor, does not.", own.Range[0], own.Range[1])
	}
	if !fit.Converged {
		w.Add("A fit that does not converge usually needs a larger \"noise_std\" or a shorter \"step\". " +
			"To hold D or G fixed, a \"log_std\" of 0.001 is small enough.")
	}
	if x := own.longestStep * floats.Max(r.Field(calibration.Growth).Vertices); x > calibration.StepLimit {
		w.Add("The step times the largest growth rate is %.2f, near the limit of 1, so growth is overstated there. "+
			"Shorten \"step\", or leave it out.", x)
	}
	for _, u := range fit.Unknowns.Numbers() {
		if u.Since >= s.LastFitted().Day {
			w.Add("%s cannot be learnt from the scans, because no dose falls between the first and the last fitted scan. "+
				"Its value is that of its prior.", u.Name)
		}
	}
	w.Join(checkShrinking(s))
	w.Join(checkBackground(s, r.Estimate(calibration.Growth, calibration.WholeTumor).Value))
	return w
}

// checkShrinking tells of an untreated tumor that loses cells, as the model cannot.
func checkShrinking(s *subject.Subject) (w journal.Warnings) {
	first, last := s.Scans[0], s.LastFitted()
	left := floats.Sum(last.Tumor.Values) / floats.Sum(first.Tumor.Values)
	if left < 0.9 && len(s.Treatment.Days()) == 0 {
		w.Add("The scans lose %.0f%% of their tumor from day %g to day %g. Without a \"treatment\" the model can only "+
			"grow and spread, so D, G and the forecast mean little. List the treatment, or check the scans' days and scales.",
			100*(1-left), first.Day, last.Day)
	}
	return w
}

// checkBackground tells of a faint signal in the first scan, away from the tumor, if
// the growth rate would lift it past the threshold by the last day.
func checkBackground(s *subject.Subject, growth float64) (w journal.Warnings) {
	first, threshold := s.Scans[0], s.Study.Threshold
	nearTumor := map[int]bool{}
	for _, scan := range s.Fitted() {
		for k, voxel := range scan.Tumor.Voxels {
			if scan.Tumor.Values[k] > threshold/5 {
				nearTumor[voxel] = true
			}
		}
	}
	background := first.Tumor.Where(func(voxel int, _ float64) bool { return !nearTumor[voxel] }).Values
	slices.Sort(background)
	// The upper quartile also finds noise of mean 0, half of which was clipped.
	away := len(s.Domain.Voxels) - len(nearTumor)
	quartile := away*3/4 - (away - len(background))
	if away == 0 || quartile < 0 {
		return w
	}
	level := background[quartile]
	logit := func(u float64) float64 { return math.Log(u / (1 - u)) }
	if day := first.Day + (logit(threshold)-logit(level))/growth; day <= slices.Max(s.Days()) {
		w.Add("Away from the tumor, a quarter of %s is at %.2g or more. The model takes that for tumor, which at the "+
			"fitted growth rate passes the threshold near day %.0f. If it is noise, set the scans to 0 outside the tumor.",
			filepath.Base(first.File), level, day)
	}
	return w
}
