package tumor

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"slices"

	"github.com/pdefit/pdefit/timestep"
)

// Treatment is a schedule of therapy. Time steps land on its events. A state
// reported at the time of an event is the one just before it.
type Treatment struct {
	Radiotherapy Radiotherapy
	Chemotherapy Chemotherapy
	Resections   []Resection
}

// Dose is an amount given at a time.
type Dose struct{ Time, Amount float64 }

// Sensitivity is a number that is given, or whose logarithm is a parameter.
type Sensitivity struct {
	Value   float64
	Unknown bool
}

// Radiotherapy multiplies u by exp(−αd − βd²) at each fraction of dose d.
type Radiotherapy struct {
	// Fractions are in Gy.
	Fractions []Dose
	// DoseMap, if not nil, multiplies the dose at each node.
	DoseMap []float64
	// Alpha is in 1/Gy.
	Alpha Sensitivity
	// AlphaBeta is α/β in Gy. It defaults to 10.
	AlphaBeta float64
}

// Chemotherapy kills at the rate Sensitivity·Σ Amount·2^(−(t−Time)/HalfLife),
// over the doses so far. The kill is integrated exactly over each step.
type Chemotherapy struct {
	Doses       []Dose
	HalfLife    float64
	Sensitivity Sensitivity
}

// Resection removes tumor at a time. It can grow back into the cavity.
type Resection struct {
	Time float64
	// Removed is the share, from 0 to 1, that goes at each node.
	Removed []float64
}

func (t *Treatment) unknowns() (n int) {
	for _, s := range []Sensitivity{t.Radiotherapy.Alpha, t.Chemotherapy.Sensitivity} {
		if s.Unknown {
			n++
		}
	}
	return n
}

// Times returns the times of the events, in no order.
func (t *Treatment) Times() (times []float64) {
	for _, d := range slices.Concat(t.Radiotherapy.Fractions, t.Chemotherapy.Doses) {
		times = append(times, d.Time)
	}
	for _, r := range t.Resections {
		times = append(times, r.Time)
	}
	return times
}

func (t *Treatment) check(nodes int) error {
	radio, chemo := &t.Radiotherapy, &t.Chemotherapy
	bad := func(x float64) bool { return !(x >= 0 && x < math.Inf(1)) }
	badDose := func(d Dose) bool { return bad(d.Amount) }
	switch {
	case slices.ContainsFunc(t.Times(), func(x float64) bool { return bad(math.Abs(x)) }):
		return errors.New("the time of a treatment is not finite")
	case slices.ContainsFunc(radio.Fractions, badDose) || slices.ContainsFunc(chemo.Doses, badDose) || bad(radio.Alpha.Value) || bad(radio.AlphaBeta) || bad(chemo.Sensitivity.Value):
		return errors.New("doses, sensitivities and α/β must be finite and not negative")
	case radio.DoseMap != nil && (len(radio.DoseMap) != nodes || slices.ContainsFunc(radio.DoseMap, bad)):
		return fmt.Errorf("the dose map needs %d values, one a node, and none negative", nodes)
	case len(chemo.Doses) > 0 && (bad(chemo.HalfLife) || chemo.HalfLife == 0):
		return fmt.Errorf("the half-life of the chemotherapy is %v; it must be positive", chemo.HalfLife)
	}
	for _, r := range t.Resections {
		if len(r.Removed) != nodes || slices.ContainsFunc(r.Removed, func(x float64) bool { return bad(x) || x > 1 }) {
			return fmt.Errorf("the resection at time %g needs %d shares from 0 to 1, one a node", r.Time, nodes)
		}
	}
	return nil
}

// losses describes the treatment to the time stepper. The sensitivities start at
// the given parameter, and restrict maps a nodal field to the window.
func (t *Treatment) losses(parameter int, restrict func([]float64) []float64) (losses []timestep.Loss) {
	add := func(s Sensitivity, profile []float64, amount func(from, to float64) float64) {
		if s.Unknown {
			s.Value = 1
		}
		losses = append(losses, timestep.Loss{
			Amount:  func(from, to float64) float64 { return s.Value * amount(from, to) },
			Profile: profile, Unknown: s.Unknown, Parameter: parameter,
		})
	}
	sudden := func(doses []Dose, effect func(dose float64) float64) func(from, to float64) float64 {
		return func(from, to float64) (sum float64) {
			for _, d := range doses {
				if from <= d.Time && d.Time < to {
					sum += effect(d.Amount)
				}
			}
			return sum
		}
	}
	linear := func(dose float64) float64 { return dose }
	radio, chemo := t.Radiotherapy, t.Chemotherapy
	var dose, squared []float64
	if radio.DoseMap != nil {
		dose = restrict(radio.DoseMap)
		squared = mapped(dose, func(d float64) float64 { return d * d })
	}
	add(radio.Alpha, dose, sudden(radio.Fractions, linear))
	add(radio.Alpha, squared, sudden(radio.Fractions, func(d float64) float64 { return d * d / cmp.Or(radio.AlphaBeta, 10) }))
	if radio.Alpha.Unknown {
		parameter++
	}
	add(chemo.Sensitivity, nil, func(from, to float64) (exposure float64) {
		decay := math.Ln2 / chemo.HalfLife
		for _, d := range chemo.Doses {
			if start := max(from, d.Time); start < to {
				exposure -= d.Amount * math.Exp(-decay*(start-d.Time)) * math.Expm1(-decay*(to-start)) / decay
			}
		}
		return exposure
	})
	for _, r := range t.Resections {
		add(Sensitivity{Value: 1}, mapped(restrict(r.Removed), func(x float64) float64 { return -math.Log1p(-x) }), sudden([]Dose{{r.Time, 1}}, linear))
	}
	return losses
}

func mapped(v []float64, f func(float64) float64) []float64 {
	out := make([]float64, len(v))
	for i, x := range v {
		out[i] = f(x)
	}
	return out
}
