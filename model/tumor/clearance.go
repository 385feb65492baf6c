package tumor

import (
	"context"
	"fmt"
	"math"
	"slices"

	"github.com/pdefit/pdefit/model"
	"github.com/pdefit/pdefit/timestep"
	"gonum.org/v1/gonum/num/hyperdual"
)

// clearance is delayed death after radiotherapy. Damaged cells w move and divide as
// the viable ones v do, hand their damage on, and also clear at the rate λ. So
// x = log((v+w)/v) depends on nothing but the doses: a fraction adds αd + βd² to it,
// and in a step of length Δt the visible tumor u = v + w, and with it x, loses
//
//	a = −log(1 − (1 − e⁻ˣ)(1 − e^(−λΔt))).
//
// The time stepper takes losses whose logarithm is a parameter. It gets log a for each
// step and level of dose, after the model's own parameters, and the chain rule leads
// from there to α and λ.
type clearance struct {
	radio *Radiotherapy
	// grid holds the ends of the steps, from the first in which there is damage.
	grid []float64
	// levels are the relative doses at which a is computed. It is linear between them.
	levels []float64
	// alpha and rate are the places of log α and log λ among the parameters, or −1.
	alpha, rate int
}

const (
	// doseLevels puts a within about 1% of its largest value at any dose of a map.
	doseLevels = 12
	// maxClearanceSteps bounds the number of losses, which each step looks through.
	maxClearanceSteps = 4000
	// leastLoss and leastSurvival keep logarithms finite, and change no result.
	leastLoss, leastSurvival = 1e-13, 1e-100
)

// newClearance returns nil if no death is delayed within the grid.
func newClearance(radio *Radiotherapy, grid []float64, places numberPlaces) (*clearance, error) {
	first := math.Inf(1)
	for _, fraction := range radio.Fractions {
		first = min(first, fraction.Time)
	}
	start, _ := slices.BinarySearch(grid, first)
	if !radio.Clearance.acts() || start >= len(grid)-1 {
		return nil, nil
	}
	c := &clearance{radio: radio, grid: grid[start:], levels: []float64{1}, alpha: places.alpha, rate: places.clearance}
	if steps := len(c.grid) - 1; steps > maxClearanceSteps {
		return nil, fmt.Errorf("%w: delayed death is followed for at most %d time steps, and there are %d; "+
			"lengthen the step",
			model.ErrInput, maxClearanceSteps, steps)
	}
	if radio.DoseMap != nil {
		peak := slices.Max(radio.DoseMap)
		c.levels = nil
		for k := 1; k <= doseLevels && peak > 0; k++ {
			c.levels = append(c.levels, peak*float64(k)/doseLevels)
		}
	}
	return c, nil
}

// size returns the number of parameters that the time stepper gets in addition.
func (c *clearance) size() int {
	if c == nil {
		return 0
	}
	return len(c.levels) * (len(c.grid) - 1)
}

// losses describes them to the time stepper, from the given parameter on. The dose is
// the map on the window's nodes, or nil.
func (c *clearance) losses(parameter int, dose []float64) []timestep.Loss {
	var losses []timestep.Loss
	for _, level := range c.levels {
		var profile []float64
		if dose != nil {
			spacing := c.levels[0]
			profile = mapped(dose, func(d float64) float64 { return max(0, 1-math.Abs(d-level)/spacing) })
		}
		for _, start := range c.grid[:len(c.grid)-1] {
			inStep := sudden([]Dose{{start, 1}}, identity)
			losses = append(losses, timestep.Loss{Amount: inStep, Profile: profile, Unknown: true,
				Parameter: parameter})
			parameter++
		}
	}
	return losses
}

// logLosses returns log a for each loss, with its derivatives along two directions of
// the parameters, either of which may be nil (Fike and Alonso, AIAA 2011-886).
func (c *clearance) logLosses(m, first, second []float64) []hyperdual.Number {
	value := func(s Sensitivity, place int) hyperdual.Number {
		if place < 0 {
			return hyperdual.Number{Real: s.Value}
		}
		parameter := hyperdual.Number{Real: m[place]}
		if first != nil {
			parameter.E1mag = first[place]
		}
		if second != nil {
			parameter.E2mag = second[place]
		}
		return hyperdual.Exp(parameter)
	}
	alpha, rate := value(c.radio.Alpha, c.alpha), value(c.radio.Clearance, c.rate)
	// Fractions before the start have left damage too.
	times := slices.Clone(c.grid)
	for _, fraction := range c.radio.Fractions {
		if fraction.Time < c.grid[0] {
			times = append(times, fraction.Time)
		}
	}
	slices.Sort(times)
	logs := make([]hyperdual.Number, 0, c.size())
	for _, level := range c.levels {
		effective := sudden(c.radio.Fractions, func(d float64) float64 { return level*d + c.radio.quadratic(level*d) })
		var x hyperdual.Number
		for n := 1; n < len(times); n++ {
			x = hyperdual.Add(x, hyperdual.Scale(effective(times[n-1], times[n]), alpha))
			loss := cleared(x, hyperdual.Scale(times[n]-times[n-1], rate))
			x = hyperdual.Sub(x, loss)
			if times[n-1] >= c.grid[0] {
				loss.Real += leastLoss
				logs = append(logs, hyperdual.Log(loss))
			}
		}
	}
	return logs
}

// cleared returns a for the damage x and y = λΔt.
func cleared(x, y hyperdual.Number) hyperdual.Number {
	viable := hyperdual.Exp(hyperdual.Scale(-1, x))
	damaged := hyperdual.Sub(hyperdual.Number{Real: 1}, viable)
	survival := hyperdual.Add(viable, hyperdual.Mul(damaged, hyperdual.Exp(hyperdual.Scale(-1, y))))
	survival.Real += leastSurvival
	return hyperdual.Scale(-1, hyperdual.Log(survival))
}

// extend returns the time stepper's parameters.
func (c *clearance) extend(m []float64) []float64 {
	if c == nil {
		return m
	}
	extended := slices.Grow(slices.Clone(m), c.size())
	for _, log := range c.logLosses(m, nil, nil) {
		extended = append(extended, log.Real)
	}
	return extended
}

// chained turns derivatives by the time stepper's parameters into those by the model's.
type chained struct {
	*clearance
	m        []float64
	inner    model.Sensitivity
	gradient []float64 // of inner
}

func (c *clearance) chain(m []float64, inner model.Sensitivity) model.Sensitivity {
	if c == nil {
		return inner
	}
	gradient := make([]float64, len(m)+c.size())
	inner.Gradient(gradient)
	return &chained{c, slices.Clone(m), inner, gradient}
}

// pull sets dst to Jᵀ·dual, with J the Jacobian of extend. If v is not nil, it adds
// the change of Jᵀ along v, times the gradient.
func (c *chained) pull(dst, dual, v []float64) {
	n := copy(dst, dual[:len(c.m)])
	for _, place := range []int{c.alpha, c.rate} {
		if place < 0 {
			continue
		}
		unit := make([]float64, n)
		unit[place] = 1
		for k, log := range c.logLosses(c.m, unit, v) {
			dst[place] += log.E1mag*dual[n+k] + log.E1E2mag*c.gradient[n+k]
		}
	}
}

func (c *chained) Gradient(dst []float64) { c.pull(dst, c.gradient, nil) }

func (c *chained) Hessian(ctx context.Context, dst, v []float64, kind model.Curvature,
	second func(dst, du [][]float64) error) error {
	if err := checkDirection(dst, v, len(c.m)); err != nil {
		return err
	}
	direction := slices.Clone(v)
	for _, log := range c.logLosses(c.m, v, nil) {
		direction = append(direction, log.E1mag)
	}
	action := make([]float64, len(direction))
	if err := c.inner.(model.Incremental).Hessian(ctx, action, direction, kind, second); err != nil {
		return err
	}
	if kind == model.GaussNewton {
		v = nil
	}
	c.pull(dst, action, v)
	return nil
}
