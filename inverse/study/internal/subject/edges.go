package subject

import (
	"path/filepath"
	"slices"

	"github.com/pdefit/pdefit/fem"
	"github.com/pdefit/pdefit/fem/voxel"
)

// A scan says nothing of what lies beyond its edges. One that was cropped to its tumor
// is 0 there; a wide one whose field of view ends inside the tumor is unknown. This file
// tells the two apart, and finds how far the subject's grid must reach.

// faces has an entry for the low and the high end of each axis of a grid.
type faces [3][2]bool

// touched returns the faces of a scan's grid that have a voxel above a level. The thin
// axis of a plane has none.
func (scan *scanFile) touched(level float64) (f faces) {
	box, shape := scan.tumorBox(level), scan.u.Grid.Shape
	for a := range f {
		if shape[a] > 1 && !box.Empty() {
			f[a] = [2]bool{box.Lo[a] == 0, box.Hi[a] == shape[a]}
		}
	}
	return f
}

func (scan *scanFile) tumorBox(level float64) Box {
	return bounds(scan.u.Grid, Map{scan.u.Voxels, scan.u.Values}.Above(level).Voxels)
}

// allFaces returns every face that a grid has.
func allFaces(grid voxel.Grid) (f faces) {
	for a, n := range grid.Shape {
		f[a] = [2]bool{n > 1, n > 1}
	}
	return f
}

// fills reports whether a box takes up at least half of a grid along each axis.
func fills(box Box, grid voxel.Grid) bool {
	shape := box.Shape()
	return 2*shape[0] >= grid.Shape[0] && 2*shape[1] >= grid.Shape[1] && 2*shape[2] >= grid.Shape[2]
}

// tight reports whether a scan is cropped to its tumor with no margin.
func (s *Subject) tight(scan *scanFile) bool {
	return scan.touched(roundOff) == allFaces(scan.u.Grid) && fills(scan.tumorBox(s.Trace()), scan.u.Grid)
}

// unknownFaces returns the faces beyond which a scan is unknown: those that cut its tumor
// and, if it is wide, those beyond which another fitted scan shows a lesion.
func (s *Subject) unknownFaces(scan *scanFile, all []*scanFile) faces {
	isSegmentation := scan.u.Labels != nil // whose format crops it
	if isSegmentation || s.tight(scan) {
		return faces{}
	}
	f, grid := scan.touched(s.Trace()), scan.u.Grid
	if s.isSmall(scan) {
		return f
	}
	for _, other := range all {
		if other.Holdout || other.u.Grid.Same(grid) {
			continue
		}
		for _, v := range (Map{other.u.Voxels, other.u.Values}).Above(s.CoreLevel()).Voxels {
			for a, sides := range beyond(grid, other.u.Grid.Center(v)) {
				f[a] = [2]bool{f[a][0] || sides[0], f[a][1] || sides[1]}
			}
		}
	}
	return f
}

// isSmall reports whether a scan is little larger than its tumor.
func (s *Subject) isSmall(scan *scanFile) bool {
	return fills(scan.tumorBox(s.Trace()).Padded(cropMargin), scan.u.Grid)
}

// cropMargin, in voxels, is half of the most that tools commonly leave around a tumor.
var cropMargin = [3]int{5, 5, 5}

// beyond returns the faces of a grid past which a point lies.
func beyond(grid voxel.Grid, x fem.Point) (f faces) {
	const slack = 1e-3 // voxels, for positions stored in single precision
	for a, i := range grid.Index(x) {
		if n := float64(grid.Shape[a]); n > 1 {
			f[a] = [2]bool{i < -0.5-slack, i > n-0.5+slack}
		}
	}
	return f
}

// meets reports whether two sets of faces share one.
func (f faces) meets(other faces) bool {
	for a := range f {
		if f[a][0] && other[a][0] || f[a][1] && other[a][1] {
			return true
		}
	}
	return false
}

// isCropped reports whether the first scan's edges are merely those of a crop, so that
// with no mask the tumor may pass them. The fitted scans tell.
func (s *Subject) isCropped(all []*scanFile) bool {
	fitted := slices.DeleteFunc(slices.Clone(all), func(scan *scanFile) bool { return scan.Holdout })
	var tumor Box // of the scans on the first one's grid
	var severalGrids, reachPast, cut bool
	for _, scan := range fitted {
		if scan.u.Grid.Same(s.Grid) {
			tumor = tumor.Union(scan.tumorBox(s.Trace()))
		} else {
			severalGrids = true
			reachPast = reachPast || s.boxAround(scan.u.Grid).Union(BoxOf(s.Grid)) != BoxOf(s.Grid)
		}
		isTightLabelMap := s.Study.Segmentation != nil && s.tight(scan)
		cut = cut || scan.touched(roundOff) != faces{} && !isTightLabelMap
	}
	small := fills(tumor.Padded(cropMargin), s.Grid)
	if s.mayBeClassic() { // whose domain is the first scan's grid, unless that is surely a mistake
		return severalGrids && small && (reachPast || !cut)
	}
	if severalGrids {
		return reachPast || small && !cut
	}
	return fills(tumor, s.Grid) && !cut
}

// widestGrid bounds the voxels along an axis that an extended grid gains on each side,
// by dimension. In 3D that is a head at 1 mm, and the grid takes 30 MB.
var widestGrid = map[int]int{2: 1024, 3: 160}

// roomToGrow returns the box of all fitted scans, and three times their size around it.
func (s *Subject) roomToGrow(all []*scanFile) Box {
	box := BoxOf(s.Grid)
	for _, scan := range all {
		if !scan.Holdout {
			box = box.Union(s.boxAround(scan.u.Grid))
		}
	}
	size, spacing := 0.0, s.Grid.Spacing()
	for a, n := range box.Shape() {
		size = max(size, float64(n)*spacing[a])
	}
	pad := s.VoxelsIn(3 * size)
	for a, n := range box.Shape() {
		pad[a] = max(0, min(pad[a], widestGrid[s.Grid.Dim()]-n/2))
	}
	return box.Padded(pad)
}

// extendGrid continues the first scan's grid over a box, as far as memory allows.
func (s *Subject) extendGrid(box Box) {
	first := BoxOf(s.Grid)
	box = box.Union(first)
	for limit := 2 * widestGrid[s.Grid.Dim()]; box.Len() > max(first.Len(), voxel.MaxVoxels/2); limit /= 2 {
		box = box.Within(first.Padded([3]int{limit, limit, limit}))
	}
	if box == first {
		return
	}
	s.Grid = s.Grid.Crop(box.Lo, box.Hi)
	for a := range 3 {
		s.firstBox.Lo[a] -= box.Lo[a]
		s.firstBox.Hi[a] -= box.Lo[a]
	}
}

// warnUnseen tells of a scan whose field of view leaves out part of the domain, at the tumor.
func (s *Subject) warnUnseen(scan *Scan, isFirst bool) {
	name := filepath.Base(scan.File)
	switch {
	case s.format1:
		s.Warnings.Add("%s ends inside the tumor, and this fit takes what lies beyond for 0. "+
			"A new fit, in an empty folder, takes it for unknown.", name)
	case isFirst:
		s.Warnings.Add("The first scan, %s, ends inside the tumor. The model starts with no tumor beyond that edge, "+
			"so it will grow too fast there. Start from a scan that shows the whole tumor, or end the mask there.",
			name)
	default:
		s.Warnings.Add("%s ends inside the tumor. What lies beyond that edge is unknown, and is neither fitted "+
			"nor scored; its observed volume is only that of the part that it shows.", name)
	}
}
