package subject

import (
	"fmt"
	"math"
	"path/filepath"
	"strings"

	"github.com/pdefit/pdefit/fem/voxel"
	"github.com/pdefit/pdefit/inverse/study/internal/spec"
	"gonum.org/v1/gonum/floats"
)

// Scan is a scan as values of u.
type Scan struct {
	spec.Scan
	// Image is on the scan's own grid.
	Image *voxel.Image
	// Everywhere is on the subject's grid, and Tumor is its part in the domain.
	Everywhere, Tumor Map
}

// readScans reads all scans but the first, which is given.
func (s *Subject) readScans(first *voxel.Image) error {
	for k, listed := range s.Study.Scans {
		im := first
		if k > 0 {
			var err error
			if im, err = s.read(listed.File); err != nil {
				return err
			}
		}
		scan, err := s.newScan(listed, im)
		if err != nil {
			return err
		}
		s.Scans = append(s.Scans, scan)
	}
	return nil
}

func (s *Subject) newScan(listed spec.Scan, im *voxel.Image) (Scan, error) {
	scan := Scan{Scan: listed, Image: im}
	_, covered := sample(im, s.Domain.nodes)
	if err := s.checkOverlap(listed.File, im.Grid, covered, len(s.Domain.nodes)); err != nil {
		return scan, err
	}
	if err := s.toFractions(listed.File, im); err != nil {
		return scan, err
	}
	onGrid := im.Data
	if !im.Grid.Same(s.Grid) {
		onGrid, _ = sample(im, everyVoxel(s.Grid))
	}
	for v, u := range onGrid {
		if u != 0 {
			scan.Everywhere.add(v, u)
		}
	}
	for _, v := range s.Domain.Voxels {
		if onGrid[v] != 0 {
			scan.Tumor.add(v, onGrid[v])
		}
	}
	if scan.Everywhere.Count(s.Study.Threshold) == 0 {
		s.Warnings.Add("No voxel of %s is above the threshold of %g, so its volume is 0. "+
			"Check the capacity and the threshold.", filepath.Base(listed.File), s.Study.Threshold)
	}
	return scan, nil
}

// warnOutside tells of scans with more than 2% of their tumor outside the domain.
func (s *Subject) warnOutside() {
	var shares []string
	for _, scan := range s.Scans {
		all, inside := scan.Everywhere.Count(s.Study.Threshold), scan.Tumor.Count(s.Study.Threshold)
		if inside < all*98/100 {
			shares = append(shares, fmt.Sprintf("%.0f%% on day %g", 100*float64(all-inside)/float64(all), scan.Day))
		}
	}
	if shares != nil {
		s.Warnings.Add("Part of the tumor lies outside the domain, where the model cannot follow it: %s. "+
			"Check the mask or the mesh.", strings.Join(shares, ", "))
	}
}

// toFractions turns the voxels of a scan into values of u.
func (s *Subject) toFractions(path string, im *voxel.Image) error {
	if err := s.clearNaN(path, im); err != nil {
		return err
	}
	if labels := s.Study.Segmentation; labels != nil {
		return s.mapLabels(path, im, labels)
	}
	capacity := s.Study.Capacity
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
		s.Warnings.Add("Clipping at the capacity of %g removes %.0f%% of the tumor in %s. The capacity may be too low; a label map needs \"segmentation\".", capacity, 100*(1-after/before), filepath.Base(path))
	}
	return nil
}

// clearNaN sets NaN to 0 outside the domain, and refuses it inside.
func (s *Subject) clearNaN(path string, im *voxel.Image) error {
	if !floats.HasNaN(im.Data) {
		return nil
	}
	raster, err := voxel.NewRaster(s.Domain.Space, im.Grid)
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

func (s *Subject) mapLabels(path string, im *voxel.Image, values map[int]float64) error {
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
