package model

import (
	"context"
	"fmt"

	"gonum.org/v1/gonum/floats"
)

// Block is an affine map from unknowns c to some parameters of a solver:
// Operator·c + Offset. A nil Offset is zero.
type Block struct {
	Operator Operator
	Offset   []float64
}

// Mapped is a solver whose parameters are an affine function of other unknowns. Its
// main use is a field that lives, with its prior, on a coarser mesh than the state:
// the block is then the coarse space's Sampler at the nodes of the solver's field.
// Optimizers, the Laplace approximation and draws all work on the coarse unknowns.
//
// It is a [ForwardSolver], an [Adjoint], a [WarmStarter] and a [Refiner], and has
// Hessian actions if the solver within has them.
type Mapped struct {
	forward ForwardSolver
	adjoint Adjoint
	blocks  []Block
	// The last so many unknowns are parameters of the solver as they stand.
	dim, direct int
}

// NewMapped maps the first parameters of a solver by the blocks, one after another.
// Any further parameters stay as they are, and follow the unknowns of the blocks. One
// value often serves as both forward and adjoint. It keeps the blocks.
func NewMapped(forward ForwardSolver, adjoint Adjoint, blocks ...Block) (*Mapped, error) {
	if forward == nil || adjoint == nil {
		return nil, fmt.Errorf("%w: a mapped solver needs a forward solver and an adjoint, and one is nil", ErrInput)
	}
	m := &Mapped{forward: forward, adjoint: adjoint, blocks: blocks, direct: forward.Dim()}
	for k, b := range blocks {
		if b.Operator == nil {
			return nil, fmt.Errorf("%w: the operator of block %d is nil", ErrInput, k)
		}
		rows, columns := b.Operator.Dims()
		if b.Offset != nil {
			if err := checkVector(fmt.Sprint("offset of block ", k), b.Offset, rows); err != nil {
				return nil, err
			}
		}
		m.direct -= rows
		m.dim += columns
	}
	if m.direct < 0 {
		return nil, fmt.Errorf("%w: the blocks give %d parameters and the solver takes %d; "+
			"a block needs a row for each node of the solver's field", ErrInput, forward.Dim()-m.direct, forward.Dim())
	}
	m.dim += m.direct
	return m, nil
}

// Dim returns the number of unknowns.
func (m *Mapped) Dim() int { return m.dim }

// Parameters returns those of the solver within, for the unknowns c.
func (m *Mapped) Parameters(c []float64) ([]float64, error) {
	if err := checkVector("parameter vector", c, m.dim); err != nil {
		return nil, err
	}
	p := m.push(c)
	rest := p
	for _, b := range m.blocks {
		rows, _ := b.Operator.Dims()
		floats.Add(rest[:len(b.Offset)], b.Offset)
		rest = rest[rows:]
	}
	return p, nil
}

// push applies the linear part of the map.
func (m *Mapped) push(c []float64) []float64 {
	p := make([]float64, m.forward.Dim())
	rest := p
	for _, b := range m.blocks {
		rows, columns := b.Operator.Dims()
		b.Operator.MulVecTo(rest[:rows], false, c[:columns])
		rest, c = rest[rows:], c[columns:]
	}
	copy(rest, c)
	return p
}

// pull sets dst to the transpose of the linear part, times g.
func (m *Mapped) pull(dst, g []float64) {
	clear(dst)
	for _, b := range m.blocks {
		rows, columns := b.Operator.Dims()
		b.Operator.MulVecTo(dst[:columns], true, g[:rows])
		dst, g = dst[columns:], g[rows:]
	}
	copy(dst, g)
}

// Solve returns the solution of the solver within.
func (m *Mapped) Solve(ctx context.Context, c []float64) (Solution, error) {
	return m.SolveNear(ctx, c, nil)
}

// SolveNear is Solve, started from an earlier solution if the solver within can.
func (m *Mapped) SolveNear(ctx context.Context, c []float64, near Solution) (Solution, error) {
	p, err := m.Parameters(c)
	if err != nil {
		return nil, err
	}
	if warm, ok := m.forward.(WarmStarter); ok && near != nil {
		return warm.SolveNear(ctx, p, near)
	}
	return m.forward.Solve(ctx, p)
}

// Refine returns the same map of the solver with half the time step. The solver within
// must be a [Refiner] whose finer solver is its own adjoint.
func (m *Mapped) Refine() (ForwardSolver, error) {
	refiner, ok := m.forward.(Refiner)
	if !ok {
		return nil, fmt.Errorf("%w: the solver, a %T, cannot shorten its step", ErrInput, m.forward)
	}
	fine, err := refiner.Refine()
	if err != nil {
		return nil, err
	}
	adjoint, ok := fine.(Adjoint)
	if !ok {
		return nil, fmt.Errorf("%w: the finer solver, a %T, has no adjoint", ErrInput, fine)
	}
	finer := *m
	finer.forward, finer.adjoint = fine, adjoint
	return &finer, nil
}

// SolveAdjoint implements [Adjoint].
func (m *Mapped) SolveAdjoint(ctx context.Context, c []float64, s Solution, source [][]float64) (Sensitivity, error) {
	p, err := m.Parameters(c)
	if err != nil {
		return nil, err
	}
	inner, err := m.adjoint.SolveAdjoint(ctx, p, s, source)
	if err != nil {
		return nil, err
	}
	first := mappedSensitivity{m, inner}
	if incremental, ok := inner.(Incremental); ok {
		return mappedIncremental{first, incremental}, nil
	}
	return first, nil
}

type mappedSensitivity struct {
	mapped *Mapped
	inner  Sensitivity
}

func (s mappedSensitivity) Gradient(dst []float64) {
	g := make([]float64, s.mapped.forward.Dim())
	s.inner.Gradient(g)
	s.mapped.pull(dst, g)
}

type mappedIncremental struct {
	mappedSensitivity
	incremental Incremental
}

func (s mappedIncremental) Hessian(ctx context.Context, dst, v []float64, kind Curvature,
	second func(dst, du [][]float64) error) error {
	m := s.mapped
	if len(dst) != m.dim {
		return sizeError("destination", len(dst), m.dim)
	}
	if err := checkVector("direction", v, m.dim); err != nil {
		return err
	}
	action := make([]float64, m.forward.Dim())
	if err := s.incremental.Hessian(ctx, action, m.push(v), kind, second); err != nil {
		return err
	}
	m.pull(dst, action)
	return nil
}
