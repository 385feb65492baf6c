package model

import (
	"fmt"
	"math"
	"slices"

	"github.com/pdefit/pdefit/internal/compute/par"
	"gonum.org/v1/gonum/floats"
)

// Observation is a measurement d of the state u at one time. Its misfit is
//
//	(Bu−d)ᵀ W (Bu−d) / (2 Noise²)
//
// with B the Operator and W the Precision.
type Observation struct {
	// Time must be one of the forward solver's times. A steady state has time 0.
	Time float64
	// Data holds the measured values.
	Data []float64
	// Noise is the standard deviation of the error. Zero means 1.
	Noise float64
	// Operator maps one component of the state to the measured values. Nil means
	// that Data is the whole field.
	Operator Operator
	// Precision is symmetric and positive semidefinite: the mass matrix of a
	// domain, a region or a boundary, or the inverse covariance of correlated
	// noise. Nil means the identity.
	Precision Operator
	// Component is the observed component, from 0. A state stores its components
	// one after another, each as long as a row of Operator or, without one, as
	// Data.
	Component int
	// Components is the number of components of the state. Zero means that the
	// last is the highest that any observation of the misfit names. The state
	// must have exactly that size, so that data from another mesh are never
	// mistaken for a component.
	Components int
}

// NewMisfit returns the sum of the misfits of the observations. It copies the
// data and keeps the operators.
func NewMisfit(observations ...Observation) (Misfit, error) {
	if len(observations) == 0 {
		return nil, fmt.Errorf("%w: a misfit needs at least one observation", ErrInput)
	}
	components := 1
	for _, o := range observations {
		components = max(components, o.Component+1, o.Components)
	}
	f := leastSquares(slices.Clone(observations))
	for i := range f {
		o := &f[i]
		o.Data = slices.Clone(o.Data)
		if o.Noise == 0 {
			o.Noise = 1
		}
		if o.Components == 0 {
			o.Components = components
		}
		if err := o.check(); err != nil {
			return nil, f.blame(i, err)
		}
	}
	return f, nil
}

func (o *Observation) check() error {
	n := len(o.Data)
	switch weight := o.weight(); {
	case n == 0:
		return fmt.Errorf("%w: there are no data", ErrInput)
	case math.IsNaN(o.Time) || math.IsInf(o.Time, 0):
		return fmt.Errorf("%w: the time must be finite", ErrInput)
	case !(o.Noise > 0) || weight == 0 || math.IsInf(weight, 0):
		return fmt.Errorf("%w: the noise is %g; it must be positive, and its square finite and not zero", ErrInput, o.Noise)
	case o.Component < 0 || o.Component >= o.Components:
		return fmt.Errorf("%w: there is no component %d among %d; they count from 0", ErrInput, o.Component, o.Components)
	}
	if err := checkVector("data", o.Data, n); err != nil {
		return err
	}
	if o.Operator != nil {
		if err := checkOperator(o.Operator, n); err != nil {
			return err
		}
	}
	if o.Precision != nil {
		return checkPrecision(o.Precision, n)
	}
	return nil
}

func (o *Observation) weight() float64 { return 1 / (o.Noise * o.Noise) }

// width returns the length of one component of the state.
func (o *Observation) width() int {
	if o.Operator == nil {
		return len(o.Data)
	}
	_, c := o.Operator.Dims()
	return c
}

func (o *Observation) component(state []float64) []float64 {
	n := o.width()
	return state[o.Component*n : (o.Component+1)*n]
}

// residual returns r = Bu − d and Wr. Nil data count as zero.
func (o *Observation) residual(state, data []float64) (r, weighted []float64) {
	if o.Operator == nil {
		r = slices.Clone(o.component(state))
	} else {
		r = apply(o.Operator, false, o.component(state))
	}
	if data != nil {
		floats.Sub(r, data)
	}
	return r, apply(o.Precision, false, r)
}

type leastSquares []Observation

func (f leastSquares) blame(i int, err error) error {
	return fmt.Errorf("observation %d (time %g): %w", i, f[i].Time, err)
}

// locate returns the index in u of the state of each observation.
func (f leastSquares) locate(u Series) ([]int, error) {
	if len(u.Times) != len(u.Values) {
		return nil, fmt.Errorf("%w: the series has %d times and %d states", ErrInput, len(u.Times), len(u.Values))
	}
	at := make([]int, len(f))
	for i := range f {
		k, err := u.Index(f[i].Time)
		if err != nil {
			return nil, f.blame(i, err)
		}
		if n, width := len(u.Values[k]), f[i].width(); n%width != 0 || n/width != f[i].Components {
			return nil, f.blame(i, fmt.Errorf("%w: the state has %d entries, but the observation expects %d component(s) of %d; make its data and operator for the state's space, and set Components if the state has several", ErrInput, n, f[i].Components, width))
		}
		at[i] = k
	}
	return at, nil
}

func (f leastSquares) Cost(u Series) (float64, error) {
	at, err := f.locate(u)
	if err != nil {
		return 0, err
	}
	terms := make([]float64, len(f))
	par.Do(len(f), func(i int) {
		r, weighted := f[i].residual(u.Values[at[i]], f[i].Data)
		terms[i] = f[i].weight() * floats.Dot(r, weighted) / 2
	})
	total := 0.0
	for _, term := range terms {
		total += term
	}
	return total, nil
}

func (f leastSquares) Gradient(dst [][]float64, u Series) error {
	return f.pullBack(dst, u, u.Values, true)
}

func (f leastSquares) Hessian(dst [][]float64, u Series, du [][]float64) error {
	if err := checkShape("change of the states", du, u); err != nil {
		return err
	}
	return f.pullBack(dst, u, du, false)
}

// pullBack sets dst to the sum of BᵀW(Bx − d)/Noise², with or without d.
func (f leastSquares) pullBack(dst [][]float64, u Series, x [][]float64, withData bool) error {
	at, err := f.locate(u)
	if err != nil {
		return err
	}
	if err := checkShape("destination", dst, u); err != nil {
		return err
	}
	par.Do(len(dst), func(k int) {
		clear(dst[k])
		for i := range f {
			if at[i] != k {
				continue
			}
			o := &f[i]
			var data []float64
			if withData {
				data = o.Data
			}
			_, weighted := o.residual(x[k], data)
			floats.AddScaled(o.component(dst[k]), o.weight(), apply(o.Operator, true, weighted))
		}
	})
	return nil
}

func checkShape(what string, v [][]float64, u Series) error {
	if len(v) != len(u.Values) {
		return fmt.Errorf("%w: the %s has %d times, want %d", ErrInput, what, len(v), len(u.Values))
	}
	for k := range v {
		if len(v[k]) != len(u.Values[k]) {
			return sizeError(what, len(v[k]), len(u.Values[k]))
		}
	}
	return nil
}
