package simd

import "math"

// Lanes is the length of a row, the unit that programs work on.
const Lanes = 32

const rowBytes = 8 * Lanes

// Op is an operation on the operands a, b and c.
type Op int32

// The operations, in the order that the generator follows.
const (
	Mul    Op = iota // a·b
	MulAdd           // c + a·b
	MulSub           // c − a·b
	Add              // a + b
	Sub              // a − b
	Div              // a / b
	Sqrt             // √a
	Exp              // exp(a)
)

// Operand is a run of rows in a program's memory, or one row used again and again.
type Operand struct {
	Row      int
	Repeated bool
}

// At returns the row that serves as row q of o.
func (o Operand) At(memory []float64, q int) *[Lanes]float64 {
	if o.Repeated {
		q = 0
	}
	return (*[Lanes]float64)(memory[(o.Row+q)*Lanes:])
}

// Program is a list of elementwise operations.
type Program struct {
	code []int32 // nine values an instruction, as the generator describes
	rows int     // the memory that it touches
}

// Append adds an instruction that writes the given number of rows from dst on.
func (p *Program) Append(op Op, dst, rows int, operands ...Operand) {
	in := [9]int32{int32(op), int32(rows), int32(dst * rowBytes)}
	p.rows = max(p.rows, dst+rows)
	for i, o := range operands {
		in[3+i] = int32(o.Row * rowBytes)
		if o.Repeated {
			p.rows = max(p.rows, o.Row+1)
		} else {
			in[6+i] = rowBytes
			p.rows = max(p.rows, o.Row+rows)
		}
	}
	p.code = append(p.code, in[:]...)
}

// Run carries out the program.
func (p *Program) Run(memory []float64) {
	if len(p.code) > 0 {
		run(memory[:p.rows*Lanes], p.code)
	}
}

func runPortable(memory []float64, code []int32) {
	for ; len(code) > 0; code = code[9:] {
		for q := range code[1] {
			row := func(offset, stride int32) *[Lanes]float64 { return (*[Lanes]float64)(memory[(offset+q*stride)/8:]) }
			runRow(Op(code[0]), row(code[2], rowBytes), row(code[3], code[6]), row(code[4], code[7]),
				row(code[5], code[8]))
		}
	}
}

func runRow(op Op, dst, a, b, c *[Lanes]float64) {
	switch op {
	case Mul:
		for i := range dst {
			dst[i] = a[i] * b[i]
		}
	case MulAdd:
		for i := range dst {
			dst[i] = c[i] + a[i]*b[i]
		}
	case MulSub:
		for i := range dst {
			dst[i] = c[i] - a[i]*b[i]
		}
	case Add:
		for i := range dst {
			dst[i] = a[i] + b[i]
		}
	case Sub:
		for i := range dst {
			dst[i] = a[i] - b[i]
		}
	case Div:
		for i := range dst {
			dst[i] = a[i] / b[i]
		}
	case Sqrt:
		for i := range dst {
			dst[i] = math.Sqrt(a[i])
		}
	case Exp:
		for i := range dst {
			dst[i] = math.Exp(a[i])
		}
	}
}
