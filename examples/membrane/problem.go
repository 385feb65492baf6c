package main

import (
	"context"
	"fmt"
	"math/rand/v2"
	"slices"

	"github.com/pdefit/pdefit/fem"
	"github.com/pdefit/pdefit/model"
	"github.com/pdefit/pdefit/model/weak"
	"github.com/pdefit/pdefit/prior"
	"github.com/pdefit/pdefit/timestep"
)

// The benchmark's definition. Its mesh is part of the problem.
const (
	cellsAcross, blocksAcross, sensorsAcross = 32, 8, 13

	numBlocks  = blocksAcross * blocksAcross
	numSensors = sensorsAcross * sensorsAcross

	load, noise = 10, 0.05
	// The paper's prior is a density in θ, exp(−(ln θ)²/8). As one in ln θ it gains the
	// factor θ, which moves its mean to 4.
	priorMean, priorStd = 4, 2
)

type membrane struct {
	states, blocks *fem.Space
	sensors        model.Operator
}

func newMembrane() (*membrane, error) {
	mesh, err := fem.Grid(fem.Point{0, 0}, fem.Point{1, 1}, cellsAcross, cellsAcross)
	if err != nil {
		return nil, err
	}
	// Block 8·row + column, from the bottom left, is the region with that tag.
	tags := make([]int, mesh.NumCells())
	for cell := range tags {
		center := mesh.Center(cell)
		tags[cell] = blocksAcross*int(blocksAcross*center[1]) + int(blocksAcross*center[0])
	}
	if mesh, err = mesh.WithRegions(tags, nil); err != nil {
		return nil, err
	}
	var points []fem.Point
	for i := 1.0; i <= sensorsAcross; i++ {
		for j := 1.0; j <= sensorsAcross; j++ {
			points = append(points, fem.Point{i / (sensorsAcross + 1), j / (sensorsAcross + 1)})
		}
	}
	m := &membrane{states: fem.NewSpace(mesh, fem.Q1), blocks: fem.NewSpace(mesh, fem.PerRegion)}
	m.sensors, err = m.states.Sampler(points)
	return m, err
}

// solver returns the solver whose unknown is θ or, if logarithmic, ln θ.
func (m *membrane) solver(logarithmic bool) (*timestep.Solver, error) {
	p := weak.New(m.states)
	p.QuadratureDegree = 2 // exact here
	u, v := p.State("u")
	theta := p.Field("stiffness", m.blocks)
	if logarithmic {
		theta = weak.Exp(theta)
	}
	p.Integrate(theta.Mul(weak.Grad(u).Dot(weak.Grad(v))).Sub(v.Scale(load)))
	p.Dirichlet(u, weak.Everywhere(), nil)
	return p.Solver(timestep.Settings{})
}

// posterior returns the model of ln θ, given the measurements.
func (m *membrane) posterior(measured []float64) (model.Bayesian, error) {
	solver, err := m.solver(true)
	if err != nil {
		return nil, err
	}
	misfit, err := model.NewMisfit(model.Observation{Operator: m.sensors, Data: measured, Noise: noise})
	if err != nil {
		return nil, err
	}
	belief, err := prior.Independent(m.blocks, priorMean, priorStd)
	if err != nil {
		return nil, err
	}
	return model.New(solver, solver, misfit, belief)
}

// positive is a solver of θ that refuses values which no membrane has.
type positive struct{ model.ForwardSolver }

func (p positive) Solve(ctx context.Context, theta []float64) (model.Solution, error) {
	for k, x := range theta {
		if !(x > 0) {
			return nil, fmt.Errorf("%w: θ is %v in block %d; it must be positive", model.ErrInput, x, k)
		}
	}
	return p.ForwardSolver.Solve(ctx, theta)
}

// predict returns u at the sensors.
func (m *membrane) predict(ctx context.Context, theta []float64) ([]float64, error) {
	solver, err := m.solver(false)
	if err != nil {
		return nil, err
	}
	solution, err := positive{solver}.Solve(ctx, theta)
	if err != nil {
		return nil, err
	}
	z := make([]float64, numSensors)
	m.sensors.MulVecTo(z, false, solution.States().Values[0])
	return z, nil
}

// simulate returns noisy measurements of a membrane with a soft patch and a stiff one.
func (m *membrane) simulate(ctx context.Context, rng *rand.Rand) ([]float64, error) {
	theta := slices.Repeat([]float64{1}, numBlocks)
	for _, k := range []int{9, 10, 17, 18} {
		theta[k], theta[numBlocks-1-k] = 0.1, 10
	}
	z, err := m.predict(ctx, theta)
	for i := range z {
		z[i] += noise * rng.NormFloat64()
	}
	return z, err
}
