package weak

import (
	"errors"

	"github.com/pdefit/pdefit/fem"
	"github.com/pdefit/pdefit/internal/assembly/expr"
	"github.com/pdefit/pdefit/internal/assembly/form"
	"gonum.org/v1/gonum/floats"
)

// Readings are the values of expressions of the states and the unknowns, such as a
// flux or a stress, in every experiment. Declare them before [Problem.Solver]. The
// solver then appends them to each state vector that it reports, and differentiates
// through them exactly.
//
// A *Readings is the [model.Operator] that picks them out of that vector, for a
// [model.Observation]. They are ordered by experiment, then by point, then by expression.
type Readings struct {
	problem      *Problem
	first, count int // among the readings of one experiment
}

// ObserveAt reads the expressions at each of the points. Where a gradient or a
// field jumps between cells, it is taken in one of them.
func (p *Problem) ObserveAt(points []fem.Point, expressions ...Expr) *Readings {
	sites := p.locate(points...)
	for i := range sites {
		sites[i].Entry = i * len(expressions)
	}
	return p.observe(form.Term{Sites: sites}, len(points), inDomain, expressions)
}

// Observe reads expressions that are made of numbers alone, as the terms of
// [Problem.Add] are.
func (p *Problem) Observe(expressions ...Expr) *Readings {
	return p.observe(form.Term{Sites: anywhere()}, 1, nowhere, expressions)
}

// ObserveOn reads the integral of each expression over a boundary, such as the
// total flux through it.
func (p *Problem) ObserveOn(on Boundary, integrands ...Expr) *Readings {
	return p.observe(form.Term{Facets: p.facets(on)}, 1, onBoundary, integrands)
}

// ObserveIntegral reads the integral of each expression over the domain.
func (p *Problem) ObserveIntegral(integrands ...Expr) *Readings {
	return p.observe(form.Term{}, 1, inDomain, integrands)
}

// observe completes a term: each expression gets a test function that stands for its readings.
func (p *Problem) observe(term form.Term, places int, in scope, expressions []Expr) *Readings {
	r := &Readings{problem: p, first: p.spec.NumReadings, count: places * len(expressions)}
	if r.count == 0 {
		p.fail(errors.New("there is nothing to observe; give at least one expression, and one point to ObserveAt"))
	}
	for k, e := range expressions {
		node := p.resolve(e, in)
		if node.Needs()&expr.Of(expr.Test, expr.Rate) != 0 {
			p.fail(errors.New("an observed expression holds a test function or a Dt; use the states themselves"))
		}
		test := expr.Var{Role: expr.Test, Field: &expr.Field{Offset: r.first + k, Listed: term.Sites != nil}}
		term.Integrand = expr.Add(term.Integrand, expr.Mul(node, expr.Leaf(test)))
	}
	p.spec.Readings = append(p.spec.Readings, term)
	p.spec.NumReadings += r.count
	return r
}

// Len returns the number of readings, in all experiments together.
func (r *Readings) Len() int { return r.problem.experiments() * r.count }

// Values returns a copy of the readings in a state vector of the problem's solver.
// It panics if u has another length.
func (r *Readings) Values(u []float64) []float64 {
	values := make([]float64, r.Len())
	r.MulVecTo(values, false, u)
	return values
}

// Dims returns the number of readings, and the length of a state vector.
func (r *Readings) Dims() (rows, columns int) { return r.Len(), r.problem.stateLength() }

// MulVecTo adds the readings in the state vector x to dst. If trans is set, it
// adds the readings x to their places in the state vector dst.
func (r *Readings) MulVecTo(dst []float64, trans bool, x []float64) {
	p := r.problem
	readings, state := dst, x
	if trans {
		readings, state = x, dst
	}
	if len(readings) != r.Len() || len(state) != p.stateLength() {
		panic("weak: the vector is not a state of these readings' problem; were they declared before Solver?")
	}
	state = state[p.experiments()*p.spec.Rows():]
	for e := range p.experiments() {
		to, from := readings[e*r.count:][:r.count], state[e*p.spec.NumReadings+r.first:][:r.count]
		if trans {
			to, from = from, to
		}
		floats.Add(to, from)
	}
}
