package form

import (
	"github.com/pdefit/pdefit/internal/assembly/expr"
	"github.com/pdefit/pdefit/timestep"
	"gonum.org/v1/gonum/floats"
)

// Structure implements timestep.Physics.
func (p *Physics) Structure() timestep.Structure { return p.Shape }

// run sets args.toState, and adds to args.toUnknowns, from all blocks.
func (p *Physics) run(kind int, caches [][]float64, args *arguments) {
	clear(args.toState)
	for i, b := range p.blocks {
		if k := b.kernels[kind]; k != nil {
			args.cache = caches[i]
			k.run(args)
		}
	}
}

// Mass implements timestep.Physics.
func (p *Physics) Mass(dst, u []float64, transposed bool) {
	args, kind := arguments{toState: dst}, mass
	args.vectors[expr.State], args.vectors[expr.Test] = u, u
	if transposed {
		kind = massTransposed
	}
	p.run(kind, make([][]float64, len(p.blocks)), &args)
}

// At implements timestep.Physics.
func (p *Physics) At(m []float64) (timestep.System, error) {
	s := &system{physics: p, m: m}
	for _, b := range p.blocks {
		s.caches = append(s.caches, b.fillCache(m))
	}
	return s, nil
}

type system struct {
	physics *Physics
	m       []float64
	caches  [][]float64
}

func (s *system) evaluate(kind int, dst, u []float64, t, shift float64) {
	args := arguments{t: t, shift: shift, toState: dst}
	args.vectors[expr.State], args.vectors[expr.Parameter] = u, s.m
	s.physics.run(kind, s.caches, &args)
}

func (s *system) Residual(dst, u []float64, t, shift float64) { s.evaluate(residual, dst, u, t, shift) }

func (s *system) Jacobian(values, u []float64, t, shift float64) {
	s.evaluate(jacobian, values, u, t, shift)
}

func (s *system) Sweep(v []float64) timestep.Sweep { return &sweep{s, v, make([]float64, len(s.m))} }

type sweep struct {
	*system
	v, gathered []float64
}

func (s *sweep) derive(kind int, dst, u, p, du []float64, t float64) {
	s.physics.run(kind, s.caches, &arguments{
		vectors: [expr.Vectors][]float64{expr.State: u, expr.Test: p, expr.StateChange: du, expr.Parameter: s.m, expr.ParameterChange: s.v},
		t:       t, toState: dst, toUnknowns: s.gathered,
	})
}

func (s *sweep) Tangent(dst, u, rate []float64, t float64) { s.derive(tangent, dst, u, nil, rate, t) }
func (s *sweep) Pull(dst, u, p []float64, t float64)       { s.derive(pull, dst, u, p, nil, t) }

func (s *sweep) Curvature(dst, u, p, du []float64, t float64) { s.derive(curvature, dst, u, p, du, t) }

func (s *sweep) Finish(dst []float64) { floats.Add(dst, s.gathered) }
