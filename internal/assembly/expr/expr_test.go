package expr

import (
	"math"
	"math/rand/v2"
	"testing"

	"github.com/pdefit/pdefit/fem"
	"github.com/pdefit/pdefit/internal/linalg/simd"
	"gonum.org/v1/gonum/num/hyperdual"
)

type number = hyperdual.Number

// expression is one formula twice: as a graph, and as plain code on hyperdual numbers.
type expression struct {
	node *Node
	eval func(x []number) number
}

// The Axis of each variable is its index. The first three change within a cell.
var variables = []Var{
	{Role: State}, {Role: State, Axis: 1}, {Role: Parameter, Axis: 2}, {Role: Parameter, Axis: 3},
	{Role: State, Axis: 4}, {Role: Time, Axis: 5},
}

func varies(v Var) bool { return v.Axis < 3 }

func constantExpression(c float64) expression {
	return expression{Const(c), func([]number) number { return number{Real: c} }}
}

func (a expression) unary(op func(*Node) *Node, f func(number) number) expression {
	return expression{op(a.node), func(x []number) number { return f(a.eval(x)) }}
}

func (a expression) binary(op func(a, b *Node) *Node, f func(a, b number) number, b expression) expression {
	return expression{op(a.node, b.node), func(x []number) number { return f(a.eval(x), b.eval(x)) }}
}

// positive returns a² + ½, on which every function is smooth.
func (a expression) positive() expression {
	return a.binary(Mul, hyperdual.Mul, a).binary(Add, hyperdual.Add, constantExpression(0.5))
}

// At exactly 0, hyperdual's Sin and Tanh drop their argument's second derivative.
func sine(a number) number { return lift(a, math.Sin(a.Real), math.Cos(a.Real), -math.Sin(a.Real)) }

func tanh(a number) number {
	t := math.Tanh(a.Real)
	return lift(a, t, 1-t*t, -2*t*(1-t*t))
}

func lift(a number, f, first, second float64) number {
	return number{
		Real: f, E1mag: first * a.E1mag, E2mag: first * a.E2mag, E1E2mag: first*a.E1E2mag + second*a.E1mag*a.E2mag,
	}
}

func randomOperation(rng *rand.Rand, a, b, c expression) expression {
	switch rng.IntN(18) {
	case 0, 1, 2:
		return a.binary(Add, hyperdual.Add, b)
	case 3, 4:
		return a.binary(Sub, hyperdual.Sub, b)
	case 5, 6, 7, 8:
		return a.binary(Mul, hyperdual.Mul, b)
	case 9:
		return a.binary(Div, func(a, b number) number { return hyperdual.Mul(a, hyperdual.Inv(b)) }, b.positive())
	case 10:
		return a.unary(Neg, func(a number) number { return hyperdual.Scale(-1, a) })
	case 11:
		return a.positive().unary(Sqrt, hyperdual.Sqrt)
	case 12:
		return a.unary(Sin, sine).unary(Exp, hyperdual.Exp)
	case 13:
		return a.positive().unary(Log, hyperdual.Log)
	case 14:
		return a.unary(Cos, hyperdual.Cos)
	case 15:
		return a.unary(Tanh, tanh)
	case 16:
		p := []float64{-1.5, -1, 0, 0.3, 1, 2}[rng.IntN(6)]
		return a.positive().unary(func(a *Node) *Node { return Pow(a, p) },
			func(a number) number { return hyperdual.PowReal(a, p) })
	}
	// The offset keeps round-off from choosing the branch.
	a = a.binary(Sub, hyperdual.Sub, constantExpression(0.123))
	return expression{Select(a.node, b.node, c.node), func(x []number) number {
		if a.eval(x).Real > 0 {
			return b.eval(x)
		}
		return c.eval(x)
	}}
}

// randomGraph returns expressions that share their parts.
func randomGraph(rng *rand.Rand) []expression {
	all := []expression{constantExpression(0), constantExpression(1), constantExpression(-1), constantExpression(0.7)}
	for i, v := range variables {
		all = append(all, expression{Leaf(v), func(x []number) number { return x[i] }})
	}
	f := func(x fem.Point, t float64) float64 { return x[0] - 2*x[1] + x[2] + t*t }
	all = append(all, expression{Call(f, [3]*Node{Leaf(variables[5]), nil, Const(2)}, Leaf(variables[5])),
		func(x []number) number {
			return number{Real: f(fem.Point{x[5].Real, 0, 2}, x[5].Real)}
		}})
	pick := func() expression { return all[max(rng.IntN(len(all)), rng.IntN(len(all)))] }
	for range 5 + rng.IntN(25) {
		all = append(all, randomOperation(rng, pick(), pick(), pick()))
	}
	return all[len(all)-4:]
}

func input(v Var, q, lane int) float64 {
	if !varies(v) {
		q = 0
	}
	return math.Sin(float64(1 + 7*v.Axis + 3*q + 50*lane))
}

// execute runs a program twice in one memory, as the kernels do.
func execute(c *Compiler, p *Program) []float64 {
	var hoister *Program
	var cache []float64
	memory := p.NewMemory()
	for pass := range 2 {
		for _, in := range p.Inputs {
			if in.Hoisted >= 0 && hoister == nil {
				hoister = c.Compile(c.Hoisted, false)
				cache = execute(c, hoister)
			}
			for q := range c.Rows(in.At) {
				if row := in.At.At(memory, q); in.Hoisted >= 0 {
					*row = *hoister.Outputs[in.Hoisted].At(cache, q)
				} else if pass == 0 || in.Var.Role != Time {
					for lane := range row {
						row[lane] = input(in.Var, q, lane)
					}
				}
			}
		}
		p.Run(memory)
	}
	return memory
}

func TestCompiledValuesAndDerivativesMatchHyperdualNumbers(t *testing.T) {
	roles := Of(State, Parameter)
	for seed := range uint64(1500) {
		rng := rand.New(rand.NewPCG(seed, 0))
		graph := randomGraph(rng)
		var h, k [6]float64
		for i := range 5 {
			h[i], k[i] = rng.NormFloat64(), rng.NormFloat64()
		}
		reverse := func(n *Node) (sum *Node) {
			for _, p := range Gradient(n, roles) {
				sum = Add(sum, Mul(p.Derivative, Const(k[p.Var.Axis])))
			}
			return sum
		}
		var outputs []*Node
		for _, e := range graph {
			forward := Tangent(e.node, roles, func(v Var) *Node { return Const(h[v.Axis]) })
			outputs = append(outputs, Substitute(e.node, roles, Leaf), forward, reverse(e.node), reverse(forward))
		}
		c := &Compiler{Points: 3, Varies: varies, Fixed: Of(Parameter)}
		program := c.Compile(outputs, seed%2 == 0)
		memory := execute(c, program)
		for q := range c.Points {
			lane, x := rng.IntN(simd.Lanes), make([]number, len(variables))
			for i, v := range variables {
				x[i] = number{Real: input(v, q, lane), E1mag: h[i], E2mag: k[i]}
			}
			for i, e := range graph {
				w := e.eval(x)
				for j, want := range []float64{w.Real, w.E1mag, w.E2mag, w.E1E2mag} {
					got := program.Outputs[4*i+j].At(memory, q)[lane]
					if !(math.Abs(got-want) <= 1e-9*(1+math.Abs(want))) {
						t.Fatalf("seed %d: the %s is %v, want %v", seed,
							[]string{"value", "tangent", "gradient", "second derivative"}[j], got, want)
					}
				}
			}
		}
	}
}

func TestSubstitutingZeroMatchesEvaluatingAtZero(t *testing.T) {
	for seed := range uint64(500) {
		e := randomGraph(rand.New(rand.NewPCG(seed, 1)))[3]
		x := make([]number, len(variables))
		for i, v := range variables {
			if v.Role != State {
				x[i].Real = input(v, 0, 0)
			}
		}
		c := &Compiler{Points: 1, Varies: varies}
		program := c.Compile([]*Node{Substitute(e.node, Of(State), func(Var) *Node { return nil })}, false)
		got, want := program.Outputs[0].At(execute(c, program), 0)[0], e.eval(x).Real
		if !(math.Abs(got-want) <= 1e-10*(1+math.Abs(want))) {
			t.Fatalf("seed %d: got %v, want %v", seed, got, want)
		}
	}
}
