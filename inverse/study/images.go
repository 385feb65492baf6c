package study

import (
	"cmp"
	"fmt"
	"math"
	"slices"
	"strings"

	"github.com/pdefit/pdefit/fem"
	"github.com/pdefit/pdefit/fem/voxel"
	"github.com/pdefit/pdefit/inverse/study/internal/spec"
	"gonum.org/v1/gonum/floats"
)

// readImage reads an image with one frame.
func readImage(path string) (*voxel.Image, error) {
	im, err := voxel.Read(path)
	if err == nil && im.Frames > 1 {
		return nil, fmt.Errorf("%s has %d frames, and one is needed; save each frame as a file of its own", path, im.Frames)
	}
	return im, err
}

// takeSlice cuts the study's slice out of an image on the first scan's grid.
// Images on other grids stay whole, and are sampled on the slice's plane.
func (p *problem) takeSlice(im *voxel.Image) (*voxel.Image, error) {
	if p.config.Slice == nil || !im.Grid.Same(p.outputGrid) {
		return im, nil
	}
	if shape := im.Grid.Shape; shape[0] == 1 || shape[1] == 1 {
		return nil, fmt.Errorf("with a shape of %v it is 2D already; remove \"slice\"", shape)
	}
	return im.Slice(*p.config.Slice)
}

// read reads an image of the study.
func (p *problem) read(path string) (*voxel.Image, error) {
	im, err := readImage(path)
	if err != nil {
		return nil, err
	}
	return p.takeSlice(im)
}

func everyVoxel(grid voxel.Grid) []fem.Point {
	points := make([]fem.Point, grid.Len())
	for v := range points {
		points[v] = grid.Center(v)
	}
	return points
}

// sample interpolates an image at points, and counts those that it covers. The
// others get 0.
func sample(im *voxel.Image, points []fem.Point) (values []float64, covered int, err error) {
	if values, err = im.At(points...); err != nil {
		return nil, 0, err
	}
	for i, x := range points {
		if im.Grid.Contains(x) {
			covered++
		} else {
			values[i] = 0
		}
	}
	return values, covered, nil
}

// checkOverlap refuses an image that lies elsewhere than the domain.
func (p *problem) checkOverlap(path string, grid voxel.Grid, covered, of int) error {
	if grid.Dim() < p.grid.Dim() {
		return fmt.Errorf("%s is one voxel thick, but the first scan is 3D; give 3D images throughout, or choose a \"slice\"", path)
	}
	if thin := slices.Index(grid.Shape[:], 1); thin >= 0 {
		// How far the middle of the first scan lies from this image's plane.
		spacing := grid.Spacing()
		offset := math.Abs(grid.Index(p.grid.World(p.grid.Shape[0]/2, p.grid.Shape[1]/2, p.grid.Shape[2]/2))[thin])
		if offset*spacing[thin] > math.Sqrt(float64(grid.Len())*grid.VoxelSize()) {
			covered = 0
		} else if offset > 1 {
			p.warn("%s lies %.3g mm from the plane of the first scan. It was projected onto that plane; check that both show the same slice.", base(path), offset*spacing[thin])
		}
	}
	if covered == 0 {
		lo, hi := p.space.Mesh().Bounds()
		return fmt.Errorf("%s does not overlap the domain: it reaches from %.4g to %.4g mm, and the domain from %.4g to %.4g; register the images to one another, and check their units",
			path, grid.Center(0), grid.Center(grid.Len()-1), lo, hi)
	}
	if covered < of*9/10 {
		p.warn("%s covers only %.0f%% of the domain, and counts as 0 in the rest.", base(path), 100*float64(covered)/float64(of))
	}
	return nil
}

// scan is a scan as values of u.
type scan struct {
	spec.Scan
	nodal   []float64 // nil for a holdout
	voxels  []float64 // at the voxels of the domain
	whole   []float32 // on the whole grid, for the report
	outside float64   // the share of the tumor that the domain misses, if it matters
}

func (p *problem) loadScan(s spec.Scan, im *voxel.Image) (scan, error) {
	out := scan{Scan: s}
	nodal, covered, err := sample(im, p.nodes)
	if err = cmp.Or(err, p.checkOverlap(s.File, im.Grid, covered, len(nodal)), p.toFractions(s.File, im)); err != nil {
		return out, err
	}
	if !s.Holdout {
		out.nodal, _, _ = sample(im, p.nodes)
	}
	whole := im.Data
	if !im.Grid.Same(p.grid) {
		whole, _, _ = sample(im, everyVoxel(p.grid))
	}
	out.whole = narrowed(whole)
	for _, v := range p.raster.Voxels() {
		out.voxels = append(out.voxels, whole[v])
	}
	isTumor := func(u float64) bool { return u > p.config.Threshold }
	switch all, inside := floats.Count(isTumor, whole), floats.Count(isTumor, out.voxels); {
	case all == 0:
		p.warn("No voxel of %s is above the threshold of %g, so its volume is 0. Check the capacity and the threshold.", base(s.File), p.config.Threshold)
	case inside < all*98/100:
		out.outside = float64(all-inside) / float64(all)
	}
	return out, nil
}

func (p *problem) warnOutside() {
	var shares []string
	for _, s := range p.scans {
		if s.outside > 0 {
			shares = append(shares, fmt.Sprintf("%.0f%% on day %g", 100*s.outside, s.Day))
		}
	}
	if shares != nil {
		p.warn("Part of the tumor lies outside the domain, where the model cannot follow it: %s. Check the mask or the mesh.", strings.Join(shares, ", "))
	}
}

// toFractions turns the voxels of a scan into values of u.
func (p *problem) toFractions(path string, im *voxel.Image) error {
	if err := p.clearNaN(path, im); err != nil {
		return err
	}
	if labels := p.config.Segmentation; labels != nil {
		return p.mapLabels(path, im, labels)
	}
	capacity := p.config.Capacity
	if top := floats.Max(im.Data); top >= 10*capacity {
		return fmt.Errorf("%s reaches %.6g, ten times the capacity of %g or more; set \"capacity\" to the voxel value of solid tumor, or give a \"segmentation\"", path, top, capacity)
	}
	var before, after float64
	for v, x := range im.Data {
		x = max(x/capacity, 0)
		im.Data[v] = min(x, 1)
		before, after = before+x, after+im.Data[v]
	}
	if after < 0.9*before {
		p.warn("Clipping at the capacity of %g removes %.0f%% of the tumor in %s. The capacity may be too low; a label map needs \"segmentation\".", capacity, 100*(1-after/before), base(path))
	}
	return nil
}

// clearNaN sets NaN to 0 outside the domain, and refuses it inside.
func (p *problem) clearNaN(path string, im *voxel.Image) error {
	if !floats.HasNaN(im.Data) {
		return nil
	}
	raster, err := voxel.NewRaster(p.space, im.Grid)
	if err != nil {
		return err
	}
	for _, v := range raster.Voxels() {
		if math.IsNaN(im.Data[v]) {
			return fmt.Errorf("%s has NaN inside the domain, at %.4g mm; fill in those voxels, or give a mask that leaves them out", path, im.Grid.Center(v))
		}
	}
	for v, x := range im.Data {
		if math.IsNaN(x) {
			im.Data[v] = 0
		}
	}
	return nil
}

// label returns the whole number that a voxel of a label map holds. NaN is 0.
func label(path string, x float64) (int, error) {
	if math.IsNaN(x) {
		return 0, nil
	}
	if !(math.Abs(x-math.Round(x)) < 0.01 && math.Abs(x) < 1<<31) {
		return 0, fmt.Errorf("%s holds the value %g, so it is not a label map; resample label maps by nearest neighbour", path, x)
	}
	return int(math.Round(x)), nil
}

func (p *problem) mapLabels(path string, im *voxel.Image, values map[int]float64) error {
	for v, x := range im.Data {
		k, err := label(path, x)
		if err != nil {
			return err
		}
		u, listed := values[k]
		if !listed && k != 0 {
			return fmt.Errorf("%s holds the label %d, which \"segmentation\" does not list; give it a value, 0 if it is not tumor", path, k)
		}
		im.Data[v] = u
	}
	return nil
}

// nodalImage reads an image, maps its voxels, and interpolates it at the nodes.
func (p *problem) nodalImage(path string, convert func(float64) float64) ([]float64, error) {
	im, err := p.read(path)
	if err != nil {
		return nil, err
	}
	for v, x := range im.Data {
		if math.IsNaN(x) {
			x = 0
		}
		im.Data[v] = convert(x)
	}
	values, covered, err := sample(im, p.nodes)
	return values, cmp.Or(err, p.checkOverlap(path, im.Grid, covered, covered))
}

func narrowed(v []float64) []float32 {
	out := make([]float32, len(v))
	for i, x := range v {
		out[i] = float32(x)
	}
	return out
}
