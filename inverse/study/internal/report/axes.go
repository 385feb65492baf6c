package report

import (
	"math"
	"slices"
)

func (g Grid) flat() bool { return slices.Contains(g.Shape[:], 1) }

// axis is an index of the grid, run in the direction of a world axis.
type axis struct {
	size, start, stride int
	spacing             float64
	tilt                float64 // from the world axis, in degrees
}

// frame numbers the voxels of a grid toward the right, the front and the top,
// however they are stored.
type frame [3]axis

// box is the voxels of a frame from lo up to, but without, hi.
type box struct{ lo, hi [3]int }

// frame returns the index that lies nearest to each world axis.
func (g Grid) frame() *frame {
	// alignment is the squared cosine between index a and world axis w.
	alignment := func(a, w int) float64 {
		v := g.Axes[a]
		if v[w] == 0 {
			return 0
		}
		return v[w] * v[w] / (v[0]*v[0] + v[1]*v[1] + v[2]*v[2])
	}
	order, best := [3]int{0, 1, 2}, 0.0
	for _, p := range [][3]int{{0, 1, 2}, {0, 2, 1}, {1, 0, 2}, {1, 2, 0}, {2, 0, 1}, {2, 1, 0}} {
		if score := alignment(p[0], 0) + alignment(p[1], 1) + alignment(p[2], 2); score > best {
			order, best = p, score
		}
	}
	f, strides := new(frame), [3]int{1, g.Shape[0], g.Shape[0] * g.Shape[1]}
	for w, a := range order {
		f[w] = axis{size: g.Shape[a], stride: strides[a], spacing: g.Spacing[a]}
		if g.Axes[a][w] < 0 {
			f[w].start, f[w].stride = (g.Shape[a]-1)*strides[a], -strides[a]
		}
		if best > 0 {
			f[w].tilt = math.Acos(math.Sqrt(alignment(a, w))) * 180 / math.Pi
		}
	}
	return f
}

func (f *frame) whole() box { return box{hi: [3]int{f[0].size, f[1].size, f[2].size}} }

// voxel returns the place in an image of the voxel with the given indices.
func (f *frame) voxel(at [3]int) int {
	return f[0].start + f[1].start + f[2].start + at[0]*f[0].stride + at[1]*f[1].stride + at[2]*f[2].stride
}

// visit calls visit for each voxel of a box.
func (f *frame) visit(b box, visit func(at [3]int, voxel int)) {
	for z := b.lo[2]; z < b.hi[2]; z++ {
		for y := b.lo[1]; y < b.hi[1]; y++ {
			for x := b.lo[0]; x < b.hi[0]; x++ {
				at := [3]int{x, y, z}
				visit(at, f.voxel(at))
			}
		}
	}
}

// longestSide returns the length of a box in mm.
func (f *frame) longestSide(b box) (length float64) {
	for w, axis := range f {
		length = max(length, float64(b.hi[w]-b.lo[w])*axis.spacing)
	}
	return length
}

func (b *box) empty() bool { return b.hi[0] == 0 }

func (b *box) contains(at [3]int) bool {
	for w, i := range at {
		if i < b.lo[w] || i >= b.hi[w] {
			return false
		}
	}
	return true
}

// include grows the box, which may be the zero value, to hold a voxel.
func (b *box) include(at [3]int) {
	if b.empty() {
		b.lo = at
	}
	for w, i := range at {
		b.lo[w], b.hi[w] = min(b.lo[w], i), max(b.hi[w], i+1)
	}
}
