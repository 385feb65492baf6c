package model

import (
	"context"
	"fmt"
	"math"
	"sync"

	"github.com/pdefit/pdefit/internal/compute/par"
	"gonum.org/v1/gonum/floats"
)

// New composes a model. Its norm and preconditioner are those of the prior, if
// that is a [Metric]. One value often serves as both forward and adjoint.
func New(forward ForwardSolver, adjoint Adjoint, misfit Misfit, prior Prior) (Bayesian, error) {
	if forward == nil || adjoint == nil || misfit == nil || prior == nil {
		return nil, fmt.Errorf("%w: a model needs a forward solver, an adjoint, a misfit and a prior, "+
			"and one is nil", ErrInput)
	}
	if n := len(prior.Mean()); n != forward.Dim() {
		return nil, fmt.Errorf("%w: the prior has %d parameters and the forward solver %d; "+
			"give each unknown a prior, and join them with prior.Product", ErrInput, n, forward.Dim())
	}
	return &composed{forward, adjoint, misfit, prior}, nil
}

type composed struct {
	forward ForwardSolver
	adjoint Adjoint
	misfit  Misfit
	prior   Prior
}

func (c *composed) Dim() int     { return c.forward.Dim() }
func (c *composed) Prior() Prior { return c.prior }

func (c *composed) Riesz(dst, g []float64) error { return c.metric(Metric.Riesz, dst, g) }

func (c *composed) Precondition(dst, g []float64) error { return c.metric(Metric.Precondition, dst, g) }

func (c *composed) metric(apply func(Metric, []float64, []float64) error, dst, g []float64) error {
	if err := c.checkPair(dst, g); err != nil {
		return err
	}
	if metric, ok := c.prior.(Metric); ok {
		return apply(metric, dst, g)
	}
	copy(dst, g)
	return nil
}

func (c *composed) checkPair(dst, v []float64) error {
	if len(dst) != c.Dim() {
		return sizeError("destination", len(dst), c.Dim())
	}
	return checkVector("direction", v, c.Dim())
}

func (c *composed) At(ctx context.Context, m []float64) (Point, error) {
	return c.evaluate(ctx, m, nil)
}

func (c *composed) evaluate(ctx context.Context, m []float64, near Solution) (Point, error) {
	if err := checkVector("parameter vector", m, c.Dim()); err != nil {
		return nil, err
	}
	if err := ctx.Err(); err != nil {
		return nil, err
	}
	p := &point{composed: c, m: par.Clone(m)}
	var err error
	if warm, ok := c.forward.(WarmStarter); ok && near != nil {
		p.solution, err = warm.SolveNear(ctx, p.m, near)
	} else {
		p.solution, err = c.forward.Solve(ctx, p.m)
	}
	if err != nil {
		return nil, err
	}
	if err := p.findCost(ctx); err != nil {
		p.Release()
		return nil, err
	}
	return p, nil
}

func (p *point) findCost(ctx context.Context) (err error) {
	if p.cost.Misfit, p.misfitGradient, err = evaluateMisfit(p.composed.misfit, p.solution.States()); err != nil {
		return err
	}
	if p.cost.Regularization, err = WithContext(ctx, p.composed.prior).Cost(p.m); err != nil {
		return err
	}
	if total := p.cost.Total(); math.IsNaN(total) || math.IsInf(total, 0) {
		return fmt.Errorf("%w: the misfit is %v and the regularization %v",
			ErrSolve, p.cost.Misfit, p.cost.Regularization)
	}
	return nil
}

type point struct {
	composed       *composed
	m              []float64
	solution       Solution
	cost           Cost
	misfitGradient func(dst [][]float64) error

	mu          sync.Mutex
	sensitivity Sensitivity // solved on first use
}

func (p *point) Cost() Cost { return p.cost }

func (p *point) Near(ctx context.Context, m []float64) (Point, error) {
	return p.composed.evaluate(ctx, m, p.solution)
}

func (p *point) Release() {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.sensitivity = nil
	if r, ok := p.solution.(Releaser); ok {
		r.Release()
	}
}

func (p *point) solveAdjoint(ctx context.Context) (Sensitivity, error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if err := ctx.Err(); err != nil || p.sensitivity != nil {
		return p.sensitivity, err
	}
	source := p.solution.States().zeros()
	if err := p.misfitGradient(source); err != nil {
		return nil, err
	}
	s, err := p.composed.adjoint.SolveAdjoint(ctx, p.m, p.solution, source)
	if err != nil {
		return nil, err
	}
	p.sensitivity = s
	return s, nil
}

func (p *point) Gradient(ctx context.Context, dst []float64) error {
	if len(dst) != len(p.m) {
		return sizeError("destination", len(dst), len(p.m))
	}
	s, err := p.solveAdjoint(ctx)
	if err != nil {
		return err
	}
	s.Gradient(dst)
	fromPrior := make([]float64, len(dst))
	if err := WithContext(ctx, p.composed.prior).Gradient(fromPrior, p.m); err != nil {
		return err
	}
	floats.Add(dst, fromPrior)
	return nil
}

func (p *point) MisfitHessian(ctx context.Context, dst, v []float64, kind Curvature) error {
	if err := p.composed.checkPair(dst, v); err != nil {
		return err
	}
	s, err := p.solveAdjoint(ctx)
	if err != nil {
		return err
	}
	incremental, ok := s.(Incremental)
	if !ok {
		return ErrNoHessian
	}
	return incremental.Hessian(ctx, dst, v, kind, func(dst, du [][]float64) error {
		return misfitHessian(p.composed.misfit, dst, p.solution.States(), du, kind)
	})
}

func (p *point) Hessian(ctx context.Context, dst, v []float64, kind Curvature) error {
	if err := p.MisfitHessian(ctx, dst, v, kind); err != nil {
		return err
	}
	fromPrior := make([]float64, len(dst))
	if err := WithContext(ctx, p.composed.prior).Hessian(fromPrior, p.m, v); err != nil {
		return err
	}
	floats.Add(dst, fromPrior)
	return nil
}
