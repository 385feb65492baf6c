package forecast

import (
	"math"

	"github.com/pdefit/pdefit/inverse/study/internal/calibration"
	"github.com/pdefit/pdefit/inverse/study/internal/subject"
)

const (
	// maxScanWeight gives the scan no more than the model. The errors of an outline and of
	// a registration are smooth too, so the correlation cannot tell them from the model's.
	maxScanWeight = 0.5
	// Below leastScanWeight the correlation is within its sampling error of none.
	leastScanWeight = 0.1
)

// ScanWeight returns the share of the last fitted scan in the state from which a fit's
// forecasts start. Unless the study gives it, it is the gain of Kalman's filter (J. Basic
// Eng. 82, 1960): the model's share in the variance of the residuals.
func ScanWeight(fit *calibration.Fit) float64 {
	if given := fit.Subject.Study.ScanWeight; given != nil {
		return *given
	}
	if fit.ErrorCorrelation < leastScanWeight {
		return 0
	}
	return min(math.Round(100*fit.ErrorCorrelation)/100, maxScanWeight)
}

// correct returns a state on the day of the last fitted scan, moved by a share of the
// difference between that scan and the model. The model is the state itself, unless that
// is of a scenario which changes the past. Such a scenario gets the correction as far as it
// has tumor where the model does, so one that has removed a tumor does not get it back.
func correct(s *subject.Subject, region *calibration.Region, state, model []float64, weight float64) []float64 {
	last := s.LastFitted()
	scan := region.Scan(len(s.Fitted()) - 1)
	hidden, cavity := make([]float64, len(state)), make([]float64, len(state))
	if last.HidesAny() {
		hidden, cavity = region.Share(last.Hides), region.Share(last.InCavity)
	}
	start := make([]float64, len(state))
	for i, u := range state {
		gain := weight * (1 - hidden[i])
		if u < model[i] && model[i] > 0 {
			gain *= max(u, 0) / model[i]
		}
		start[i] = min(max(u+gain*(scan[i]-model[i]), 0), 1) * max(1-cavity[i], 0)
	}
	return start
}
