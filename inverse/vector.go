package inverse

import (
	"context"
	"fmt"
	"math"
	"math/rand/v2"
	"slices"

	"github.com/pdefit/pdefit/internal/compute/par"
	"github.com/pdefit/pdefit/model"
	"gonum.org/v1/gonum/floats"
)

func inputError(format string, args ...any) error {
	return fmt.Errorf("%w: %s", model.ErrInput, fmt.Sprintf(format, args...))
}

func finite(x float64) bool { return !math.IsNaN(x) && !math.IsInf(x, 0) }

// checkInput reports a caller's vector that is not n finite numbers.
func checkInput(what string, v []float64, n int) error {
	if len(v) != n {
		return inputError("the %s has %d entries, but the model has %d parameters", what, len(v), n)
	}
	if i := par.FirstNonFinite(v); i >= 0 {
		return inputError("entry %d of the %s is %v; every entry must be finite", i, what, v[i])
	}
	return nil
}

// compute returns the n numbers that fill writes, which must be finite.
func compute(what string, n int, fill func(dst []float64) error) ([]float64, error) {
	v := make([]float64, n)
	if err := fill(v); err != nil {
		return nil, err
	}
	if err := checkResult(what, v); err != nil {
		return nil, err
	}
	return v, nil
}

// checkResult reports a computed vector that is not finite, as a failed solve.
func checkResult(what string, v []float64) error {
	if i := par.FirstNonFinite(v); i >= 0 {
		return fmt.Errorf("%w: entry %d of the %s is %v", model.ErrSolve, i, what, v[i])
	}
	return nil
}

// checkNonNegative reports the first setting that is negative or not finite.
func checkNonNegative(names []string, values ...float64) error {
	for i, x := range values {
		if x < 0 || !finite(x) {
			return inputError("the setting %s is %v; it must be positive, or 0 for the default", names[i], x)
		}
	}
	return nil
}

// along returns x + t·v.
func along(x []float64, t float64, v []float64) []float64 {
	return floats.AddScaledTo(make([]float64, len(x)), x, t, v)
}

func scaled(t float64, v []float64) []float64 {
	return floats.ScaleTo(make([]float64, len(v)), t, v)
}

func maxAbs(v []float64) float64 { return floats.Norm(v, math.Inf(1)) }

func normals(n int, rng *rand.Rand) []float64 {
	v := make([]float64, n)
	for i := range v {
		v[i] = rng.NormFloat64()
	}
	return v
}

// startingPoint returns a copy of m or, if m is nil, the prior's mean or zeros.
func startingPoint(problem model.Model, m []float64) ([]float64, error) {
	if problem == nil || problem.Dim() < 1 {
		return nil, inputError("the model is nil or has no parameters")
	}
	if m == nil {
		m = make([]float64, problem.Dim())
		if b, ok := problem.(model.Bayesian); ok {
			m = b.Prior().Mean()
		}
	}
	return slices.Clone(m), checkInput("parameter vector", m, problem.Dim())
}

// evaluate returns the model at m, starting from near if that can help. A cost
// that is not finite is a failed solve.
func evaluate(ctx context.Context, problem model.Model, near model.Point, m []float64) (p model.Point, err error) {
	if err := ctx.Err(); err != nil {
		return nil, err
	}
	if i := par.FirstNonFinite(m); i >= 0 {
		return nil, fmt.Errorf("%w: parameter %d became %v", model.ErrSolve, i, m[i])
	}
	if neighbour, ok := near.(model.Neighborhood); ok {
		p, err = neighbour.Near(ctx, m)
	} else {
		p, err = problem.At(ctx, m)
	}
	if err != nil {
		return nil, err
	}
	if cost := p.Cost().Total(); !finite(cost) {
		release(p)
		return nil, fmt.Errorf("%w: the cost is %v", model.ErrSolve, cost)
	}
	return p, nil
}

// release frees the caches of a point or a solution, if it has any.
func release(x any) {
	if r, ok := x.(model.Releaser); ok {
		r.Release()
	}
}

func gradient(ctx context.Context, p model.Point, n int) ([]float64, error) {
	return compute("gradient", n, func(dst []float64) error { return p.Gradient(ctx, dst) })
}

func hessian(ctx context.Context, p model.Point, v []float64, kind model.Curvature) ([]float64, error) {
	h, ok := p.(model.SecondOrder)
	if !ok {
		return nil, model.ErrNoHessian
	}
	if err := ctx.Err(); err != nil {
		return nil, err
	}
	if err := checkResult("direction", v); err != nil {
		return nil, err
	}
	return compute("Hessian action", len(v), func(dst []float64) error { return h.Hessian(ctx, dst, v, kind) })
}

func applyMetric(problem model.Model, op func(model.Metric, []float64, []float64) error,
	g []float64,
) ([]float64, error) {
	metric, ok := problem.(model.Metric)
	if !ok {
		return slices.Clone(g), nil
	}
	if err := checkResult("metric's argument", g); err != nil {
		return nil, err
	}
	z, err := compute("metric's result", len(g), func(dst []float64) error { return op(metric, dst, g) })
	if err == nil && floats.Dot(g, z) < 0 {
		return nil, inputError("the model's Metric is not positive definite")
	}
	return z, err
}

func precondition(problem model.Model, g []float64) ([]float64, error) {
	return applyMetric(problem, model.Metric.Precondition, g)
}

// dualNorm returns √(gᵀM⁻¹g).
func dualNorm(problem model.Model, g []float64) (float64, error) {
	z, err := applyMetric(problem, model.Metric.Riesz, g)
	if err != nil {
		return 0, err
	}
	norm := math.Sqrt(floats.Dot(g, z))
	if !finite(norm) {
		return 0, fmt.Errorf("%w: the norm of the gradient overflows", model.ErrSolve)
	}
	return norm, nil
}
