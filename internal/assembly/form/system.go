package form

import (
	"github.com/pdefit/pdefit/internal/assembly/expr"
	"github.com/pdefit/pdefit/internal/assembly/extended"
	"github.com/pdefit/pdefit/internal/compute/par"
	"github.com/pdefit/pdefit/timestep"
	"gonum.org/v1/gonum/floats"
)

var (
	_ extended.Physics = (*Physics)(nil)
	_ extended.System  = (*system)(nil)
	_ extended.Sweep   = (*sweep)(nil)
)

// maxGroups bounds the groups of experiments that run in parallel. Each gathers a
// gradient of its own, so that sums do not depend on the number of cores.
const maxGroups = 16

// Structure implements timestep.Physics.
func (p *Physics) Structure() timestep.Structure { return p.Shape }

func (p *Physics) groups() int { return min(p.spec.Experiments, maxGroups) }

// job is one evaluation for all experiments. Its vectors hold them all.
type job struct {
	kind     int
	readings bool // it is of the readings, not of the equations
	caches   [][]float64
	gathered []float64 // by group
	arguments
}

func (p *Physics) run(j *job) {
	if p.spec.Experiments == 1 {
		p.runGroup(j, 0)
		return
	}
	shared := *j // so that only this copy moves to the heap
	par.Do(p.groups(), func(group int) { p.runGroup(&shared, group) })
}

func (p *Physics) runGroup(j *job, group int) {
	// Test functions, and what is integrated against them, lie in the readings or in the state.
	tested := p.rows
	if j.readings {
		tested = p.spec.NumReadings
	}
	written := tested
	if j.kind == pull || j.kind == curvature {
		written = p.rows
	}
	for e := group; e < p.spec.Experiments; e += p.groups() {
		args := j.arguments
		args.experiment = e
		args.vectors[expr.State] = nth(args.vectors[expr.State], e, p.rows)
		args.vectors[expr.StateChange] = nth(args.vectors[expr.StateChange], e, p.rows)
		args.vectors[expr.Test] = nth(args.vectors[expr.Test], e, tested)
		args.toState = nth(args.toState, e, written)
		args.toUnknowns = nth(j.gathered, group, p.spec.Parameters)
		if j.readings {
			p.sensors.run(j.kind, j.caches, &args)
		} else {
			p.runEquations(j.kind, j.caches, &args)
		}
	}
}

// nth returns part k of a vector whose parts have n entries, or nil if it is nil.
func nth(v []float64, k, n int) []float64 {
	if v == nil {
		return nil
	}
	return v[k*n : (k+1)*n]
}

// runEquations sets args.toState, and adds to args.toUnknowns, for one experiment.
// In the tied rows, the ties take the place of the equations.
func (p *Physics) runEquations(kind int, caches [][]float64, args *arguments) {
	if kind != pull || p.Dynamic { // the Mᵀp of a steady problem is ignored
		clear(args.toState)
	}
	if len(p.tied) == 0 {
		p.equations.run(kind, caches, args)
		return
	}
	if transposed := kind == massTransposed || kind == pull || kind == curvature; transposed {
		p.ties.run(kind, caches, args)
		free := p.vectors.Get(func() []float64 { return make([]float64, p.rows) })
		defer p.vectors.Put(free)
		copy(free, args.vectors[expr.Test])
		for _, i := range p.tied {
			free[i] = 0
		}
		args.vectors[expr.Test] = free
		p.equations.run(kind, caches, args)
		return
	}
	p.equations.run(kind, caches, args)
	for _, i := range p.tied {
		args.toState[i] = 0
		if kind == residual {
			args.toState[i] = args.vectors[expr.State][i]
		}
	}
	p.ties.run(kind, caches, args)
}

// run adds what the blocks give in one experiment. The caches may be nil for a
// kind that hoists nothing.
func (s *blockSet) run(kind int, caches [][]float64, args *arguments) {
	for _, blocks := range [2][]*block{s.always, s.only[args.experiment]} {
		for _, b := range blocks {
			if b.kernels[kind] == nil {
				continue
			}
			if caches != nil {
				args.cache = caches[b.number]
			}
			b.kernels[kind].run(args)
		}
	}
}

// Mass implements timestep.Physics.
func (p *Physics) Mass(dst, u []float64, transposed bool) {
	j := job{kind: mass}
	if transposed {
		j.kind = massTransposed
	}
	j.toState, j.vectors[expr.State], j.vectors[expr.Test] = dst, u, u
	p.run(&j)
}

// At implements timestep.Physics.
func (p *Physics) At(m []float64) (timestep.System, error) {
	s := &system{physics: p, m: m, caches: make([][]float64, len(p.blocks))}
	for i, b := range p.blocks {
		s.caches[i] = b.fillCache(m)
	}
	return s, nil
}

type system struct {
	physics *Physics
	m       []float64
	caches  [][]float64 // by block
}

func (s *system) job(kind int, dst, u []float64, t float64) job {
	j := job{kind: kind, caches: s.caches, arguments: arguments{t: t, toState: dst}}
	j.vectors[expr.State], j.vectors[expr.Parameter] = u, s.m
	return j
}

func (s *system) Residual(dst, u []float64, t, shift float64) {
	j := s.job(residual, dst, u, t)
	j.shift = shift
	s.physics.run(&j)
}

func (s *system) Jacobian(values, u []float64, t, shift float64) {
	s.ExperimentJacobian(0, values, u, t, shift)
}

func (s *system) ExperimentJacobian(experiment int, values, u []float64, t, shift float64) {
	j := s.job(jacobian, values, nth(u, experiment, s.physics.rows), t)
	j.shift, j.experiment = shift, experiment
	clear(values)
	s.physics.equations.run(jacobian, s.caches, &j.arguments)
}

func (s *system) Read(dst, u []float64, t float64) {
	j := s.job(residual, dst, u, t)
	j.readings = true
	clear(dst)
	s.physics.run(&j)
}

func (s *system) Sweep(v []float64) timestep.Sweep {
	return &sweep{s, v, make([]float64, s.physics.groups()*len(s.m))}
}

type sweep struct {
	*system
	v, gathered []float64
}

func (s *sweep) derive(kind int, readings bool, dst, u, p, du []float64, t float64) {
	j := s.job(kind, dst, u, t)
	j.readings, j.gathered = readings, s.gathered
	j.vectors[expr.Test], j.vectors[expr.StateChange], j.vectors[expr.ParameterChange] = p, du, s.v
	s.physics.run(&j)
}

func (s *sweep) Tangent(dst, u, rate []float64, t float64) {
	s.derive(tangent, false, dst, u, nil, rate, t)
}

func (s *sweep) Pull(dst, u, p []float64, t float64) { s.derive(pull, false, dst, u, p, nil, t) }

func (s *sweep) Curvature(dst, u, p, du []float64, t float64) {
	s.derive(curvature, false, dst, u, p, du, t)
}

func (s *sweep) ReadTangent(dst, u, du []float64, t float64) {
	clear(dst)
	s.derive(tangent, true, dst, u, nil, du, t)
}

func (s *sweep) ReadPull(dst, u, w []float64, t float64) { s.derive(pull, true, dst, u, w, nil, t) }

func (s *sweep) ReadCurvature(dst, u, w, du []float64, t float64) {
	s.derive(curvature, true, dst, u, w, du, t)
}

func (s *sweep) Finish(dst []float64) {
	for group := range s.physics.groups() {
		floats.Add(dst, nth(s.gathered, group, len(dst)))
	}
}
