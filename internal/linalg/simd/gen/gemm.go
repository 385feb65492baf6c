package main

import (
	"fmt"

	"github.com/mmcloughlin/avo/build"
	"github.com/mmcloughlin/avo/operand"
	"github.com/mmcloughlin/avo/reg"
)

// From deep terms on, a sum is too long for the processor to look past it, so a
// tile asks for its part of C beforehand.
const deep, cacheLine = 24, 64

// gemm writes the product for a fixed number of columns. It walks down the rows
// in tiles of three vectors, which keep twelve sums in registers.
func gemm(s isa, columns int) {
	text(fmt.Sprintf("gemm%d%s", columns, s.name),
		"func(mode, m, k int, c *float64, ldc int, a *float64, lda int, b *float64, bj, bk int)")
	m, c, a := param("m"), param("c"), param("a")
	ldc, lda, bj, bk := stride("ldc"), stride("lda"), stride("bj"), stride("bk")
	column := func(base, step reg.Register, j, offset int) operand.Mem {
		switch j {
		case 0:
			return at(base, offset)
		case 3:
			third := build.GP64()
			build.LEAQ(indexed(base, step, 2, 0), third)
			return indexed(third, step, 1, offset)
		}
		return indexed(base, step, uint8(j), offset)
	}
	tile := func(s isa, vectors int) {
		name := fmt.Sprintf("rows%d", vectors*s.bytes/8)
		each := func(f func(i, j int, sum reg.VecPhysical)) {
			for j := range columns {
				for i := range vectors {
					f(i, j, s.v(3*j+i))
				}
			}
		}
		build.Label(name)
		build.CMPQ(m, operand.I8(vectors*s.bytes/8))
		build.JL(operand.LabelRef(name + "Done"))
		if vectors == 3 {
			// Four vectors go faster as two and two than as three and one.
			build.CMPQ(m, operand.I8(4*s.bytes/8))
			build.JE(operand.LabelRef(name + "Done"))
		}
		if vectors > 1 {
			build.CMPQ(param("k"), operand.I8(deep))
			build.JL(operand.LabelRef(name + "Shallow"))
			for j := range columns {
				for offset := 0; offset < vectors*s.bytes; offset += cacheLine {
					build.PREFETCHT0(column(c, ldc, j, offset))
				}
				build.PREFETCHT0(column(c, ldc, j, vectors*s.bytes-8))
			}
			build.Label(name + "Shallow")
		}
		each(func(i, j int, _ reg.VecPhysical) { zero(3*j + i) })
		pa, pb := clone(a), param("b")
		repeat(name+"Sum", param("k"), func() {
			for i := range vectors {
				build.VMOVUPD(at(pa, i*s.bytes), s.v(12+i))
			}
			each(func(i, j int, sum reg.VecPhysical) {
				if i == 0 {
					build.VBROADCASTSD(column(pb, bj, j, 0), s.v(15))
				}
				build.VFMADD231PD(s.v(15), s.v(12+i), sum)
			})
			build.ADDQ(lda, pa)
			build.ADDQ(bk, pb)
		})
		build.CMPQ(param("mode"), operand.I8(1))
		build.JL(operand.LabelRef(name + "Store"))
		build.JE(operand.LabelRef(name + "Add"))
		each(func(i, j int, sum reg.VecPhysical) {
			build.VMOVUPD(column(c, ldc, j, i*s.bytes), s.v(15))
			build.VSUBPD(sum, s.v(15), sum)
		})
		build.JMP(operand.LabelRef(name + "Store"))
		build.Label(name + "Add")
		each(func(i, j int, sum reg.VecPhysical) { build.VADDPD(column(c, ldc, j, i*s.bytes), sum, sum) })
		build.Label(name + "Store")
		each(func(i, j int, sum reg.VecPhysical) { build.VMOVUPD(sum, column(c, ldc, j, i*s.bytes)) })
		add(vectors*s.bytes, a)
		add(vectors*s.bytes, c)
		add(-vectors*s.bytes/8, m)
		build.JMP(operand.LabelRef(name))
		build.Label(name + "Done")
	}
	for vectors := 3; vectors >= 1; vectors-- {
		tile(s, vectors)
	}
	if s == avx512 {
		tile(avx2, 1)
	}
	leave()
}
