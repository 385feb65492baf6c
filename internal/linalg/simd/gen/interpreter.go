package main

import (
	"math"

	"github.com/mmcloughlin/avo/build"
	"github.com/mmcloughlin/avo/operand"
)

// rowBytes is the size of simd.Lanes values.
const rowBytes = 32 * 8

// interpreter writes the loop over a program. An instruction is nine int32
// values: the operation, the rows, then four offsets and three strides in bytes.
func interpreter(s isa) {
	constants := expConstants(s)
	text("run"+s.name, "func(memory *float64, code *int32, n int)")
	memory, code := param("memory"), param("code")
	repeat("instruction", param("n"), func() {
		var f [9]operand.Op
		for i := range f {
			f[i] = build.GP64()
		}
		dst, a, b, c, rows := build.GP64(), build.GP64(), build.GP64(), build.GP64(), build.GP64()
		f[1], f[2], f[3], f[4], f[5] = rows, dst, a, b, c
		for i := range f {
			build.MOVLQSX(at(code, 4*i), f[i])
		}
		for _, pointer := range f[2:6] {
			build.ADDQ(memory, pointer)
		}
		v := s.v
		binary := func(op func(...operand.Op)) func(int) { return func(o int) { op(at(b, o), v(0), v(0)) } }
		fused := func(op func(...operand.Op)) func(int) {
			return func(o int) {
				build.VMOVUPD(at(c, o), v(1))
				op(at(b, o), v(1), v(0))
			}
		}
		// In the order of simd.Op. Each finds a in register 0 and leaves dst there.
		for i, op := range []struct {
			name string
			emit func(offset int)
		}{
			{"mul", binary(build.VMULPD)},
			{"mulAdd", fused(build.VFMADD132PD)},
			{"mulSub", fused(build.VFNMADD132PD)},
			{"add", binary(build.VADDPD)},
			{"sub", binary(build.VSUBPD)},
			{"div", binary(build.VDIVPD)},
			{"sqrt", func(int) { build.VSQRTPD(v(0), v(0)) }},
			{"exp", func(int) { exp(s, constants) }},
		} {
			build.CMPQ(f[0], operand.I8(i))
			build.JNE(operand.LabelRef(op.name + "Skip"))
			repeat(op.name, rows, func() {
				for o := 0; o < rowBytes; o += s.bytes {
					build.VMOVUPD(at(a, o), v(0))
					op.emit(o)
					build.VMOVUPD(v(0), at(dst, o))
				}
				add(rowBytes, dst)
				build.ADDQ(f[6], a)
				build.ADDQ(f[7], b)
				build.ADDQ(f[8], c)
			})
			build.JMP(operand.LabelRef("next"))
			build.Label(op.name + "Skip")
		}
		build.Label("next")
		add(36, code)
	})
	leave()
}

// The entries of the table of constants, each one vector wide.
const (
	lowest = iota
	highest
	log2e
	shifter
	ln2High
	ln2Low
	half
	taylor // 1/0! to 1/13!
)

func expConstants(s isa) func(entry int) operand.Mem {
	// Adding the shifter rounds to an integer k, and leaves k+1023 in the low bits.
	values := []float64{
		-746, 710, math.Log2E, 0x1.8p52 + 1023, 6.93147180369123816490e-01, 1.90821492927058770002e-10, 0.5,
	}
	for n, factorial := 0, 1.0; n <= 13; n++ {
		values = append(values, 1/factorial)
		factorial *= float64(n + 1)
	}
	table := build.GLOBL("exp"+s.name, build.RODATA|build.NOPTR)
	for i, x := range values {
		for o := 0; o < s.bytes; o += 8 {
			build.DATA(i*s.bytes+o, operand.U64(math.Float64bits(x)))
		}
	}
	return func(entry int) operand.Mem { return table.Offset(entry * s.bytes) }
}

// exp computes 2ᵏ·exp(r) with |r| ≤ ½ ln 2. It applies 2ᵏ in two halves, so that
// overflow and underflow come out right.
func exp(s isa, constant func(int) operand.Mem) {
	x, k, p, h, shift := s.v(0), s.v(1), s.v(2), s.v(3), s.v(4)
	// In this order of operands a NaN passes through.
	build.VMOVUPD(constant(lowest), p)
	build.VMAXPD(x, p, x)
	build.VMOVUPD(constant(highest), p)
	build.VMINPD(x, p, x)
	build.VMOVUPD(constant(shifter), shift)
	build.VMOVUPD(constant(log2e), k)
	build.VFMADD213PD(shift, x, k)
	build.VSUBPD(shift, k, k)
	build.VFNMADD231PD(constant(ln2High), k, x)
	build.VFNMADD231PD(constant(ln2Low), k, x)
	build.VMOVUPD(constant(taylor+13), p)
	for n := 12; n >= 0; n-- {
		build.VFMADD213PD(constant(taylor+n), x, p)
	}
	build.VMOVUPD(constant(half), h)
	build.VFMADD213PD(shift, k, h)
	build.VSUBPD(shift, h, x)
	build.VSUBPD(x, k, k)
	build.VADDPD(shift, k, k)
	build.VPSLLQ(operand.U8(52), h, h)
	build.VPSLLQ(operand.U8(52), k, k)
	build.VMULPD(h, p, p)
	build.VMULPD(k, p, x)
}
