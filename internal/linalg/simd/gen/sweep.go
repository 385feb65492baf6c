package main

import (
	"github.com/mmcloughlin/avo/build"
	"github.com/mmcloughlin/avo/operand"
	"github.com/mmcloughlin/avo/reg"
)

// The sweeps are the substitutions of tiles.go for a run of panels, with the moves
// between panels. Most panels are so small that calls and copies would take as long as they do.

// indexedBy returns the address of the entry of a vector that an index names.
func indexedBy(vector reg.Register, index operand.Mem) operand.Mem {
	i := build.GP64()
	build.MOVL(index, i.As32())
	return indexed(vector, i, 8, 0)
}

// gatherFour sets register 8 to four entries of a vector. It uses register 9.
func gatherFour(vector reg.Register, index operand.Mem) {
	for half, r := range []reg.VecPhysical{reg.X8, reg.X9} {
		build.VMOVSD(indexedBy(vector, index.Offset(8*half)), r)
		build.VMOVHPD(indexedBy(vector, index.Offset(8*half+4)), r, r)
	}
	build.VINSERTF128(operand.U8(1), reg.X9, y(8), y(8))
}

func field(shape reg.Register, k int) reg.Register {
	r := build.GP64()
	build.MOVL(at(shape, 4*k), r.As32())
	return r
}

func forward(p precision) {
	text("forward"+p.name, "func(shapes *int32, n int, index *int32, tiles *float"+p.name+", own, y, b, x *float64)")
	shape, index, t, own := param("shapes"), param("index"), param("tiles"), param("own")
	const zeros = 15
	zero(zeros)
	repeat("panel", param("n"), func() {
		x, blocks, groups := param("x"), field(shape, 0), field(shape, 1)
		build.ADDQ(blocks, groups)
		repeat("block", blocks, func() {
			gatherFour(param("b"), at(index, 0))
			build.VADDPD(at(own, 0), y(8), y(8))
			build.VADDPD(at(x, 0), y(8), y(8))
			build.VMOVUPD(y(zeros), at(x, 0))
			spread(8)
			p.load(t, 1)
			combine()
			build.VMOVUPD(y(4), at(own, 0))
			spread(4)
			add(16, index)
			add(32, own)
			add(32, x)
			add(16*p.size, t)
			build.DECQ(groups)
			p.deductBelow(x, t, groups)
		})
		all := param("y")
		repeat("scatter", groups, func() {
			for k := range 4 {
				entry := indexedBy(all, at(index, 4*k))
				build.VMOVSD(at(x, 8*k), reg.X0)
				build.VADDSD(entry, reg.X0, reg.X0)
				build.VMOVSD(reg.X0, entry)
			}
			build.VMOVUPD(y(zeros), at(x, 0))
			add(16, index)
			add(32, x)
		})
		add(8, shape)
	})
	leave()
}

// backward starts from the last group of everything, and reads memory downward. Its
// scratch holds the groups of a panel from the last on.
func backward(p precision) {
	text("backward"+p.name,
		"func(lastShape *int32, n int, lastIndex *int32, lastTile *float"+p.name+", lastOwn, y, dst, x *float64)")
	shape, index, t, own := param("lastShape"), param("lastIndex"), param("lastTile"), param("lastOwn")
	repeat("panel", param("n"), func() {
		end, below, all := param("x"), field(shape, 1), param("y")
		repeat("gather", clone(below), func() {
			gatherFour(all, at(index, 0))
			build.VMOVUPD(y(8), at(end, 0))
			add(-16, index)
			add(32, end)
		})
		repeat("block", field(shape, 0), func() {
			p.solveBlock(param("x"), 1, t, below, at(own, 0))
			build.VMOVUPD(y(0), at(end, 0))
			dst := param("dst")
			build.VEXTRACTF128(operand.U8(1), y(0), reg.X1)
			for half, r := range []reg.VecPhysical{reg.X1, reg.X0} { // the padding first
				build.VMOVHPD(r, indexedBy(dst, at(index, 12-8*half)))
				build.VMOVSD(r, indexedBy(dst, at(index, 8-8*half)))
			}
			add(-16, index)
			add(-32, own)
			add(32, end)
		})
		add(-8, shape)
	})
	leave()
}
