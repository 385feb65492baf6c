package main

import (
	"fmt"

	"github.com/mmcloughlin/avo/build"
	"github.com/mmcloughlin/avo/operand"
	"github.com/mmcloughlin/avo/reg"
)

// mix writes one pass of a simd.Mix. It takes as many vectors of each row at a time as
// leave registers for their sums.
func mix(s isa, width int) {
	text(fmt.Sprintf("mix%d%s", width, s.name), "func(dst, src *float64, sources *int32, weights *float64, count int)")
	vectors := 2
	if width <= 3 {
		vectors = 4
	}
	dst, src, pieces := param("dst"), param("src"), build.GP64()
	sum := func(j, i int) reg.VecPhysical { return s.v(j*vectors + i) }
	build.MOVQ(operand.U32(rowBytes/(vectors*s.bytes)), pieces)
	repeat("piece", pieces, func() {
		for j := range width * vectors {
			zero(j)
		}
		source, weight, offset := param("sources"), param("weights"), build.GP64()
		repeat("source", param("count"), func() {
			build.MOVL(at(source, 0), offset.As32())
			entry := func(i int) operand.Mem { return indexed(src, offset, 1, i*s.bytes) }
			if vectors == 2 {
				build.VMOVUPD(entry(0), s.v(12))
				build.VMOVUPD(entry(1), s.v(13))
				for j := range width {
					build.VBROADCASTSD(at(weight, 8*j), s.v(15))
					build.VFMADD231PD(s.v(15), s.v(12), sum(j, 0))
					build.VFMADD231PD(s.v(15), s.v(13), sum(j, 1))
				}
			} else {
				for j := range width {
					build.VBROADCASTSD(at(weight, 8*j), s.v(12+j))
				}
				for i := range vectors {
					build.VMOVUPD(entry(i), s.v(15))
					for j := range width {
						build.VFMADD231PD(s.v(15), s.v(12+j), sum(j, i))
					}
				}
			}
			add(4, source)
			add(8*width, weight)
		})
		for j := range width {
			for i := range vectors {
				build.VMOVUPD(sum(j, i), at(dst, j*rowBytes+i*s.bytes))
			}
		}
		add(vectors*s.bytes, dst)
		add(vectors*s.bytes, src)
	})
	leave()
}
