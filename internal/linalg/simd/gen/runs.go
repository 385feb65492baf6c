package main

import (
	"github.com/mmcloughlin/avo/build"
	"github.com/mmcloughlin/avo/operand"
	"github.com/mmcloughlin/avo/reg"
)

// eachRun walks over groups of four rows, and over the runs of each. It calls
// body with the run's four values and the four entries of x that they go with.
func eachRun(rows []reg.Register, before, after func(), body func(values, x operand.Mem)) {
	values, columns, start, x := param("values"), param("columns"), param("start"), param("x")
	repeat("group", param("groups"), func() {
		count, column := build.GP64(), build.GP64()
		build.MOVL(at(start, 4), count.As32())
		build.SUBL(at(start, 0), count.As32())
		before()
		repeat("run", count, func() {
			build.MOVLQSX(at(columns, 0), column)
			build.PREFETCHT1(at(values, valuesAhead))
			body(at(values, 0), indexed(x, column, 8, 0))
			add(4, columns)
			add(32, values)
		})
		after()
		add(4, start)
		for _, r := range rows {
			add(32, r)
		}
	})
	leave()
}

func runsCombine() {
	text("runsCombineAVX2", "func(dst, b, c, x, values *float64, columns, start *int32, groups int, "+
		"weights *[3]float64)")
	dst, b, c, weights := param("dst"), param("b"), param("c"), param("weights")
	for k := range 3 {
		build.VBROADCASTSD(at(weights, 8*k), y(4+k))
	}
	eachRun([]reg.Register{dst, b, c}, func() { zero(0) }, func() {
		build.VMULPD(y(4), y(0), y(0))
		build.VFMADD231PD(at(b, 0), y(5), y(0))
		build.VFMADD231PD(at(c, 0), y(6), y(0))
		build.VMOVUPD(y(0), at(dst, 0))
	}, func(values, x operand.Mem) {
		build.VMOVUPD(values, y(1))
		build.VFMADD231PD(x, y(1), y(0))
	})
}

func runsRelax() {
	text("runsRelaxAVX2", "func(dst, b, inverse, older, x, values *float64, columns, start *int32, groups int, "+
		"weights *[2]float64)")
	dst, b, inverse, older, weights := param("dst"), param("b"), param("inverse"), param("older"), param("weights")
	for k := range 2 {
		build.VBROADCASTSD(at(weights, 8*k), y(4+k))
	}
	eachRun([]reg.Register{dst, b, inverse, older}, func() { build.VMOVUPD(at(b, 0), y(0)) }, func() {
		build.VMULPD(at(inverse, 0), y(4), y(1))
		build.VMULPD(y(1), y(0), y(0))
		build.VFMADD231PD(at(older, 0), y(5), y(0))
		build.VMOVUPD(y(0), at(dst, 0))
	}, func(values, x operand.Mem) {
		build.VMOVUPD(values, y(1))
		build.VFNMADD231PD(x, y(1), y(0))
	})
}

func runsOuter() {
	text("runsOuterAVX2", "func(values, p, x *float64, columns, start *int32, groups int)")
	p := param("p")
	eachRun([]reg.Register{p}, func() { build.VMOVUPD(at(p, 0), y(0)) }, func() {}, func(values, x operand.Mem) {
		build.VMOVUPD(values, y(1))
		build.VFMADD231PD(x, y(0), y(1))
		build.VMOVUPD(y(1), values)
	})
}
