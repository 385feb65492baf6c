package tumor

import (
	"math"

	"github.com/pdefit/pdefit/internal/compute/par"
	"github.com/pdefit/pdefit/internal/compute/pool"
	"github.com/pdefit/pdefit/timestep"
)

// numberPlaces tells where the logarithm of each unknown number lies among the
// parameters, or −1 if it is given.
type numberPlaces struct {
	alpha, chemosensitivity, clearance, death int
	// end is the place after them.
	end int
}

// placeNumbers puts the unknown numbers in order, from a first place on.
func (s *Settings) placeNumbers(first int) numberPlaces {
	p := numberPlaces{end: first}
	place := func(number Sensitivity) int {
		if !number.Unknown {
			return -1
		}
		p.end++
		return p.end - 1
	}
	p.alpha = place(s.Treatment.Radiotherapy.Alpha)
	p.chemosensitivity = place(s.Treatment.Chemotherapy.Sensitivity)
	p.clearance = place(s.Treatment.Radiotherapy.Clearance)
	p.death = place(s.Death)
	return p
}

// amount returns a loss from one time up to, but not including, another.
type amount func(from, to float64) float64

// losses describes death and the treatment to the time stepper, on a window whose
// numbers start at the given parameter and whose nodes are selected.
func (s *Solver) losses(first int, nodes selection) []timestep.Loss {
	t, places := &s.settings.Treatment, s.settings.placeNumbers(first)
	var losses []timestep.Loss
	add := func(factor Sensitivity, place int, profile []float64, of amount) {
		if factor.Unknown {
			factor.Value = 1
		}
		scaled := func(from, to float64) float64 { return factor.Value * of(from, to) }
		losses = append(losses, timestep.Loss{Amount: scaled, Profile: profile, Unknown: factor.Unknown,
			Parameter: place})
	}
	radio := &t.Radiotherapy
	var dose, squared []float64
	if radio.DoseMap != nil {
		dose = nodes.restrict(radio.DoseMap)
		squared = mapped(dose, func(d float64) float64 { return d * d })
	}
	if s.clearance != nil {
		losses = s.clearance.losses(places.end, dose)
	} else if !radio.Clearance.acts() {
		add(radio.Alpha, places.alpha, dose, sudden(radio.Fractions, identity))
		add(radio.Alpha, places.alpha, squared, sudden(radio.Fractions, radio.quadratic))
	}
	add(t.Chemotherapy.Sensitivity, places.chemosensitivity, nil, t.Chemotherapy.exposure)
	add(s.settings.Death, places.death, nil, func(from, to float64) float64 { return to - from })
	for _, r := range t.Resections {
		exponent := mapped(nodes.restrict(r.Removed), func(share float64) float64 { return -math.Log1p(-share) })
		add(Sensitivity{Value: 1}, -1, exponent, sudden([]Dose{{r.Time, 1}}, identity))
	}
	return losses
}

// sudden adds up the effects of the doses that are given within a step.
func sudden(doses []Dose, effect func(dose float64) float64) amount {
	return func(from, to float64) float64 {
		sum := 0.0
		for _, d := range doses {
			if from <= d.Time && d.Time < to {
				sum += effect(d.Amount)
			}
		}
		return sum
	}
}

// exposure returns the integral of the drug's concentration over a step.
func (c *Chemotherapy) exposure(from, to float64) float64 {
	decay, sum := math.Ln2/c.HalfLife, 0.0
	for _, d := range c.Doses {
		if start := max(from, d.Time); start < to {
			concentration := d.Amount * math.Exp(-decay*(start-d.Time))
			sum -= concentration * math.Expm1(-decay*(to-start)) / decay
		}
	}
	return sum
}

func identity(x float64) float64 { return x }

func mapped(v []float64, f func(float64) float64) []float64 {
	out := pool.Large[float64](len(v))
	par.Range(len(v), vectorGrain, func(lo, hi int) {
		for i := lo; i < hi; i++ {
			out[i] = f(v[i])
		}
	})
	return out
}
