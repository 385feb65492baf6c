package main

import (
	"fmt"
	"math"

	"github.com/mmcloughlin/avo/build"
	"github.com/mmcloughlin/avo/operand"
	"github.com/mmcloughlin/avo/reg"
)

// A bundle fills one AVX2 register. Wider ones would need more matrices than most
// problems have steps.
const bundleBytes, bundleShift = 32, 5

// arithmetic is the instructions of one precision.
type arithmetic struct {
	name                      string
	add, mul, div, deductFrom func(...operand.Op)
	sqrt                      func(...operand.Op)
	one                       uint64 // the bits of as many ones as fill 8 bytes
	magnitude                 uint64 // all of those bits but the signs
}

var (
	inDouble = arithmetic{
		"64", build.VADDPD, build.VMULPD, build.VDIVPD, build.VFNMADD231PD, build.VSQRTPD,
		math.Float64bits(1), math.MaxInt64,
	}
	inSingle = arithmetic{
		"32", build.VADDPS, build.VMULPS, build.VDIVPS, build.VFNMADD231PS, build.VSQRTPS,
		uint64(math.Float32bits(1)) * (1<<32 + 1), math.MaxInt32 * (1<<32 + 1),
	}
)

// bundleStride loads a count of bundles as a count of bytes.
func bundleStride(name string) reg.Register {
	r := param(name)
	build.SHLQ(operand.U8(bundleShift), r)
	return r
}

// bundleBy returns the address of the bundle that an index names.
func bundleBy(bundles reg.Register, index operand.Mem) operand.Mem {
	offset := build.GP64()
	build.MOVL(index, offset.As32())
	build.SHLQ(operand.U8(bundleShift), offset)
	return indexed(bundles, offset, 1, 0)
}

// fourRows returns the address of an entry in four rows that lie a stride apart.
func fourRows(stride reg.Register) func(base reg.Register, row, column int) operand.Mem {
	triple := build.GP64()
	build.LEAQ(indexed(stride, stride, 2, 0), triple)
	return func(base reg.Register, row, column int) operand.Mem {
		offset := column * bundleBytes
		return [...]operand.Mem{
			at(base, offset), indexed(base, stride, 1, offset), indexed(base, stride, 2, offset),
			indexed(base, triple, 1, offset),
		}[row]
	}
}

// broadcastBits fills register i with copies of 8 bytes.
func broadcastBits(bits uint64, i int) {
	r := build.GP64()
	build.MOVQ(operand.U64(bits), r)
	build.VMOVQ(r, y(i).AsX())
	build.VBROADCASTSD(y(i).AsX(), y(i))
}

// flushToZero makes subnormal numbers count as zero until the returned function is
// called. Fill-in decays to them in single precision, and many processors take a
// hundred times as long for each.
func (p arithmetic) flushToZero() (restore func()) {
	if p.name == inDouble.name {
		return func() {}
	}
	const flushResults, flushOperands = 1 << 15, 1 << 6 // bits of MXCSR
	saved, changed, control := build.AllocLocal(8), build.AllocLocal(8), build.GP32()
	build.VSTMXCSR(saved)
	build.MOVL(saved, control)
	build.ORL(operand.U32(flushResults|flushOperands), control)
	build.MOVL(control, changed)
	build.VLDMXCSR(changed)
	return func() { build.VLDMXCSR(saved) }
}

// deductProduct walks down the rows by threes, which keep twelve sums in registers. A wider
// register holds the sums of the even and of the odd terms, side by side.
func deductProduct(s isa, p arithmetic) {
	text("deductProduct"+p.name+s.name,
		"func(fromZero bool, m, k int, c *[4]float64, ldc int, a, b *[4]float64, ld int)")
	restore := p.flushToZero()
	m, c, a, ldc, ld := param("m"), param("c"), param("a"), bundleStride("ldc"), bundleStride("ld")
	inC, inFactor := fourRows(ldc), fourRows(ld)
	fromZero := build.Load(build.Param("fromZero"), build.GP8())
	for rows := 3; rows >= 1; rows-- {
		name := fmt.Sprintf("rows%d", rows)
		each := func(f func(i, j, sum int)) {
			for j := range 4 {
				for i := range rows {
					f(i, j, 3*j+i)
				}
			}
		}
		build.Label(name)
		build.CMPQ(m, operand.I8(rows))
		build.JL(operand.LabelRef(name + "Done"))
		each(func(_, _, sum int) { zero(sum) })
		build.TESTB(fromZero, fromZero)
		build.JNZ(operand.LabelRef(name + "Start"))
		each(func(i, j, sum int) { build.VMOVUPD(inC(c, i, j), y(sum)) })
		build.Label(name + "Start")
		pa, pb := clone(a), param("b")
		deduct := func(s isa) {
			for i := range rows {
				build.VMOVUPD(inFactor(pa, i, 0), s.v(12+i))
			}
			each(func(i, j, sum int) {
				if i == 0 {
					build.VMOVUPD(inFactor(pb, j, 0), s.v(15))
				}
				p.deductFrom(s.v(15), s.v(12+i), s.v(sum))
			})
			add(s.bytes, pa)
			add(s.bytes, pb)
		}
		terms := param("k")
		if s == avx512 {
			pairs := clone(terms)
			build.SHRQ(operand.U8(1), pairs)
			build.ANDQ(operand.U8(1), terms)
			repeat(name+"Pair", pairs, func() { deduct(avx512) })
			each(func(_, _, sum int) {
				build.VEXTRACTF64X4(operand.U8(1), s.v(sum), y(15))
				p.add(y(15), y(sum), y(sum))
			})
		}
		repeat(name+"Sum", terms, func() { deduct(avx2) })
		each(func(i, j, sum int) { build.VMOVUPD(y(sum), inC(c, i, j)) })
		build.LEAQ(inFactor(a, rows, 0), a)
		build.LEAQ(inC(c, rows, 0), c)
		add(-rows, m)
		build.JMP(operand.LabelRef(name))
		build.Label(name + "Done")
	}
	restore()
	leave()
}

// eliminateFour keeps the triangle in registers 0 to 9, with its diagonal inverted.
func eliminateFour(p arithmetic) {
	text("eliminateFour"+p.name, "func(a *[4]float64, ld, below int)")
	restore := p.flushToZero()
	a, ld := param("a"), bundleStride("ld")
	entry := fourRows(ld)
	l := func(i, j int) reg.VecPhysical { return y(i*(i+1)/2 + j) }
	one := y(15)
	broadcastBits(p.one, 15)
	for j := range 4 {
		for i := j; i < 4; i++ {
			build.VMOVUPD(entry(a, i, j), l(i, j))
			for k := range j {
				p.deductFrom(l(i, k), l(j, k), l(i, j))
			}
			if i > j {
				p.mul(l(j, j), l(i, j), l(i, j))
				continue
			}
			p.sqrt(l(j, j), l(j, j))
			p.div(l(j, j), one, l(j, j))
		}
	}
	row := build.GP64()
	build.LEAQ(indexed(a, ld, 4, 0), row)
	repeat("row", param("below"), func() {
		for j := range 4 {
			x := y(10 + j)
			build.VMOVUPD(at(row, j*bundleBytes), x)
			for k := range j {
				p.deductFrom(y(10+k), l(j, k), x)
			}
			p.mul(l(j, j), x, x)
			build.VMOVUPD(x, at(row, j*bundleBytes))
		}
		build.ADDQ(ld, row)
	})
	// Column j of the inverse needs only the later columns of the triangle.
	for j := range 4 {
		build.VMOVUPD(l(j, j), entry(a, j, j))
		for i := j + 1; i < 4; i++ {
			zero(10)
			build.VMOVUPD(y(10), entry(a, j, i))
			for k := j; k < i; k++ {
				p.deductFrom(l(i, k), l(k, j), y(10))
			}
			p.mul(l(i, i), y(10), l(i, j))
			build.VMOVUPD(l(i, j), entry(a, i, j))
		}
	}
	restore()
	leave()
}

func extendAdd(p arithmetic) {
	text("extendAdd"+p.name,
		"func(dst *[4]float64, ldd int, src *[4]float64, lds int, places *int32, rows, columns, origin int)")
	dst, src, places := param("dst"), param("src"), param("places")
	ldd, lds, columns, origin := bundleStride("ldd"), bundleStride("lds"), param("columns"), param("origin")
	place, length := clone(places), build.GP64()
	build.XORQ(length, length)
	repeat("row", param("rows"), func() {
		to, shift := build.GP64(), clone(origin)
		build.MOVLQSX(at(place, 0), to)
		build.SUBQ(origin, to)
		build.IMULQ(ldd, to)
		build.SHLQ(operand.U8(bundleShift), shift)
		build.SUBQ(shift, to)
		build.ADDQ(dst, to)
		build.INCQ(length)
		build.CMPQ(length, columns)
		build.CMOVQGT(columns, length)
		k, from, column := build.GP64(), clone(src), build.GP64()
		build.XORQ(k, k)
		build.Label("entry")
		build.MOVL(indexed(places, k, 4, 0), column.As32())
		build.SHLQ(operand.U8(bundleShift), column)
		build.VMOVUPD(at(from, 0), y(0))
		p.add(indexed(to, column, 1, 0), y(0), y(0))
		build.VMOVUPD(y(0), indexed(to, column, 1, 0))
		add(bundleBytes, from)
		build.INCQ(k)
		build.CMPQ(k, length)
		build.JL(operand.LabelRef("entry"))
		build.ADDQ(lds, src)
		add(4, place)
	})
	leave()
}

// eachTileColumn runs body on the columns of each tile, from the top down. It gives the
// entries of the column's four rows, and its place in the tiles of each matrix.
func eachTileColumn(name string, to precision,
	body func(entry func(row int) operand.Mem, place func(matrix int) operand.Mem),
) {
	text(name, fmt.Sprintf("func(tiles *[8]*float%s, a *[4]float64, ld, groups int)", to.name))
	tiles, a, ld, offset := param("tiles"), param("a"), bundleStride("ld"), build.GP64()
	entry := fourRows(ld)
	build.XORQ(offset, offset)
	repeat("group", param("groups"), func() {
		for j := range 4 {
			body(func(row int) operand.Mem { return entry(a, row, j) }, func(matrix int) operand.Mem {
				base := build.GP64()
				build.MOVQ(at(tiles, 8*matrix), base)
				return indexed(base, offset, 1, 4*j*to.size)
			})
		}
		build.LEAQ(indexed(a, ld, 4, 0), a)
		add(16*to.size, offset)
	})
	leave()
}

// interleavePairs calls load to put each of four rows in a register. It leaves the low entries of
// each pair of rows, interleaved, in registers 2 and 3, and the high ones in 4 and 5.
func interleavePairs(load func(row int, to reg.VecPhysical), low, high func(...operand.Op)) {
	for pair := range 2 {
		load(2*pair, y(0))
		load(2*pair+1, y(1))
		low(y(1), y(0), y(2+pair))
		high(y(1), y(0), y(4+pair))
	}
}

// transposeSingle transposes each half of four registers as a 4×4 matrix. It calls load to put each
// row in a register, and store with each column in register 0. It uses registers 0 to 5.
func transposeSingle(load func(row int, to reg.VecPhysical), store func(column int)) {
	interleavePairs(load, build.VUNPCKLPS, build.VUNPCKHPS)
	for column := range 4 {
		interleave, first := build.VUNPCKLPD, 2+column&2
		if column%2 == 1 {
			interleave = build.VUNPCKHPD
		}
		interleave(y(first+1), y(first), y(0))
		store(column)
	}
}

// transposeDouble is transposeSingle for one 4×4 matrix in double precision.
func transposeDouble(load func(row int, to reg.VecPhysical), store func(column int)) {
	interleavePairs(load, build.VUNPCKLPD, build.VUNPCKHPD)
	const lowHalves, highHalves = 0x20, 0x31
	for column, halves := range [4]uint8{lowHalves, lowHalves, highHalves, highHalves} {
		first := 2 + 2*(column%2)
		build.VPERM2F128(operand.U8(halves), y(first+1), y(first), y(0))
		store(column)
	}
}

// unbundleSingle writes past the caches. Eight large factors do not fit them, and an ordinary store
// would first read what it overwrites.
func unbundleSingle(to precision) {
	eachTileColumn("unbundle32", to, func(entry, place func(int) operand.Mem) {
		transposeSingle(func(row int, to reg.VecPhysical) { build.VMOVUPS(entry(row), to) }, func(matrix int) {
			build.VMOVNTPS(reg.X0, place(matrix))
			build.VEXTRACTF128(operand.U8(1), y(0), reg.X0)
			build.VMOVNTPS(reg.X0, place(matrix+4))
		})
	})
}

func fence() {
	text("storeFence", "func()")
	build.SFENCE()
	build.RET()
}

func unbundleDouble(to precision) {
	eachTileColumn("unbundle64to"+to.name, to, func(entry, place func(int) operand.Mem) {
		transposeDouble(func(row int, to reg.VecPhysical) { build.VMOVUPD(entry(row), to) }, func(matrix int) {
			if to.size == 8 {
				build.VMOVUPD(y(0), place(matrix))
				return
			}
			build.VCVTPD2PSY(y(0), reg.X0)
			build.VMOVUPS(reg.X0, place(matrix))
		})
	})
}

// scatterBundles makes four bundles at a time, from four values of each matrix.
func scatterBundles(p arithmetic) {
	text("scatterBundles"+p.name, "func(dst *[4]float64, index *int32, src *float64, n int)")
	restore := p.flushToZero()
	dst, index, src, ld, groups := param("dst"), param("index"), param("src"), stride("n"), param("n")
	of, upper := fourRows(ld), build.GP64()
	build.SHRQ(operand.U8(2), groups)
	addTo := func(k int) {
		sum := bundleBy(dst, at(index, 4*k))
		p.add(sum, y(0), y(0))
		build.VMOVUPD(y(0), sum)
	}
	shared := y(8)
	repeat("group", groups, func() {
		build.PREFETCHT1(at(index, indexAhead))
		build.LEAQ(indexed(src, ld, 4, 0), upper)
		if p.name == inDouble.name {
			build.VMOVUPD(at(upper, 0), shared)
			transposeDouble(func(matrix int, to reg.VecPhysical) { build.VADDPD(of(src, matrix, 0), shared, to) }, addTo)
		} else {
			build.VMOVUPD(indexed(upper, ld, 4, 0), shared)
			transposeSingle(func(matrix int, to reg.VecPhysical) {
				build.VADDPD(of(src, matrix, 0), shared, y(6))
				build.VADDPD(of(upper, matrix, 0), shared, y(7))
				build.VCVTPD2PSY(y(6), reg.X6)
				build.VCVTPD2PSY(y(7), reg.X7)
				build.VINSERTF128(operand.U8(1), reg.X7, y(6), to)
			}, addTo)
		}
		add(16, index)
		add(32, src)
	})
	restore()
	leave()
}

// moveBundles asks for each source some moves before it needs it, since they lie all over a large array.
func moveBundles() {
	text("moveBundlesAVX2", "func(dst *[4]float64, target *int32, src *[4]float64, source *int32, n, lead int)")
	dst, target, src, source, lead := param("dst"), param("target"), param("src"), param("source"), param("lead")
	repeat("move", param("n"), func() {
		build.PREFETCHT1(bundleBy(src, indexed(source, lead, 4, 0)))
		build.VMOVUPD(bundleBy(src, at(source, 0)), y(0))
		build.VMOVUPD(y(0), bundleBy(dst, at(target, 0)))
		add(4, source)
		add(4, target)
	})
	leave()
}

func totals(p arithmetic) {
	text("totals"+p.name, "func(sums, sizes, bundles *[4]float64, index *int32, n int)")
	bundles, index := param("bundles"), param("index")
	sums, sizes, entry, magnitude := y(0), y(1), y(2), y(3)
	zero(0)
	zero(1)
	broadcastBits(p.magnitude, 3)
	repeat("entry", param("n"), func() {
		build.VMOVUPD(bundleBy(bundles, at(index, 0)), entry)
		p.add(entry, sums, sums)
		build.VANDPD(magnitude, entry, entry)
		p.add(entry, sizes, sizes)
		add(4, index)
	})
	build.VMOVUPD(sums, at(param("sums"), 0))
	build.VMOVUPD(sizes, at(param("sizes"), 0))
	leave()
}

func bundles() {
	for _, p := range []arithmetic{inDouble, inSingle} {
		deductProduct(avx2, p)
		deductProduct(avx512, p)
		eliminateFour(p)
		extendAdd(p)
		scatterBundles(p)
		totals(p)
	}
	moveBundles()
	unbundleSingle(single)
	unbundleDouble(single)
	unbundleDouble(double)
}
