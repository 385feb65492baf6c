package inverse

import (
	"context"
	"errors"
	"fmt"
	"math"
	"slices"

	"github.com/pdefit/pdefit/model"
)

const (
	// allowedMove is the move, in posterior deviations, that passes. A scheme of first
	// order keeps half its error when the step is halved, so its bias is then at most one.
	allowedMove = 0.5
	// CG ends when the fall that is left is about moveAccuracy of that found, which
	// gives the length of the move to half as much.
	moveAccuracy = 0.1
	// It also ends after settledIterations if the verdict is beyond doubt.
	settledIterations = 10
)

// Refinement says how far a fit would move if its model were discretized more finely.
type Refinement struct {
	// Deviations is the length of the move in posterior standard deviations,
	// √(δᵀHδ). No parameter, and no linear function of them, moves by more of its own
	// deviations. It is usually right to 5%, and errs on the low side.
	Deviations float64
	// Change is the move δ: one Gauss-Newton step of the finer model.
	Change []float64
	// HessianActions counts the products with the finer model's Hessian.
	HessianActions int
	// Passed tells whether Deviations is at most 0.5.
	Passed bool
}

// String returns the verdict as a sentence.
func (r Refinement) String() string {
	verdict := "the step is too long; refine it and fit again"
	if r.Passed {
		verdict = "the step is short enough"
	}
	return fmt.Sprintf("Refining would move the fit by %.2f posterior deviations: %s.", r.Deviations, verdict)
}

// CheckTimeStep reports how far a fit would move if the time step were halved. A
// step that is too long gives a fit that converges, with narrow error bars, to the
// wrong values; nothing else shows this.
//
// The solver, misfit and prior are those of the fitted model. The solver must be a
// [model.Refiner] whose finer solver is also a [model.Adjoint], as are those of
// packages timestep, weak and tumor. It is otherwise [CheckRefinement].
func CheckTimeStep(ctx context.Context, solver model.ForwardSolver, misfit model.Misfit, prior model.Prior,
	fit Result,
) (Refinement, error) {
	refiner, ok := solver.(model.Refiner)
	if !ok {
		return Refinement{}, inputError("the solver, a %T, cannot halve its step; "+
			"build the finer model yourself, and call CheckRefinement", solver)
	}
	finer, err := refiner.Refine()
	if err != nil {
		return Refinement{}, err
	}
	adjoint, ok := finer.(model.Adjoint)
	if !ok {
		return Refinement{}, inputError("the finer solver, a %T, is not its own adjoint; "+
			"build the finer model yourself, and call CheckRefinement", finer)
	}
	problem, err := model.New(finer, adjoint, misfit, prior)
	if err != nil {
		return Refinement{}, err
	}
	return CheckRefinement(ctx, problem, fit)
}

// CheckRefinement reports how far a fit would move under a finer model of the same
// parameters, such as one with a shorter time step or a finer mesh for the state.
// The cost must be a negative log density. The error is nil whatever the verdict.
//
// It takes a solve, a gradient and a few Gauss-Newton Hessian actions of the finer
// model, or differences of gradients if that has no Hessian. Only the fit's
// Parameters are needed, but a Result from [NewtonCG] or [LBFGS] also carries
// curvature that saves actions, and keeps parameters on their bounds.
func CheckRefinement(ctx context.Context, finer model.Model, fit Result) (Refinement, error) {
	if fit.Parameters == nil {
		return Refinement{}, inputError("the fit has no Parameters")
	}
	m, err := startingPoint(finer, fit.Parameters)
	if err != nil {
		return Refinement{}, err
	}
	finer = model.WithContext(ctx, finer)
	point, err := evaluate(ctx, finer, nil, m)
	if err != nil {
		return Refinement{}, fmt.Errorf("the finer model: %w", err)
	}
	defer release(point)
	g, err := gradient(ctx, point, len(m))
	if err != nil {
		return Refinement{}, fmt.Errorf("the finer model: %w", err)
	}

	var result Refinement
	sys := newtonSystem{problem: finer, gradient: g, maxIterations: maxProbeIterations}
	differences := differenceHessian{problem: finer, point: point, m: m, gradient: g, evaluations: new(int64)}
	if f := fit.final; f != nil && slices.Equal(f.m, m) {
		// What a loose fit left of its own gradient is not the refinement's doing.
		sys.gradient = along(g, -1, f.box.active(m, f.gradient).zeroed(f.gradient))
		sys.pairs, sys.fixed, differences.box = f.pairs, f.box.active(m, sys.gradient), f.box
	}
	sys.action = func(v []float64) ([]float64, error) {
		result.HessianActions++
		hv, err := hessian(ctx, point, v, model.GaussNewton)
		if errors.Is(err, model.ErrNoHessian) {
			return differences.action(ctx, v)
		}
		return hv, err
	}
	step, err := sys.solveForMove()
	if err != nil {
		return Refinement{}, fmt.Errorf("the finer model: %w", err)
	}
	if step.unscaled {
		return Refinement{}, fmt.Errorf("the finer model: %w at the fit; converge it first", ErrIndefinite)
	}
	result.Change, result.Deviations = step.p, math.Sqrt(max(0, step.curvature))
	result.Passed = result.Deviations <= allowedMove
	return result, nil
}

// solveForMove solves as accurately as CheckRefinement needs.
func (sys newtonSystem) solveForMove() (newtonStep, error) {
	bound := newFallBound(sys.problem)
	if bound.gaussian == nil && bound.metric == nil && len(sys.gradient) <= maxProbeIterations {
		return sys.solveDense()
	}
	sys.enough = moveIsKnown(bound)
	return sys.solve()
}

// moveIsKnown returns the test that ends CG in CheckRefinement. A move passes only
// on the strength of the prior's bound, or of a residual near round-off.
func moveIsKnown(bound *fallBound) func(cgProgress) (bool, error) {
	const allowedFall = allowedMove * allowedMove / 2
	return func(p cgProgress) (bool, error) {
		if p.reduction <= probeReduction {
			return true, nil
		}
		accurate := p.square/2 <= moveAccuracy*p.fall && p.reduction*p.reduction <= moveAccuracy
		if !accurate && p.iterations < settledIterations {
			return false, nil
		}
		rest, err := bound.of(p.residual)
		if math.IsInf(rest, 1) {
			// Without a prior, the norm of the residual has no scale.
			return p.fall > allowedFall && p.iterations >= settledIterations, err
		}
		return p.fall > allowedFall || p.fall+rest <= allowedFall, err
	}
}
