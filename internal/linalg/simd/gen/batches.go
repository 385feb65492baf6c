package main

import (
	"github.com/mmcloughlin/avo/build"
	"github.com/mmcloughlin/avo/reg"
)

// These move the values of a batch of cells. Each reads a short piece of a long array, too short for the
// processor to see that the next batch will go on from there. So they ask for that, a few batches ahead.
const (
	lineBytes               = 64
	indicesPerLine          = lineBytes / 4
	valuesAhead, indexAhead = 4096, 2048 // bytes
)

func copyBatch() {
	text("copyBatchAVX2", "func(dst, src *float64, rows int)")
	dst, src := param("dst"), param("src")
	repeat("row", param("rows"), func() {
		for offset := 0; offset < rowBytes; offset += avx2.bytes {
			if offset%lineBytes == 0 {
				build.PREFETCHT1(at(src, valuesAhead+offset))
			}
			build.VMOVUPD(at(src, offset), y(0))
			build.VMOVUPD(y(0), at(dst, offset))
		}
		add(rowBytes, dst)
		add(rowBytes, src)
	})
	leave()
}

// eachLineOfIndex runs body on each cache line of an index, and moves on through as many values.
func eachLineOfIndex(values reg.Register, body func(index reg.Register)) {
	index := param("index")
	repeat("line", param("lines"), func() {
		build.PREFETCHT1(at(index, indexAhead))
		body(index)
		add(lineBytes, index)
		add(8*indicesPerLine, values)
	})
	leave()
}

func gatherBatch() {
	text("gatherBatchAVX2", "func(dst, src *float64, index *int32, lines int)")
	dst, src := param("dst"), param("src")
	eachLineOfIndex(dst, func(index reg.Register) {
		for k := 0; k < indicesPerLine; k += 4 {
			gatherFour(src, at(index, 4*k))
			build.VMOVUPD(y(8), at(dst, 8*k))
		}
	})
}

func scatterBatch() {
	text("scatterBatchAVX2", "func(dst *float64, n int, spill *float64, index *int32, src *float64, lines int)")
	dst, n, beyond, src := param("dst"), param("n"), param("spill"), param("src")
	build.SUBQ(stride("n"), beyond)
	eachLineOfIndex(src, func(index reg.Register) {
		for k := range indicesPerLine {
			i, base := build.GP64(), clone(dst)
			build.MOVL(at(index, 4*k), i.As32())
			build.CMPQ(i, n)
			build.CMOVQGE(beyond, base)
			build.VMOVSD(at(src, 8*k), reg.X0)
			build.VADDSD(indexed(base, i, 8, 0), reg.X0, reg.X0)
			build.VMOVSD(reg.X0, indexed(base, i, 8, 0))
		}
	})
}
