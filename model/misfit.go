package model

import (
	"cmp"
	"fmt"
	"slices"

	"github.com/pdefit/pdefit/internal/compute/par"
	"gonum.org/v1/gonum/floats"
)

// NewMisfit returns the sum of the misfits of the observations. It copies the
// data and keeps the operators.
func NewMisfit(observations ...Observation) (Misfit, error) {
	if len(observations) == 0 {
		return nil, fmt.Errorf("%w: a misfit needs at least one observation", ErrInput)
	}
	components, allMissing := 1, true
	for _, o := range observations {
		components = max(components, o.Component+1, o.Components)
		allMissing = allMissing && len(o.Missing) > 0 && !slices.Contains(o.Missing, false)
	}
	if allMissing {
		return nil, fmt.Errorf("%w: every reading is marked as missing, so there is nothing to fit", ErrInput)
	}
	f := make(likelihood, len(observations))
	for i, o := range observations {
		o.own()
		o.Noise = cmp.Or(o.Noise, 1)
		o.Components = cmp.Or(o.Components, components)
		f[i].Observation = o
		err := o.check()
		if err == nil {
			f[i].noise, err = newNoise(&o)
		}
		if err != nil {
			return nil, f.blame(i, err)
		}
	}
	return f, nil
}

// likelihood is the misfit of independent observations.
type likelihood []term

type term struct {
	Observation
	noise noise
}

// predict returns Bx in a new slice.
func (t *term) predict(x []float64) []float64 {
	if t.Operator == nil {
		return par.Clone(x)
	}
	return apply(t.Operator, false, x)
}

// residual returns Bu − d in a new slice.
func (t *term) residual(u []float64) []float64 {
	r := t.predict(u)
	floats.Sub(r, t.Data)
	return r
}

func (f likelihood) blame(i int, err error) error {
	return fmt.Errorf("observation %d (time %g): %w", i, f[i].Time, err)
}

// place is the part of a series that an observation sees.
type place struct{ time, start, end int }

func (p place) in(values [][]float64) []float64 { return values[p.time][p.start:p.end] }

func (f likelihood) locate(u Series) ([]place, error) {
	if err := u.check(); err != nil {
		return nil, err
	}
	places := make([]place, len(f))
	for i := range f {
		k, err := u.Index(f[i].Time)
		if err != nil {
			return nil, f.blame(i, err)
		}
		start, err := f[i].start(len(u.Values[k]), u.Sizes)
		if err != nil {
			return nil, f.blame(i, err)
		}
		places[i] = place{k, start, start + f[i].width()}
	}
	return places, nil
}

func (f likelihood) Cost(u Series) (float64, error) {
	cost, _, err := f.evaluate(u)
	return cost, err
}

func (f likelihood) Gradient(dst [][]float64, u Series) error {
	_, gradient, err := f.evaluate(u)
	if err != nil {
		return err
	}
	return gradient(dst)
}

// evaluate returns the cost, and what computes the gradient from the residuals that the cost has weighed.
func (f likelihood) evaluate(u Series) (total float64, gradient func(dst [][]float64) error, err error) {
	places, err := f.locate(u)
	if err != nil {
		return 0, nil, err
	}
	costs, weighed := make([]float64, len(f)), make([][]float64, len(f))
	par.Do(len(f), func(i int) { costs[i], weighed[i] = f[i].noise.at(f[i].residual(places[i].in(u.Values))) })
	for _, cost := range costs {
		total += cost
	}
	return total, func(dst [][]float64) error {
		return f.pullBack(dst, u, func(i int, _ place) []float64 { return weighed[i] })
	}, nil
}

// evaluateMisfit is evaluate for any misfit.
func evaluateMisfit(f Misfit, u Series) (cost float64, gradient func(dst [][]float64) error, err error) {
	if own, ok := f.(likelihood); ok {
		return own.evaluate(u)
	}
	cost, err = f.Cost(u)
	return cost, func(dst [][]float64) error { return f.Gradient(dst, u) }, err
}

func (f likelihood) Hessian(dst [][]float64, u Series, du [][]float64) error {
	return f.hessian(dst, u, du, Full)
}

func (f likelihood) hessian(dst [][]float64, u Series, du [][]float64, kind Curvature) error {
	if err := checkShape("change of the states", du, u); err != nil {
		return err
	}
	return f.pullBack(dst, u, func(i int, at place) []float64 {
		t := &f[i]
		residual := func() []float64 { return t.residual(at.in(u.Values)) }
		return t.noise.hessian(residual, t.predict(at.in(du)), kind)
	})
}

// pullBack sets dst to the sum of Bᵀy over the terms, where y is a derivative with
// respect to the term's readings.
func (f likelihood) pullBack(dst [][]float64, u Series, y func(term int, at place) []float64) error {
	places, err := f.locate(u)
	if err != nil {
		return err
	}
	if err := checkShape("destination", dst, u); err != nil {
		return err
	}
	par.Do(len(dst), func(k int) {
		clear(dst[k])
		for i, at := range places {
			if at.time == k {
				addTransposed(at.in(dst), f[i].Operator, y(i, at))
			}
		}
	})
	return nil
}

// reweighted is a [Misfit] whose Gauss-Newton Hessian is not its exact one.
type reweighted interface {
	hessian(dst [][]float64, u Series, du [][]float64, kind Curvature) error
}

// misfitHessian applies the Hessian of the given kind, where f tells them apart.
func misfitHessian(f Misfit, dst [][]float64, u Series, du [][]float64, kind Curvature) error {
	if r, ok := f.(reweighted); ok {
		return r.hessian(dst, u, du, kind)
	}
	return f.Hessian(dst, u, du)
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
