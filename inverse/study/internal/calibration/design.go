// Package calibration is the second stage of a study. From a subject it chooses
// the settings that the study leaves out, lists the unknowns, wires the inverse
// problem, and fits it. It touches no file, and never sees a holdout.
package calibration

import (
	"cmp"

	"github.com/pdefit/pdefit/inverse/study/internal/spec"
	"github.com/pdefit/pdefit/inverse/study/internal/subject"
)

// Design is all that is chosen about a fit. Checkpoints and saved fits store it.
type Design struct {
	Constant bool    `json:"constant"`
	Step     float64 `json:"step"`
	NoiseStd float64 `json:"noise_std"`
	// Priors has one entry for each tissue.
	Priors []spec.Prior `json:"priors"`
}

// given returns the design as far as the study states it.
func given(s *subject.Subject) Design {
	study := s.Study
	d := Design{Constant: study.Parameters == spec.Constant, Step: study.Step, NoiseStd: study.NoiseStd}
	for _, name := range s.Tissues.Names {
		own := study.Prior
		if study.Tissue != nil {
			own = fillPrior(study.Tissue.Priors[name], study.Prior)
		}
		d.Priors = append(d.Priors, own)
	}
	return d
}

// fillPrior takes what own leaves out from the other.
func fillPrior(own, other spec.Prior) spec.Prior {
	return spec.Prior{
		Diffusivity: fillField(own.Diffusivity, other.Diffusivity),
		Growth:      fillField(own.Growth, other.Growth),
	}
}

func fillField(own, other spec.FieldPrior) spec.FieldPrior {
	return spec.FieldPrior{
		Median:            cmp.Or(own.Median, other.Median),
		LogStd:            cmp.Or(own.LogStd, other.LogStd),
		CorrelationLength: cmp.Or(own.CorrelationLength, other.CorrelationLength),
	}
}

// Settings returns the study with the design written in. Run again, it leaves
// nothing to choose.
func (p *Problem) Settings() *spec.Study {
	study, d := p.Subject.Study.Clone(), p.Design
	study.Step, study.NoiseStd = d.Step, d.NoiseStd
	if study.Tissue == nil {
		study.Prior = d.Priors[0]
		return study
	}
	study.Tissue.Priors = map[string]spec.Prior{}
	for k, name := range p.Subject.Tissues.Names {
		study.Tissue.Priors[name] = d.Priors[k]
	}
	return study
}
