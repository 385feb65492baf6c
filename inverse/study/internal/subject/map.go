package subject

import (
	"iter"
	"math"
	"slices"
)

// Map is a function on the voxels of a subject's grid. It is 0 at those that it
// does not list, so that its size follows the tumor and not the image.
type Map struct {
	// Voxels increase. Maps share them, so do not change them.
	Voxels []int
	Values []float64
}

// At returns the value at a voxel.
func (m Map) At(voxel int) float64 {
	if k, found := slices.BinarySearch(m.Voxels, voxel); found {
		return m.Values[k]
	}
	return 0
}

// Count returns the number of voxels above a level, which is not negative.
func (m Map) Count(level float64) int {
	count := 0
	for _, x := range m.Values {
		if x > level {
			count++
		}
	}
	return count
}

// Where returns the part of the map that keep accepts.
func (m Map) Where(keep func(voxel int, value float64) bool) Map {
	var part Map
	for k, voxel := range m.Voxels {
		if keep(voxel, m.Values[k]) {
			part.add(voxel, m.Values[k])
		}
	}
	return part
}

func (m *Map) add(voxel int, value float64) {
	m.Voxels = append(m.Voxels, voxel)
	m.Values = append(m.Values, value)
}

// Pairs visits each voxel that either map lists, in order, with both values.
func Pairs(a, b Map) iter.Seq2[int, [2]float64] {
	return func(yield func(int, [2]float64) bool) {
		for i, j := 0, 0; i < len(a.Voxels) || j < len(b.Voxels); {
			inA := j == len(b.Voxels) || i < len(a.Voxels) && a.Voxels[i] <= b.Voxels[j]
			inB := i == len(a.Voxels) || j < len(b.Voxels) && b.Voxels[j] <= a.Voxels[i]
			var voxel int
			var values [2]float64
			if inA {
				voxel, values[0] = a.Voxels[i], a.Values[i]
				i++
			}
			if inB {
				voxel, values[1] = b.Voxels[j], b.Values[j]
				j++
			}
			if !yield(voxel, values) {
				return
			}
		}
	}
}

// Dice returns the overlap 2|A∩B|/(|A|+|B|) of the voxels above a level (Dice,
// Ecology 26, 1945), or 1 if there are none.
func Dice(a, b Map, level float64) float64 {
	both := 0
	for _, values := range Pairs(a, b) {
		if values[0] > level && values[1] > level {
			both++
		}
	}
	total := a.Count(level) + b.Count(level)
	if total == 0 {
		return 1
	}
	return 2 * float64(both) / float64(total)
}

// Radius returns that of the disk or the ball with a volume.
func Radius(volume float64, dim int) float64 {
	if dim == 2 {
		return math.Sqrt(volume / math.Pi)
	}
	return math.Cbrt(0.75 * volume / math.Pi)
}
