package main

import (
	"github.com/mmcloughlin/avo/build"
	"github.com/mmcloughlin/avo/operand"
	"github.com/mmcloughlin/avo/reg"
)

// precision is how the tiles of a factor are stored. Their kernels wait on
// memory, so AVX2 serves every processor.
type precision struct {
	name string
	size int
}

var double, single = precision{"64", 8}, precision{"32", 4}

// ahead is how many bytes in advance the sweeps ask for their tiles. That covers the
// delay of main memory while other programs load it too.
const ahead = 8192

var y = avx2.v

// load puts the four columns of the tile at t into registers 4 to 7.
func (p precision) load(t reg.Register, direction int) {
	for line := 0; line < 16*p.size; line += lineBytes {
		build.PREFETCHT0(at(t, direction*ahead+line))
	}
	for j := range 4 {
		if p.size == 8 {
			build.VMOVUPD(at(t, 32*j), y(4+j))
		} else {
			build.VCVTPS2PD(at(t, 16*j), y(4+j))
		}
	}
}

func pack(p precision) {
	text("pack"+p.name, "func(tiles *float"+p.name+", a *float64, lda, groups int)")
	t, a, lda := param("tiles"), param("a"), stride("lda")
	last := build.GP64()
	build.LEAQ(indexed(lda, lda, 2, 0), last)
	repeat("group", param("groups"), func() {
		for j, column := range []operand.Mem{at(a, 0), indexed(a, lda, 1, 0), indexed(a, lda, 2, 0),
			indexed(a, last, 1, 0)} {
			build.VMOVUPD(column, y(0))
			if p.size == 8 {
				build.VMOVUPD(y(0), at(t, 32*j))
			} else {
				build.VCVTPD2PSY(y(0), reg.X0)
				build.VMOVUPS(reg.X0, at(t, 16*j))
			}
		}
		add(32, a)
		add(16*p.size, t)
	})
	leave()
}

func unpack(p precision) {
	text("unpack"+p.name, "func(a *float64, lda int, tiles *float"+p.name+", groups int)")
	t, a, lda := param("tiles"), param("a"), stride("lda")
	last := build.GP64()
	build.LEAQ(indexed(lda, lda, 2, 0), last)
	repeat("group", param("groups"), func() {
		p.load(t, 1)
		columns := []operand.Mem{at(a, 0), indexed(a, lda, 1, 0), indexed(a, lda, 2, 0), indexed(a, last, 1, 0)}
		for j, column := range columns {
			build.VMOVUPD(y(4+j), column)
		}
		add(32, a)
		add(16*p.size, t)
	})
	leave()
}

// combine sets register 4 to the tile times the vector spread over 0 to 3.
func combine() {
	build.VMULPD(y(0), y(4), y(4))
	build.VMULPD(y(1), y(5), y(5))
	build.VFMADD231PD(y(2), y(6), y(4))
	build.VFMADD231PD(y(3), y(7), y(5))
	build.VADDPD(y(5), y(4), y(4))
}

// spread sets registers 0 to 3 to the four entries of another.
func spread(from int) {
	for j := range 4 {
		build.VPERMPD(operand.U8(j*0x55), y(from), y(j))
	}
}

// deductBelow takes the tiles from t on, times the vector spread over registers 0 to 3,
// from so many groups of x. It advances t.
func (p precision) deductBelow(x, t, groups reg.Register) {
	below := clone(x)
	repeat("group", clone(groups), func() {
		p.load(t, 1)
		combine()
		build.VMOVUPD(at(below, 0), y(8))
		build.VSUBPD(y(4), y(8), y(8))
		build.VMOVUPD(y(8), at(below, 0))
		add(32, below)
		add(16*p.size, t)
	})
}

func lower(p precision) {
	text("lower"+p.name, "func(x *float64, tiles *float"+p.name+", blocks, groups int)")
	x, t, groups := param("x"), param("tiles"), param("groups")
	repeat("block", param("blocks"), func() {
		p.load(t, 1)
		for j := range 4 {
			build.VBROADCASTSD(at(x, 8*j), y(j))
		}
		combine()
		build.VMOVUPD(y(4), at(x, 0))
		spread(4)
		add(32, x)
		add(16*p.size, t)
		build.DECQ(groups)
		p.deductBelow(x, t, groups)
	})
	leave()
}

// reduce sets lane j of register 0 to the sum of the lanes of register j. It uses register 4.
func reduce() {
	for _, j := range []int{0, 2} {
		build.VUNPCKHPD(y(j+1), y(j), y(4))
		build.VUNPCKLPD(y(j+1), y(j), y(j))
		build.VADDPD(y(4), y(j), y(j))
	}
	build.VPERM2F128(operand.U8(0x21), y(2), y(0), y(1))
	build.VBLENDPD(operand.U8(0xc), y(2), y(0), y(0))
	build.VADDPD(y(1), y(0), y(0))
}

// solveBlock does back substitution on one block of unknowns, and leaves them in register 0
// too. The groups below start at x with the last, and go on in a direction. It moves x past
// them, t down past the block's tiles, and counts the block among the groups below.
func (p precision) solveBlock(x reg.Register, direction int, t, below reg.Register, unknowns operand.Mem) {
	for j := range 4 {
		zero(j)
	}
	repeat("group", clone(below), func() {
		p.load(t, -1)
		build.VMOVUPD(at(x, 0), y(8))
		for j := range 4 {
			build.VFMADD231PD(y(8), y(4+j), y(j))
		}
		add(32*direction, x)
		add(-16*p.size, t)
	})
	reduce()
	build.VMOVUPD(unknowns, y(8))
	build.VSUBPD(y(0), y(8), y(8))
	p.load(t, -1)
	for j := range 4 {
		build.VMULPD(y(8), y(4+j), y(j))
	}
	reduce()
	build.VMOVUPD(y(0), unknowns)
	add(-16*p.size, t)
	build.INCQ(below)
}

// upper starts from the last group and the last tile, and reads memory downward.
func upper(p precision) {
	text("upper"+p.name, "func(lastX *float64, lastTile *float"+p.name+", blocks, below int)")
	last, t, below := param("lastX"), param("lastTile"), param("below")
	repeat("block", param("blocks"), func() {
		x := clone(last)
		p.solveBlock(x, -1, t, below, at(x, 0))
	})
	leave()
}
