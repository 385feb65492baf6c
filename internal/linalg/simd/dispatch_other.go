//go:build !amd64 || purego

package simd

func detect() instructionSet { return portable }

// gemmKernels holds none.
var gemmKernels [1][4]gemmKernel

var (
	run          = runPortable
	runsCombine  = runsCombinePortable
	runsOuter    = runsOuterPortable
	packDouble   = packPortable[float64]
	packSingle   = packPortable[float32]
	unpackDouble = unpackPortable[float64]
	unpackSingle = unpackPortable[float32]
	lowerDouble  = lowerPortable[float64]
	lowerSingle  = lowerPortable[float32]
	upperDouble  = upperPortable[float64]
	upperSingle  = upperPortable[float32]
)
