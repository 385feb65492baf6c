package main

import (
	"math"

	"github.com/mmcloughlin/avo/build"
)

// topBits keeps 16 maxima, of the bits of the values without their signs.
func topBits() {
	text("topBitsAVX2", "func(tops *[16]uint64, v *float64, steps int)")
	const vectors = 4
	v, entry, larger, magnitude := param("v"), y(4), y(5), y(6)
	broadcastBits(math.MaxInt64, 6)
	for k := range vectors {
		zero(k)
	}
	repeat("step", param("steps"), func() {
		for k := range vectors {
			build.VPAND(at(v, 32*k), magnitude, entry)
			build.VPCMPGTQ(y(k), entry, larger)
			build.VBLENDVPD(larger, entry, y(k), y(k))
		}
		add(32*vectors, v)
	})
	tops := param("tops")
	for k := range vectors {
		build.VMOVUPD(y(k), at(tops, 32*k))
	}
	leave()
}
