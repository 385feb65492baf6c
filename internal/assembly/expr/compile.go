package expr

import (
	"math"
	"slices"

	"github.com/pdefit/pdefit/internal/linalg/simd"
)

// Compiler turns expressions into programs over a batch of simd.Lanes cells. A
// value takes one row for each quadrature point, or one in all if it is constant
// on a cell.
type Compiler struct {
	// Points is the number of quadrature points.
	Points int
	// Varies reports whether a variable changes within a cell.
	Varies func(Var) bool
	// Fixed are the roles that stay the same over many runs. Costly operations on
	// them alone are left out of programs, and listed in Hoisted.
	Fixed   Roles
	Hoisted []*Node

	canonical map[*Node]*Node
	unique    map[Node]*Node
	number    map[*Node]int
}

// intern returns the one node that stands for all equal to n.
func (c *Compiler) intern(n *Node) *Node {
	if c.canonical == nil {
		c.canonical, c.unique, c.number = map[*Node]*Node{}, map[Node]*Node{}, map[*Node]int{}
	}
	if found, ok := c.canonical[n]; ok {
		return found
	}
	if n.is(opPow) && n.value != math.Trunc(n.value) {
		// The derivatives of a power then share one logarithm, and the rest is vector code.
		found := c.intern(Exp(Mul(Const(n.value), Log(n.args[0]))))
		c.canonical[n] = found
		return found
	}
	key := Node{}
	if n != nil {
		key = *n
	}
	for k := range key.arity() {
		key.args[k] = c.intern(key.args[k])
	}
	if (key.op == opAdd || key.op == opMul) && c.number[key.args[0]] > c.number[key.args[1]] {
		key.args[0], key.args[1] = key.args[1], key.args[0]
	}
	found := c.unique[key]
	if found == nil {
		found = &key
		c.unique[key], c.number[found], c.canonical[found] = found, len(c.number), found
	}
	c.canonical[n] = found
	return found
}

func (n *Node) arity() int {
	switch n.op {
	case opConst, opVar:
		return 0
	case opAdd, opSub, opMul, opDiv:
		return 2
	case opSelect:
		return 3
	case opCall:
		return 4
	}
	return 1
}

// Input is a value that must be put in memory before a program runs: a variable,
// or else entry Hoisted of the compiler's list.
type Input struct {
	Var     Var
	Hoisted int // −1 for a variable
	At      simd.Operand
}

// Program computes some expressions. It is safe for concurrent use.
type Program struct {
	Inputs  []Input
	Outputs []simd.Operand

	rows      int
	constants []constant
	stages    []stage
}

type constant struct {
	row   int
	value float64
}

// stage is vector code, followed by one operation in Go unless node is nil.
type stage struct {
	code      simd.Program
	node      *Node
	dst, rows int
	args      [4]simd.Operand
}

// NewMemory returns the scratch of one run at a time.
func (p *Program) NewMemory() []float64 {
	memory := make([]float64, max(p.rows, 1)*simd.Lanes)
	for _, c := range p.constants {
		Fill(memory, c.row, c.value)
	}
	return memory
}

// Fill sets a row of memory to a value.
func Fill(memory []float64, row int, value float64) {
	for i := range simd.Lanes {
		memory[row*simd.Lanes+i] = value
	}
}

// Run computes the outputs from the inputs. It may overwrite the inputs, except
// for those of the Uniform roles.
func (p *Program) Run(memory []float64) {
	for k := range p.stages {
		s := &p.stages[k]
		s.code.Run(memory)
		for q := range s.rows {
			dst := simd.Operand{Row: s.dst}.At(memory, q)
			a, b := s.args[0].At(memory, q), s.args[1].At(memory, q)
			c, d := s.args[2].At(memory, q), s.args[3].At(memory, q)
			for i := range dst {
				dst[i] = s.node.apply(a[i], b[i], c[i], d[i])
			}
		}
	}
}

// emitter holds the state of one compilation.
type emitter struct {
	*Compiler
	program *Program
	hoist   bool
	uses    map[*Node]int
	place   map[*Node]simd.Operand
	free    map[bool][]int // rows to use again, by whether they are Repeated
}

// Compile returns the program of the outputs. Without hoist it computes all itself.
func (c *Compiler) Compile(outputs []*Node, hoist bool) *Program {
	e := emitter{
		Compiler: c, program: &Program{stages: make([]stage, 1)}, hoist: hoist,
		uses: map[*Node]int{}, place: map[*Node]simd.Operand{}, free: map[bool][]int{},
	}
	roots := make([]*Node, len(outputs))
	for k, n := range outputs {
		roots[k] = c.intern(n)
		e.count(roots[k])
	}
	for _, n := range roots {
		e.program.Outputs = append(e.program.Outputs, e.emit(n))
	}
	return e.program
}

func (e *emitter) hoisted(n *Node) bool {
	return e.hoist && n.op >= opExp && n.op != opSelect && n.needs&^e.Fixed == 0
}

// varies reports whether n changes within a cell.
func (e *emitter) varies(n *Node) bool { return slices.ContainsFunc(Vars(n, ^Roles(0)), e.Varies) }

// count tallies the uses of each node, and places the inputs before any result.
func (e *emitter) count(n *Node) {
	e.uses[n]++
	if e.uses[n] > 1 {
		return
	}
	switch {
	case n.op == opConst:
		e.place[n] = e.constant(n.value)
		e.uses[n]++ // never given up
	case n.op == opVar || e.hoisted(n):
		input := Input{n.variable, -1, e.fresh(!e.varies(n))}
		if n.op != opVar {
			if !slices.Contains(e.Hoisted, n) {
				e.Hoisted = append(e.Hoisted, n)
			}
			input.Hoisted = slices.Index(e.Hoisted, n)
		} else if n.needs&Uniform != 0 {
			e.uses[n]++
		}
		e.place[n], e.program.Inputs = input.At, append(e.program.Inputs, input)
	default:
		for _, a := range n.args[:n.arity()] {
			e.count(a)
		}
	}
}

func (e *emitter) constant(value float64) simd.Operand {
	at := e.fresh(true)
	e.program.constants = append(e.program.constants, constant{at.Row, value})
	return at
}

// Rows returns the number of rows that a value takes.
func (c *Compiler) Rows(o simd.Operand) int {
	if o.Repeated {
		return 1
	}
	return c.Points
}

func (e *emitter) fresh(repeated bool) simd.Operand {
	at := simd.Operand{Row: e.program.rows, Repeated: repeated}
	e.program.rows += e.Rows(at)
	return at
}

var vectorOps = map[op]simd.Op{
	opNeg: simd.Mul, opAdd: simd.Add, opSub: simd.Sub, opMul: simd.Mul, opDiv: simd.Div,
	opSqrt: simd.Sqrt, opExp: simd.Exp,
}

func (e *emitter) emit(n *Node) simd.Operand {
	if at, ok := e.place[n]; ok {
		return at
	}
	operation, vector := vectorOps[n.op]
	args := n.args[:n.arity()]
	fuses := func(k int) bool {
		_, computed := e.place[args[k]]
		return args[k].op == opMul && e.uses[args[k]] == 1 && !computed
	}
	switch {
	case n.op == opSub && fuses(1):
		operation, args = simd.MulSub, []*Node{args[1].args[0], args[1].args[1], args[0]}
	case n.op == opAdd && fuses(1):
		operation, args = simd.MulAdd, []*Node{args[1].args[0], args[1].args[1], args[0]}
	case n.op == opAdd && fuses(0):
		operation, args = simd.MulAdd, []*Node{args[0].args[0], args[0].args[1], args[1]}
	}
	operands, repeated := make([]simd.Operand, len(args)), true
	for k, a := range slices.Backward(args) {
		operands[k] = e.emit(a)
		repeated = repeated && operands[k].Repeated
	}
	for k, a := range args {
		e.uses[a]--
		if e.uses[a] == 0 {
			e.free[operands[k].Repeated] = append(e.free[operands[k].Repeated], operands[k].Row)
		}
	}
	at := simd.Operand{Repeated: repeated}
	if free := e.free[repeated]; len(free) > 0 {
		at.Row, e.free[repeated] = free[len(free)-1], free[:len(free)-1]
	} else {
		at = e.fresh(repeated)
	}
	e.place[n] = at
	if n.op == opNeg {
		operands = append(operands, e.constant(-1))
	}
	last := &e.program.stages[len(e.program.stages)-1]
	if vector {
		last.code.Append(operation, at.Row, e.Rows(at), operands...)
		return at
	}
	last.node, last.dst, last.rows = n, at.Row, e.Rows(at)
	for k := range last.args {
		last.args[k] = operands[min(k, len(operands)-1)]
	}
	e.program.stages = append(e.program.stages, stage{})
	return at
}
