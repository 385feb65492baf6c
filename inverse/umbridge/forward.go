package umbridge

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/pdefit/pdefit/model"
	"gonum.org/v1/gonum/floats"
)

// Reading is a part of the output of a forward map.
type Reading struct {
	// Time must be one of the solver's times. A steady state has time 0.
	Time float64
	// Operator maps one component of the state to the outputs. Nil means the whole state.
	Operator model.Operator
	// Component is the component that Operator reads, from 0. Components lie one after
	// another, each as long as a row of Operator.
	Component int
}

// Forward returns the map from parameters to the readings, one after another. With
// no readings, its output is the last state. A nil adjoint gives a model with no
// derivatives; one that is not [model.Incremental], a model with only a gradient.
//
// It solves once at the parameters m, to check the readings and to learn which
// derivatives there are. A nil m means zeros. Requests at the same parameters as the
// last share its solve.
func Forward(ctx context.Context, name string, solver model.ForwardSolver, adjoint model.Adjoint, m []float64,
	readings ...Reading,
) (Model, error) {
	if solver == nil {
		return Model{}, inputError("the solver is nil")
	}
	if m == nil {
		m = make([]float64, solver.Dim())
	}
	if len(m) != solver.Dim() {
		return Model{}, inputError("the trial point has %d entries, but the solver has %d parameters", len(m),
			solver.Dim())
	}
	f := &forwardMap{solutions: &recent[model.Solution]{compute: solver.Solve}, adjoint: adjoint}
	solution, err := f.solutions.at(ctx, m)
	if err != nil {
		return Model{}, fmt.Errorf("at the trial point: %w", err)
	}
	if err := f.locate(readings, solution.States()); err != nil {
		return Model{}, err
	}
	served := Model{Name: name, Inputs: len(m), Outputs: f.outputs, Evaluate: f.evaluate}
	if adjoint == nil {
		return served, nil
	}
	served.Gradient = f.gradient
	if _, err := f.jacobian(ctx, m, ones(len(m))); err == nil {
		served.ApplyJacobian, served.ApplyHessian = f.jacobian, f.hessian
	} else if !errors.Is(err, model.ErrNoHessian) {
		return Model{}, fmt.Errorf("at the trial point: %w", err)
	}
	return served, nil
}

type forwardMap struct {
	solutions *recent[model.Solution]
	adjoint   model.Adjoint
	parts     []located
	outputs   int
}

// located is a Reading with its places in the states and in the output.
type located struct {
	operator          model.Operator
	state             int // the index of its time
	from, columns     int
	firstOutput, rows int
}

func (f *forwardMap) locate(readings []Reading, u model.Series) error {
	if len(u.Times) == 0 || len(u.Values) != len(u.Times) {
		return inputError("the solver returned %d states at %d times", len(u.Values), len(u.Times))
	}
	if len(readings) == 0 {
		readings = []Reading{{Time: u.Times[len(u.Times)-1]}}
	}
	for i, r := range readings {
		state, err := u.Index(r.Time)
		if err != nil {
			return fmt.Errorf("reading %d: %w", i, err)
		}
		size := len(u.Values[state])
		rows, columns := size, size
		if r.Operator != nil {
			rows, columns = r.Operator.Dims()
		}
		if columns < 1 || size%columns != 0 || r.Component < 0 || r.Component >= size/columns {
			return inputError("reading %d takes component %d, of %d entries, from a state of %d; "+
				"make its Operator on the state's space", i, r.Component, columns, size)
		}
		f.parts = append(f.parts, located{r.Operator, state, r.Component * columns, columns, f.outputs, rows})
		f.outputs += rows
	}
	return nil
}

// read returns the readings of the states u.
func (f *forwardMap) read(u [][]float64) []float64 {
	output := make([]float64, f.outputs)
	for _, p := range f.parts {
		dst, state := output[p.firstOutput:][:p.rows], u[p.state][p.from:][:p.columns]
		if p.operator == nil {
			copy(dst, state)
		} else {
			p.operator.MulVecTo(dst, false, state)
		}
	}
	return output
}

func (f *forwardMap) evaluate(ctx context.Context, x []float64) ([]float64, error) {
	solution, err := f.solutions.at(ctx, x)
	if err != nil {
		return nil, err
	}
	return f.read(solution.States().Values), nil
}

// sensitivity solves the adjoint problem of sensᵀF.
func (f *forwardMap) sensitivity(ctx context.Context, x, sens []float64) (model.Sensitivity, error) {
	solution, err := f.solutions.at(ctx, x)
	if err != nil {
		return nil, err
	}
	var source [][]float64
	for _, state := range solution.States().Values {
		source = append(source, make([]float64, len(state)))
	}
	for _, p := range f.parts {
		dst, weights := source[p.state][p.from:][:p.columns], sens[p.firstOutput:][:p.rows]
		if p.operator == nil {
			floats.Add(dst, weights)
		} else {
			p.operator.MulVecTo(dst, true, weights)
		}
	}
	return f.adjoint.SolveAdjoint(ctx, slices.Clone(x), solution, source)
}

func (f *forwardMap) gradient(ctx context.Context, x, sens []float64) ([]float64, error) {
	s, err := f.sensitivity(ctx, x, sens)
	if err != nil {
		return nil, err
	}
	g := make([]float64, len(x))
	s.Gradient(g)
	return g, nil
}

// incremental returns a Hessian action of sensᵀF, which is linear in the states. On
// the way it shows their change along v to observe.
func (f *forwardMap) incremental(ctx context.Context, x, sens, v []float64, kind model.Curvature,
	observe func(du [][]float64),
) ([]float64, error) {
	s, err := f.sensitivity(ctx, x, sens)
	if err != nil {
		return nil, err
	}
	second, ok := s.(model.Incremental)
	if !ok {
		return nil, model.ErrNoHessian
	}
	hv := make([]float64, len(x))
	err = second.Hessian(ctx, hv, v, kind, func(dst, du [][]float64) error {
		observe(du)
		for _, row := range dst {
			clear(row)
		}
		return nil
	})
	return hv, err
}

func (f *forwardMap) jacobian(ctx context.Context, x, v []float64) ([]float64, error) {
	jv := make([]float64, f.outputs)
	_, err := f.incremental(ctx, x, ones(f.outputs), v, model.GaussNewton, func(du [][]float64) { jv = f.read(du) })
	return jv, err
}

func (f *forwardMap) hessian(ctx context.Context, x, sens, v []float64) ([]float64, error) {
	return f.incremental(ctx, x, sens, v, model.Full, func([][]float64) {})
}
