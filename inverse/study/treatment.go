package study

import (
	"cmp"
	"fmt"
	"math"
	"slices"

	"github.com/pdefit/pdefit/inverse/study/internal/spec"
	"github.com/pdefit/pdefit/model/tumor"
	"gonum.org/v1/gonum/floats"
)

func doses(given []spec.Dose) (out []tumor.Dose) {
	for _, d := range given {
		out = append(out, tumor.Dose{Time: d.Day, Amount: d.Dose})
	}
	return out
}

// loadTreatment reads a schedule's images. The study's own schedule, for which
// fitted is nil, gets its defaults filled in. A scenario inherits what it leaves out.
func (p *problem) loadTreatment(given *spec.Treatment, fitted *tumor.Treatment) (t tumor.Treatment, err error) {
	if fitted != nil {
		t.Radiotherapy = tumor.Radiotherapy{Alpha: fitted.Radiotherapy.Alpha, AlphaBeta: fitted.Radiotherapy.AlphaBeta, DoseMap: fitted.Radiotherapy.DoseMap}
		t.Chemotherapy = tumor.Chemotherapy{Sensitivity: fitted.Chemotherapy.Sensitivity, HalfLife: fitted.Chemotherapy.HalfLife}
	}
	sensitivity := func(dst *tumor.Sensitivity, s *spec.Sensitivity, median float64) {
		if s.Given {
			*dst = tumor.Sensitivity{Value: s.Value}
		} else if fitted == nil {
			dst.Unknown, s.Median, s.LogStd = true, cmp.Or(s.Median, median), cmp.Or(s.LogStd, 1)
		}
	}
	if radio := given.Radiotherapy; radio != nil {
		radio.AlphaBeta = cmp.Or(radio.AlphaBeta, t.Radiotherapy.AlphaBeta, 10)
		t.Radiotherapy.Fractions, t.Radiotherapy.AlphaBeta = doses(radio.Fractions), radio.AlphaBeta
		sensitivity(&t.Radiotherapy.Alpha, &radio.Alpha, 0.05)
		if radio.DoseFile != "" {
			if t.Radiotherapy.DoseMap, err = p.nodalImage(radio.DoseFile, func(x float64) float64 { return max(x, 0) }); err != nil {
				return t, err
			}
			if top := floats.Max(t.Radiotherapy.DoseMap); !(top > 0 && top <= 3) {
				return t, fmt.Errorf("%s reaches %g in the domain, but it multiplies each fraction's dose, so its peak should be near 1; divide it by the prescribed dose", radio.DoseFile, top)
			}
		}
	}
	if chemo := given.Chemotherapy; chemo != nil {
		t.Chemotherapy.Doses, t.Chemotherapy.HalfLife = doses(chemo.Doses), cmp.Or(chemo.HalfLife, t.Chemotherapy.HalfLife)
		// By default the largest dose is expected to kill a tenth of the tumor.
		largest := slices.MaxFunc(chemo.Doses, func(a, b spec.Dose) int { return cmp.Compare(a.Dose, b.Dose) }).Dose
		sensitivity(&t.Chemotherapy.Sensitivity, &chemo.Sensitivity, rounded(0.1*math.Ln2/(t.Chemotherapy.HalfLife*cmp.Or(largest, 1))))
	}
	for _, r := range given.Resections {
		removed, err := p.nodalImage(r.Mask, func(x float64) float64 { return math.Ceil(min(math.Abs(x), 1)) })
		if err != nil {
			return t, err
		}
		if floats.Max(removed) == 0 {
			return t, fmt.Errorf("the resection in %s does not overlap the domain; check that the mask is registered to the scans", r.Mask)
		}
		if fitted == nil && slices.Contains(daysOf(p.scans[1:]), r.Day) {
			p.warn("The scan of day %g counts as taken before that day's resection. If it was taken after it, put the resection a little earlier, such as on day %g.", r.Day, r.Day-0.25)
		}
		t.Resections = append(t.Resections, tumor.Resection{Time: r.Day, Removed: removed})
	}
	if days := given.Days(); len(days) > 0 && days[0] < p.scans[0].Day {
		p.warn("Treatment begins before the first scan, which already shows its effect. Only drug that is still present then is modelled.")
	}
	return t, nil
}

func (p *problem) loadScenarios() error {
	p.scenarios = nil
	for k := range p.config.Scenarios {
		t, err := p.loadTreatment(&p.config.Scenarios[k].Treatment, &p.treatment)
		if err != nil {
			return err
		}
		p.scenarios = append(p.scenarios, t)
	}
	return nil
}

// calibrated is a sensitivity that the fit finds.
type calibrated struct {
	name, unit string
	prior      *spec.Sensitivity
	firstDose  float64 // that the model feels
	in         func(*tumor.Treatment) tumor.Sensitivity
	result     func(*Summary) **Estimate
}

// calibrated lists the unknown sensitivities, in the order of the parameters.
func (p *problem) calibrated() (all []calibrated) {
	if radio := p.config.Treatment.Radiotherapy; p.treatment.Radiotherapy.Alpha.Unknown {
		first := math.Inf(1)
		if k := slices.IndexFunc(radio.Fractions, func(d spec.Dose) bool { return d.Day >= p.scans[0].Day }); k >= 0 {
			first = radio.Fractions[k].Day
		}
		all = append(all, calibrated{"Radiosensitivity α", "1/Gy", &radio.Alpha, first,
			func(t *tumor.Treatment) tumor.Sensitivity { return t.Radiotherapy.Alpha },
			func(s *Summary) **Estimate { return &s.Radiosensitivity }})
	}
	if chemo := p.config.Treatment.Chemotherapy; p.treatment.Chemotherapy.Sensitivity.Unknown {
		all = append(all, calibrated{"Chemosensitivity", "1/day per unit dose", &chemo.Sensitivity, chemo.Doses[0].Day,
			func(t *tumor.Treatment) tumor.Sensitivity { return t.Chemotherapy.Sensitivity },
			func(s *Summary) **Estimate { return &s.Chemosensitivity }})
	}
	return all
}

// under returns the fit's parameters for a scenario: without the sensitivities
// that the scenario gives itself.
func (p *problem) under(t *tumor.Treatment, m []float64) []float64 {
	unknown := p.calibrated()
	fields := len(m) - len(unknown)
	kept := slices.Clone(m[:fields])
	for k, c := range unknown {
		if c.in(t).Unknown {
			kept = append(kept, m[fields+k])
		}
	}
	return kept
}
