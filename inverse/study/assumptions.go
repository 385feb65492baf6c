package study

import (
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"
)

// warnShrinking tells of an untreated tumor that loses cells, as the model cannot.
func (p *problem) warnShrinking() {
	fitted := p.fitted()
	first, last := fitted[0], fitted[len(fitted)-1]
	before, after := floats.Sum(first.voxels), floats.Sum(last.voxels)
	if after < 0.9*before && len(p.treatment.Times()) == 0 {
		p.warn("The scans lose %.0f%% of their tumor from day %g to day %g. Without a \"treatment\" the model can only grow and spread, so D, G and the forecast mean little. List the treatment, or check the scans' days and scales.",
			100*(1-after/before), first.Day, last.Day)
	}
}

// warnBackground tells of a faint signal in the first scan, away from the tumor, if
// the growth rate would lift it past the threshold by the last day.
func (p *problem) warnBackground(growth, lastDay float64) {
	fitted, threshold := p.fitted(), p.config.Threshold
	first := fitted[0]
	var background []float64
	for v, u := range first.voxels {
		if !slices.ContainsFunc(fitted, func(s scan) bool { return s.voxels[v] > threshold/5 }) {
			background = append(background, u)
		}
	}
	if len(background) == 0 {
		return
	}
	// The upper quartile also finds noise of mean 0, half of which was clipped.
	slices.Sort(background)
	level := background[len(background)*3/4]
	logit := func(u float64) float64 { return math.Log(u / (1 - u)) }
	if day := first.Day + (logit(threshold)-logit(level))/growth; day <= lastDay {
		p.warn("Away from the tumor, a quarter of %s is at %.2g or more. The model takes that for tumor, which at the fitted growth rate passes the threshold near day %.0f. If it is noise, set the scans to 0 outside the tumor.",
			base(first.File), level, day)
	}
}
