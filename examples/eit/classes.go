package main

import (
	"cmp"
	"math"
	"slices"

	"github.com/pdefit/pdefit/fem"
)

// side is the number of pixels along the square around the tank.
const side = 256

// The classes of a pixel.
const (
	water = iota
	resistive
	conductive
)

// signOf is the sign of each class's contrast.
var signOf = [...]float64{water: 0, resistive: -1, conductive: 1}

const (
	// weakestObject is the lowest peak that is an object, as a fraction of the
	// highest. Lower ones are mostly the ringing around others.
	weakestObject = 0.5
	// leastContrast is the lowest peak that is an object in any case.
	leastContrast = 0.15
)

// outlineOf returns the contrast at which the outline of an object runs, as a fraction
// of its peak. A sharp image peaks at 1. A fainter one is also wider than its object.
func outlineOf(peak float64) float64 {
	const ofSharp, ofFaint = 0.6, 0.9
	return ofFaint + (ofSharp-ofFaint)*math.Abs(peak)
}

// pixelsOf returns the space of a value for each pixel, row by row from the bottom.
func pixelsOf(mesh *fem.Mesh) (*fem.Space, error) {
	c, r := circleOf(mesh)
	grid, err := fem.Grid(fem.Point{c[0] - r, c[1] - r}, fem.Point{c[0] + r, c[1] + r}, side, side)
	if err != nil {
		return nil, err
	}
	return fem.NewSpace(grid, fem.P0), nil
}

// sample returns the function u at each pixel, and NaN outside its mesh.
func sample(space *fem.Space, u []float64, pixels *fem.Space) []float64 {
	return pixels.Interpolate(func(x fem.Point) float64 {
		cell, reference, inside := space.Mesh().Find(x)
		if !inside {
			return math.NaN()
		}
		basis, _ := space.Basis(cell, reference)
		value := 0.0
		for k, node := range space.CellNodes(cell) {
			value += basis[k] * u[node]
		}
		return value
	})
}

// classify finds the objects in an image of the contrast, the strongest first. Each
// is outlined by its own peak, since one that is far from the electrodes looks faint.
func classify(contrast []float64) []int {
	var peaks []int
	for i, c := range contrast {
		if math.Abs(c) > leastContrast {
			peaks = append(peaks, i)
		}
	}
	strength := func(i int) float64 { return math.Abs(contrast[i]) }
	slices.SortStableFunc(peaks, func(a, b int) int { return cmp.Compare(strength(b), strength(a)) })

	classes, visitor := make([]int, len(contrast)), make([]int, len(contrast))
	for _, peak := range peaks {
		if strength(peak) < weakestObject*strength(peaks[0]) {
			break
		}
		if visitor[peak] != 0 {
			continue
		}
		class := conductive
		if contrast[peak] < 0 {
			class = resistive
		}
		if pixels, separate := flood(contrast, peak, visitor); separate {
			for _, i := range pixels {
				classes[i] = class
			}
		}
	}
	return classes
}

// flood returns the pixels around a peak that are within its outline, and marks them
// in visitor. If they reach those of an earlier peak, this one is only its flank.
func flood(contrast []float64, peak int, visitor []int) (pixels []int, separate bool) {
	mark, level := 1+peak, outlineOf(contrast[peak])
	pixels, separate, visitor[peak] = []int{peak}, true, mark
	for next := 0; next < len(pixels); next++ {
		row, column := pixels[next]/side, pixels[next]%side
		for _, at := range [][2]int{{row - 1, column}, {row + 1, column}, {row, column - 1}, {row, column + 1}} {
			i := at[0]*side + at[1]
			switch {
			case min(at[0], at[1]) < 0 || max(at[0], at[1]) >= side || !(contrast[i]/contrast[peak] > level):
			case visitor[i] == 0:
				pixels, visitor[i] = append(pixels, i), mark
			case visitor[i] != mark:
				separate = false
			}
		}
	}
	return pixels, separate
}
