package subject

import (
	"fmt"
	"math"
	"path/filepath"
	"slices"

	"github.com/pdefit/pdefit/fem"
	"github.com/pdefit/pdefit/fem/voxel"
)

// Image is an image of a study, on its own grid. Only the box around its nonzero
// voxels is held. Beyond its edges it is 0.
type Image struct {
	extent voxel.Grid
	held   *voxel.Image
	// atEdge tells whether a nonzero voxel lies on an edge of the extent.
	atEdge bool
}

func newImage(file *voxel.Sparse) *Image {
	whole := BoxOf(file.Grid)
	nonzero := bounds(file.Grid, file.Voxels)
	if nonzero.Empty() {
		nonzero = Box{Hi: [3]int{1, 1, 1}}
	}
	// A border of zeros makes interpolation in the box that in the whole image.
	padded := nonzero.Padded([3]int{1, 1, 1})
	box := padded.Within(whole)
	held, err := file.Crop(box.Lo, box.Hi)
	if err != nil {
		panic(fmt.Errorf("subject: an image that was not checked: %w", err))
	}
	return &Image{extent: file.Grid, held: held, atEdge: box != padded}
}

// At interpolates the image at points.
func (im *Image) At(points []fem.Point) []float64 {
	values, err := im.held.At(points...)
	if err != nil {
		panic(fmt.Errorf("subject: an image that was not checked: %w", err))
	}
	for i, x := range values {
		if x != 0 && im.atEdge && !im.extent.Contains(points[i]) {
			values[i] = 0
		}
	}
	return values
}

// Nearest returns the value of the voxel that holds x.
func (im *Image) Nearest(x fem.Point) float64 {
	value := im.held.Data[im.held.Grid.Nearest(x)]
	if value != 0 && im.atEdge && !im.extent.Contains(x) {
		return 0
	}
	return value
}

// peak returns the largest value of the image in the subject's domain.
func (s *Subject) peak(im *Image) float64 {
	peak := 0.0
	for _, x := range s.inDomain(s.onGrid(im)).Values {
		peak = max(peak, x)
	}
	return peak
}

// onGrid interpolates an image at the voxels of the subject's grid.
func (s *Subject) onGrid(im *Image) Map {
	var m Map
	box := s.boxAround(im.held.Grid).Within(BoxOf(s.Grid))
	// A plane at a time bounds the memory.
	for k := box.Lo[2]; k < box.Hi[2]; k++ {
		plane := box
		plane.Lo[2], plane.Hi[2] = k, k+1
		voxels := slices.Collect(plane.Voxels(s.Grid))
		for n, x := range im.At(centres(s.Grid, voxels)) {
			if x != 0 {
				m.add(voxels[n], x)
			}
		}
	}
	return m
}

func centres(grid voxel.Grid, voxels []int) []fem.Point {
	points := make([]fem.Point, len(voxels))
	for n, v := range voxels {
		points[n] = grid.Center(v)
	}
	return points
}

// read reads an image of the study. One on the first scan's grid is cut to the
// study's slice; others stay whole, and are sampled on the slice's plane.
func (s *Subject) read(path string) (*voxel.Sparse, error) {
	file, err := voxel.ReadSparse(path)
	if err != nil {
		return nil, err
	}
	if s.fileGrid.Len() == 0 {
		s.fileGrid = file.Grid
	}
	s.checkPlacement(path, file.Grid)
	if s.Study.Slice == nil || !file.Grid.Same(s.fileGrid) {
		return file, nil
	}
	k, shape := *s.Study.Slice, file.Grid.Shape
	if shape[0] == 1 || shape[1] == 1 {
		return nil, fmt.Errorf("%s: with a shape of %v it is 2D already; remove \"slice\"", path, shape)
	}
	if k >= shape[2] {
		return nil, fmt.Errorf("%s has no slice %d; choose one from 0 to %d", path, k, shape[2]-1)
	}
	area := shape[0] * shape[1]
	first, _ := slices.BinarySearch(file.Voxels, k*area)
	end, _ := slices.BinarySearch(file.Voxels, (k+1)*area)
	file.Voxels, file.Values = file.Voxels[first:end], file.Values[first:end]
	for n := range file.Voxels {
		file.Voxels[n] -= k * area
	}
	file.Grid = file.Grid.Crop([3]int{0, 0, k}, [3]int{shape[0], shape[1], k + 1})
	return file, nil
}

// checkPlacement tells of an image whose header leaves its position in doubt. Images
// that state no position at all line up as long as all are on one grid.
func (s *Subject) checkPlacement(path string, grid voxel.Grid) {
	own, first := grid.Placement(), s.fileGrid.Placement()
	if own.Source == voxel.FromSpacing && first.Source == voxel.FromSpacing && grid.Same(s.fileGrid) {
		return
	}
	if first.Source == voxel.FromSpacing && !grid.Same(s.fileGrid) {
		s.Warnings.Add("%s: %s", filepath.Base(s.Study.Scans[0].File), first.Warning)
	}
	if own.Warning != "" {
		s.Warnings.Add("%s: %s", filepath.Base(path), own.Warning)
	}
}

// convert replaces each listed value of an image, NaN by way of 0, and drops the zeros.
func convert(file *voxel.Sparse, f func(voxel int, x float64) float64) {
	kept := 0
	for n, v := range file.Voxels {
		x := file.Values[n]
		if math.IsNaN(x) {
			x = 0
		}
		if x = f(v, x); x != 0 {
			file.Voxels[kept], file.Values[kept] = v, x
			kept++
		}
	}
	file.Voxels, file.Values = file.Voxels[:kept], file.Values[:kept]
}

// dust is the share of a mask's value, or of 1 if that is less, below which a voxel is
// the round-off of resampling. Single precision leaves 10⁻⁷ of values up to 10³.
const dust = 1e-3

// readMask reads an image whose nonzero voxels mark a region, and sets them to 1.
func (s *Subject) readMask(path string) (*voxel.Sparse, error) {
	mask, err := s.read(path)
	if err != nil {
		return nil, err
	}
	var lowest, highest float64
	for _, x := range mask.Values {
		if !math.IsNaN(x) {
			lowest, highest = min(lowest, x), max(highest, x)
		}
	}
	floor := dust * min(1, max(highest, -lowest))
	marks := func(x float64) bool { return math.Abs(x) > floor }
	// A spline overshoots on both sides of an edge, by less than the edge is high.
	rings := lowest < -floor && -lowest < highest/2
	if rings {
		marks = func(x float64) bool { return x > highest/2 }
	}
	name := filepath.Base(path)
	faint := slices.ContainsFunc(mask.Values, func(x float64) bool { return !marks(x) && !math.IsNaN(x) })
	switch {
	case faint && s.format1:
		s.Warnings.Add("This fit takes the faint values that resampling has left in %s for part of the mask. "+
			"A new fit, in an empty folder, leaves them out.", name)
		marks = func(x float64) bool { return x != 0 }
	case rings:
		s.Warnings.Add("%s has negative values, as after resampling by splines, so only its voxels above %.3g count. "+
			"Resample masks by nearest neighbour.", name, highest/2)
	}
	convert(mask, func(_ int, x float64) float64 {
		if !marks(x) {
			return 0
		}
		return 1
	})
	return mask, nil
}

// label returns the whole number that a voxel of a label map holds. NaN is 0.
func label(path string, x float64) (int, error) {
	if math.IsNaN(x) {
		return 0, nil
	}
	const slack = 0.01 // for labels that were stored with a scale factor
	if !(math.Abs(x-math.Round(x)) < slack && math.Abs(x) < math.MaxInt32) {
		return 0, fmt.Errorf("%s holds the value %g, so it is not a label map; "+
			"resample label maps by nearest neighbour", path, x)
	}
	return int(math.Round(x)), nil
}
