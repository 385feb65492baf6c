package expr

import (
	"testing"

	"github.com/pdefit/pdefit/internal/linalg/simd"
	"gonum.org/v1/gonum/num/hyperdual"
)

// BenchmarkTumorCurvature times what a Hessian action needs at a quadrature point
// in 2D: the gradient, in u, ∇u, log D and log G, of the derivative of
// D∇u·∇p − Gu(1−u)p along one direction.
func BenchmarkTumorCurvature(b *testing.B) {
	b.Run("hyperdual", func(b *testing.B) {
		var x [5]number
		for i := range x {
			x[i] = number{Real: 0.1 * float64(i+1), E1mag: 0.3}
		}
		var curvature [5]float64
		for b.Loop() {
			for i := range x {
				x[i].E2mag = 1
				flux := hyperdual.Mul(hyperdual.Exp(x[3]),
					hyperdual.Add(hyperdual.Scale(0.2, x[1]), hyperdual.Scale(0.4, x[2])))
				growth := hyperdual.Mul(hyperdual.Exp(x[4]), hyperdual.Mul(x[0], hyperdual.Sub(number{Real: 1}, x[0])))
				curvature[i], x[i].E2mag = hyperdual.Sub(flux, hyperdual.Scale(0.6, growth)).E1E2mag, 0
			}
		}
		b.ReportMetric(float64(b.Elapsed())/float64(b.N), "ns/point")
	})
	b.Run("compiled", func(b *testing.B) {
		x := func(i int) *Node { return Leaf(Var{Role: State, Axis: i}) }
		p := func(i int) *Node { return Leaf(Var{Role: Test, Axis: i}) }
		flux := Mul(Exp(x(3)), Add(Mul(p(1), x(1)), Mul(p(2), x(2))))
		growth := Mul(Exp(x(4)), Mul(x(0), Sub(Const(1), x(0))))
		along := Tangent(Sub(flux, Mul(p(0), growth)), Of(State),
			func(v Var) *Node { return Leaf(Var{Role: StateChange, Axis: v.Axis}) })
		var outputs []*Node
		for _, partial := range Gradient(along, Of(State)) {
			outputs = append(outputs, partial.Derivative)
		}
		c := &Compiler{Points: 6, Varies: func(Var) bool { return true }}
		program := c.Compile(outputs, false)
		memory, values := program.NewMemory(), make([]float64, c.Points*simd.Lanes)
		for i := range values {
			values[i] = 0.3
		}
		for b.Loop() {
			for _, in := range program.Inputs {
				copy(memory[in.At.Row*simd.Lanes:], values)
			}
			program.Run(memory)
		}
		b.ReportMetric(float64(b.Elapsed())/float64(b.N*len(values)), "ns/point")
	})
}
