package form

import (
	"errors"
	"math"
	"math/rand/v2"

	"github.com/pdefit/pdefit/internal/assembly/expr"
)

// The kernels of a block.
const (
	residual = iota
	jacobian
	mass
	massTransposed
	tangent
	pull
	curvature
	jacobianProduct // only of a symmetric block
	kernelKinds
)

var (
	state   = expr.Of(expr.State)
	test    = expr.Of(expr.Test)
	unknown = expr.Of(expr.Parameter)
	rate    = expr.Of(expr.Rate)
)

// change is the seed of a derivative along a change of the state and the unknowns.
func change(v expr.Var) *expr.Node {
	v.Role = map[expr.Role]expr.Role{expr.State: expr.StateChange, expr.Parameter: expr.ParameterChange}[v.Role]
	return expr.Leaf(v)
}

// asState is the seed that puts a state in the place of its time derivative.
func asState(v expr.Var) *expr.Node {
	v.Role = expr.State
	return expr.Leaf(v)
}

// compileEquation derives the kernels from ℓ = pᵀ(M du/dt + F), where p is the
// test function. That of the Jacobian has to wait for the pattern.
func (p *Physics) compileEquation(b *block, integrand *expr.Node) error {
	for _, partial := range expr.Gradient(integrand, rate) {
		if partial.Derivative.Needs()&(state|unknown|rate|expr.Of(expr.Time)) != 0 {
			return errors.New("the factor of a time derivative depends on a state, an unknown or time; " +
				"divide the equation by it")
		}
	}
	switches := expr.Switches(integrand)
	if switches&rate != 0 {
		return errors.New("a condition depends on a time derivative; the form must be linear in Dt")
	}
	whole := b.onReference(integrand)
	storage := expr.Tangent(whole, rate, asState)
	f := expr.Substitute(whole, rate, func(expr.Var) *expr.Node { return nil })
	shifted := expr.Substitute(whole, rate, func(v expr.Var) *expr.Node {
		return expr.Mul(expr.Leaf(expr.Var{Role: expr.Shift}), asState(v))
	})
	residuals := expr.Gradient(shifted, test)
	var needs expr.Roles
	for _, r := range residuals {
		for _, d := range expr.Gradient(r.Derivative, state) {
			b.couplings = append(b.couplings, coupling{r.Var, d.Var, d.Derivative})
			needs |= d.Derivative.Needs()
		}
	}
	p.Shape.Linear = p.Shape.Linear && (needs|switches)&state == 0
	p.Shape.Autonomous = p.Shape.Autonomous && needs&expr.Of(expr.Time) == 0
	b.symmetric = symmetric(b.couplings)
	p.Shape.Symmetric = p.Shape.Symmetric && b.symmetric
	p.Dynamic = p.Dynamic || storage != nil

	along := expr.Add(expr.Tangent(f, unknown, change), expr.Tangent(storage, state, change))
	b.kernels = [kernelKinds]*kernel{
		residual:       b.vectorKernel(residuals, true),
		mass:           b.vectorKernel(expr.Gradient(storage, test), false),
		massTransposed: b.vectorKernel(expr.Gradient(storage, state), false),
		tangent:        b.vectorKernel(expr.Gradient(along, test), true),
		pull:           b.vectorKernel(append(expr.Gradient(f, unknown), expr.Gradient(storage, state)...), true),
		curvature:      b.vectorKernel(expr.Gradient(expr.Tangent(f, state|unknown, change), state|unknown), true),
	}
	if b.symmetric && p.spec.Experiments == 1 {
		b.kernels[jacobianProduct] = b.vectorKernel(expr.Gradient(shifted, state), true)
	}
	return nil
}

// compileReading derives the kernels from wᵀy(u, m), where w is the test function.
func compileReading(b *block, integrand *expr.Node) error {
	whole := b.onReference(integrand)
	along := expr.Tangent(whole, state|unknown, change)
	b.kernels = [kernelKinds]*kernel{
		residual:  b.vectorKernel(expr.Gradient(whole, test), true),
		tangent:   b.vectorKernel(expr.Gradient(along, test), true),
		pull:      b.vectorKernel(expr.Gradient(whole, state|unknown), true),
		curvature: b.vectorKernel(expr.Gradient(along, state|unknown), true),
	}
	return nil
}

// coupling is one entry of the integrand's second derivative.
type coupling struct {
	test, trial expr.Var
	value       *expr.Node
}

// symmetric tests, at a few arbitrary values, whether each coupling equals its
// mirror image to within its rounding error. In doubt it says no, which is only slower.
func symmetric(couplings []coupling) bool {
	const trials = 4
	type place struct {
		test, trial         *expr.Field
		testAxis, trialAxis int
	}
	index := map[place]int{}
	var roots []*expr.Node
	for k, c := range couplings {
		index[place{c.test.Field, c.trial.Field, c.test.Axis, c.trial.Axis}] = k
		roots = append(roots, c.value)
	}
	rng := rand.New(rand.NewPCG(1, 1))
	for range trials {
		values := map[expr.Var]float64{}
		probed := expr.Probe(roots, func(v expr.Var) float64 {
			if values[v] == 0 {
				values[v] = 0.1 + 0.8*rng.Float64()
			}
			return values[v]
		})
		for k, c := range couplings {
			var mirror expr.Rounded
			other, ok := index[place{c.trial.Field, c.test.Field, c.trial.Axis, c.test.Axis}]
			if ok {
				mirror = probed[other]
			}
			equal := math.Abs(probed[k].Value-mirror.Value) <= probed[k].Error+mirror.Error
			if !equal && !(ok && other == k) {
				return false
			}
		}
	}
	return true
}
