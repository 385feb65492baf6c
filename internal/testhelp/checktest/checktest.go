// Package checktest holds the assertions that tests of whole models share.
package checktest

import (
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/pdefit/pdefit/inverse"
	"github.com/pdefit/pdefit/model"
)

// Derivatives fails the test unless the gradient and the Hessian at m pass their checks.
func Derivatives(t *testing.T, problem model.Model, m []float64) {
	t.Helper()
	if _, err := inverse.CheckGradient(t.Context(), problem, m, inverse.CheckSettings{}); err != nil {
		t.Error("gradient:", err)
	}
	if _, err := inverse.CheckHessian(t.Context(), problem, m, inverse.CheckSettings{}); err != nil {
		t.Error("Hessian:", err)
	}
}

// Flat fails the test unless the fits' counts of Newton steps, and of Hessian
// actions, agree to within 30% or one.
func Flat(t *testing.T, fits []inverse.Result) {
	t.Helper()
	var steps, actions []int
	for _, fit := range fits {
		steps, actions = append(steps, fit.Iterations), append(actions, fit.HessianActions)
	}
	for what, counts := range map[string][]int{"Newton steps": steps, "Hessian actions": actions} {
		t.Log(what, counts)
		if float64(slices.Max(counts)) > math.Max(float64(slices.Min(counts)+1), 1.3*float64(slices.Min(counts))) {
			t.Errorf("the %s %v are not flat", what, counts)
		}
	}
}

// Vector returns n numbers from −size to size, the same for the same seed.
func Vector(seed uint64, n int, size float64) []float64 {
	rng, v := rand.New(rand.NewPCG(seed, 1)), make([]float64, n)
	for i := range v {
		v[i] = size * (2*rng.Float64() - 1)
	}
	return v
}
