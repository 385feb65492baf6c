package report

import (
	"math"
	"slices"
)

// plane is a slice of the grid as it is shown: cropped to the domain, turned to
// the world's axes and thinned.
type plane struct {
	name          string // empty in 2D
	nx, ny        int
	width, height float64 // in mm
	voxels        []int   // behind each pixel, row by row from the top left
	inside        []bool
	border        string // the domain's outline
}

// sample returns the pixels of an image.
func (p *plane) sample(image []float32) []float32 {
	pixels := make([]float32, len(p.voxels))
	for i, v := range p.voxels {
		pixels[i] = image[v]
	}
	return pixels
}

func (d *Data) inside(voxel int) bool { return len(d.Domain) == 0 || d.Domain[voxel] }

func (g Grid) flat() bool { return slices.Contains(g.Shape[:], 1) }

// axis is an index of the grid, run in the direction of a world axis.
type axis struct {
	size, start, stride int
	spacing             float64
}

// worldAxes returns the index that lies nearest to each world axis.
func (g Grid) worldAxes() (axes [3]axis) {
	order, best := [3]int{0, 1, 2}, 0.0
	for _, p := range [][3]int{{0, 1, 2}, {0, 2, 1}, {1, 0, 2}, {1, 2, 0}, {2, 0, 1}, {2, 1, 0}} {
		score := 0.0
		for w, a := range p {
			if v := g.Axes[a]; v[w] != 0 {
				score += v[w] * v[w] / (v[0]*v[0] + v[1]*v[1] + v[2]*v[2])
			}
		}
		if score > best {
			order, best = p, score
		}
	}
	strides := [3]int{1, g.Shape[0], g.Shape[0] * g.Shape[1]}
	for w, a := range order {
		axes[w] = axis{g.Shape[a], 0, strides[a], g.Spacing[a]}
		if g.Axes[a][w] < 0 {
			axes[w].start, axes[w].stride = (g.Shape[a]-1)*strides[a], -strides[a]
		}
	}
	return axes
}

func voxelAt(axes *[3]axis, at [3]int) int {
	return axes[0].start + axes[1].start + axes[2].start + at[0]*axes[0].stride + at[1]*axes[1].stride + at[2]*axes[2].stride
}

// visit calls f for each voxel from lo up to hi, which count along the world's axes.
func visit(axes *[3]axis, lo, hi [3]int, f func(at [3]int, voxel int)) {
	for z := lo[2]; z < hi[2]; z++ {
		for y := lo[1]; y < hi[1]; y++ {
			for x := lo[0]; x < hi[0]; x++ {
				f([3]int{x, y, z}, voxelAt(axes, [3]int{x, y, z}))
			}
		}
	}
}

// planes returns the one plane of a 2D grid, or three that cross in the tumor.
func (d *Data) planes(days []Day, threshold float32) []*plane {
	axes := d.Grid.worldAxes()
	size := [3]int{axes[0].size, axes[1].size, axes[2].size}
	lo, hi := size, [3]int{}
	visit(&axes, [3]int{}, size, func(at [3]int, voxel int) {
		if d.inside(voxel) {
			for w, i := range at {
				lo[w], hi[w] = min(lo[w], i), max(hi[w], i+1)
			}
		}
	})
	if hi[0] == 0 {
		lo, hi = [3]int{}, size
	}
	for w := range size {
		margin := 1 + (hi[w]-lo[w])/25
		lo[w], hi[w] = max(lo[w]-margin, 0), min(hi[w]+margin, size[w])
	}
	var centre [3]int
	if !d.Grid.flat() {
		centre = busiest(&axes, lo, hi, d.tumorWeight(days, threshold))
	}
	var planes []*plane
	for _, view := range []struct {
		name              string
		right, up, normal int
	}{{"Axial", 0, 1, 2}, {"Coronal", 0, 2, 1}, {"Sagittal", 1, 2, 0}} {
		p := d.cut(&axes, lo, hi, centre, view.right, view.up)
		if size[view.normal] == 1 {
			return []*plane{p}
		}
		p.name = view.name
		planes = append(planes, p)
	}
	return planes
}

func (d *Data) cut(axes *[3]axis, lo, hi, at [3]int, right, up int) *plane {
	w, h := hi[right]-lo[right], hi[up]-lo[up]
	p := &plane{nx: min(w, maxPixels), ny: min(h, maxPixels), width: 1, height: 1}
	if axes[right].spacing > 0 && axes[up].spacing > 0 {
		p.width, p.height = float64(w)*axes[right].spacing, float64(h)*axes[up].spacing
	}
	mask := make([]float32, p.nx*p.ny)
	for i := range mask {
		at[right] = lo[right] + (2*(i%p.nx)+1)*w/(2*p.nx)
		at[up] = hi[up] - 1 - (2*(i/p.nx)+1)*h/(2*p.ny)
		voxel := voxelAt(axes, at)
		p.voxels, p.inside = append(p.voxels, voxel), append(p.inside, d.inside(voxel))
		if d.inside(voxel) {
			mask[i] = 1
		}
	}
	p.border = outline(mask, p.nx, p.ny, 0.5)
	return p
}

// tumorWeight spreads an equal weight over each day's tumor, so that the small
// early ones are not missed.
func (d *Data) tumorWeight(days []Day, threshold float32) []float32 {
	weight := make([]float32, d.Grid.Shape[0]*d.Grid.Shape[1]*d.Grid.Shape[2])
	var tumor []int
	for _, day := range days {
		image := day.Scan
		if len(image) == 0 {
			image = day.Model
		}
		tumor = tumor[:0]
		for v, u := range image {
			if u > threshold && d.inside(v) {
				tumor = append(tumor, v)
			}
		}
		for _, v := range tumor {
			weight[v] += 1 / float32(len(tumor))
		}
	}
	return weight
}

// busiest returns a voxel of the tumor: along each axis in turn, the median of the
// weight that is left. Unlike a centroid, it never falls between two tumors.
func busiest(axes *[3]axis, lo, hi [3]int, weight []float32) [3]int {
	for w := 2; w >= 0; w-- {
		sums, total := make([]float64, axes[w].size), 0.0
		visit(axes, lo, hi, func(at [3]int, voxel int) {
			sums[at[w]] += float64(weight[voxel])
			total += float64(weight[voxel])
		})
		median := (lo[w] + hi[w]) / 2
		for i, left := 0, total/2*(1-1e-9); left > 0; i++ {
			median, left = i, left-sums[i]
		}
		lo[w], hi[w] = median, median+1
	}
	return lo
}

func finite(x float64) bool { return !math.IsNaN(x) && !math.IsInf(x, 0) }
