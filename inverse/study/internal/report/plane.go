package report

import "math"

// plane is a slice of the grid as it is shown: cropped to a view, turned to the
// world's axes and thinned.
type plane struct {
	name          string // empty in 2D
	right, top    string // the sides of the subject to which those edges point; empty in 2D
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

// planes returns the one plane of a 2D grid, or the three through a view's centre.
func (d *Data) planes(f *frame, v view) (planes []*plane) {
	sides := [3]string{"R", "A", "S"}
	for _, cut := range []struct {
		name              string
		right, up, normal int
	}{{"Axial", 0, 1, 2}, {"Coronal", 0, 2, 1}, {"Sagittal", 1, 2, 0}} {
		p := d.cut(f, v, cut.right, cut.up)
		if f[cut.normal].size == 1 {
			return []*plane{p}
		}
		p.name, p.right, p.top = cut.name, sides[cut.right], sides[cut.up]
		planes = append(planes, p)
	}
	return planes
}

func (d *Data) cut(f *frame, v view, right, up int) *plane {
	w, h := v.hi[right]-v.lo[right], v.hi[up]-v.lo[up]
	p := &plane{nx: min(w, maxPixels), ny: min(h, maxPixels), width: 1, height: 1}
	if f[right].spacing > 0 && f[up].spacing > 0 {
		p.width, p.height = float64(w)*f[right].spacing, float64(h)*f[up].spacing
	}
	mask, at := make([]float32, p.nx*p.ny), v.centre
	whole := true
	for i := range mask {
		// Each pixel shows the voxel under its centre.
		column, row := i%p.nx, i/p.nx
		at[right] = v.lo[right] + (2*column+1)*w/(2*p.nx)
		at[up] = v.hi[up] - 1 - (2*row+1)*h/(2*p.ny)
		voxel := f.voxel(at)
		p.voxels, p.inside = append(p.voxels, voxel), append(p.inside, d.inside(voxel))
		if d.inside(voxel) {
			mask[i] = 1
		} else {
			whole = false
		}
	}
	if !whole {
		p.border = outline(mask, p.nx, p.ny, 0.5)
	}
	return p
}

func finite(x float64) bool { return !math.IsNaN(x) && !math.IsInf(x, 0) }
