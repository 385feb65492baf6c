package subject

import (
	"fmt"
	"math"
	"path/filepath"
	"slices"

	"github.com/pdefit/pdefit/fem"
	"github.com/pdefit/pdefit/fem/voxel"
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
func (s *Subject) takeSlice(im *voxel.Image) (*voxel.Image, error) {
	if s.Study.Slice == nil || !im.Grid.Same(s.fileGrid) {
		return im, nil
	}
	if shape := im.Grid.Shape; shape[0] == 1 || shape[1] == 1 {
		return nil, fmt.Errorf("with a shape of %v it is 2D already; remove \"slice\"", shape)
	}
	return im.Slice(*s.Study.Slice)
}

// read reads an image of the study.
func (s *Subject) read(path string) (*voxel.Image, error) {
	im, err := readImage(path)
	if err != nil {
		return nil, err
	}
	return s.takeSlice(im)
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
func sample(im *voxel.Image, points []fem.Point) (values []float64, covered int) {
	values, err := im.At(points...)
	if err != nil {
		panic(fmt.Errorf("subject: an image that was not checked: %w", err))
	}
	for i, x := range points {
		if im.Grid.Contains(x) {
			covered++
		} else {
			values[i] = 0
		}
	}
	return values, covered
}

// checkOverlap refuses an image that lies elsewhere than the domain.
func (s *Subject) checkOverlap(path string, grid voxel.Grid, covered, of int) error {
	if grid.Dim() < s.Grid.Dim() {
		return fmt.Errorf("%s is one voxel thick, but the first scan is 3D; give 3D images throughout, or choose a \"slice\"", path)
	}
	if thin := slices.Index(grid.Shape[:], 1); thin >= 0 {
		// How far the middle of the first scan lies from this image's plane.
		spacing := grid.Spacing()
		offset := math.Abs(grid.Index(s.Grid.World(s.Grid.Shape[0]/2, s.Grid.Shape[1]/2, s.Grid.Shape[2]/2))[thin])
		if offset*spacing[thin] > math.Sqrt(float64(grid.Len())*grid.VoxelSize()) {
			covered = 0
		} else if offset > 1 {
			s.Warnings.Add("%s lies %.3g mm from the plane of the first scan. It was projected onto that plane; check that both show the same slice.", filepath.Base(path), offset*spacing[thin])
		}
	}
	if covered == 0 {
		lo, hi := s.Domain.Space.Mesh().Bounds()
		return fmt.Errorf("%s does not overlap the domain: it reaches from %.4g to %.4g mm, and the domain from %.4g to %.4g; register the images to one another, and check their units",
			path, grid.Center(0), grid.Center(grid.Len()-1), lo, hi)
	}
	if covered < of*9/10 {
		s.Warnings.Add("%s covers only %.0f%% of the domain, and counts as 0 in the rest.", filepath.Base(path), 100*float64(covered)/float64(of))
	}
	return nil
}

// readConverted reads an image, and converts the value of each voxel. NaN is 0.
func (s *Subject) readConverted(path string, convert func(float64) float64) (*voxel.Image, error) {
	im, err := s.read(path)
	if err != nil {
		return nil, err
	}
	for v, x := range im.Data {
		if math.IsNaN(x) {
			x = 0
		}
		im.Data[v] = convert(x)
	}
	_, covered := sample(im, s.Domain.nodes)
	return im, s.checkOverlap(path, im.Grid, covered, covered)
}
