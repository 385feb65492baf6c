package subject

import (
	"cmp"
	"fmt"
	"math"
	"path/filepath"
	"slices"

	"github.com/pdefit/pdefit/fem"
	"github.com/pdefit/pdefit/fem/voxel"
	"github.com/pdefit/pdefit/inverse/study/internal/spec"
)

// outside is the tissue of a voxel that is not in the domain.
const outside = -1

// readExtent finds how far the grid reaches and which of its voxels are in the domain,
// reads the tissues, and chooses the method.
func (s *Subject) readExtent(scans []*scanFile) error {
	if s.Study.Tissue != nil && s.Study.Tissue.File != "" {
		file, err := s.read(s.Study.Tissue.File)
		if err != nil {
			return err
		}
		convert(file, func(_ int, x float64) float64 { return x })
		s.labels = newImage(file)
	}
	if s.Study.Mesh != "" {
		return s.readMesh()
	}
	mask, err := s.markDomain(scans)
	if err != nil {
		return err
	}
	if s.Study.Method == "" {
		// Only the tissues that occur need a prior.
		trial := *s
		trial.tissueOf = slices.Clone(s.tissueOf)
		if err := trial.labelVoxels(); err != nil {
			return err
		}
		s.Study.Method = trial.defaultMethod()
		if s.Study.Method == spec.Adaptive {
			*s = trial
			return nil
		}
	}
	if s.Study.Method == spec.Classic && !s.fallBackToRegion(mask) {
		return s.meshMask(mask)
	}
	return s.labelVoxels()
}

// mayBeClassic reports whether the study is classic, or will be if its priors are complete.
func (s *Subject) mayBeClassic() bool {
	study := s.Study
	if study.Method != "" {
		return study.Method == spec.Classic
	}
	adaptiveKey := cmp.Or(study.SolverVoxel, study.ParameterSpacing, study.Margin, study.DiffusionStep)
	return study.NoiseStd != 0 && study.Step != 0 && adaptiveKey == 0
}

// defaultMethod is the classic one for a study that leaves nothing to choose, and has
// no key of the adaptive one.
func (s *Subject) defaultMethod() string {
	study := s.Study
	classic := s.mayBeClassic()
	for _, name := range s.Tissues.Names {
		prior := study.PriorOf(name)
		if study.Parameters == spec.Constant { // which have no use for a correlation length
			anyLength := spec.FieldPrior{CorrelationLength: 1}
			prior = prior.Or(spec.Prior{Diffusivity: anyLength, Growth: anyLength})
		}
		classic = classic && prior.Complete()
	}
	if classic {
		return spec.Classic
	}
	return spec.Adaptive
}

// fallBackToRegion turns a classic study whose whole domain cannot be meshed into an
// adaptive one that differs in nothing but the region. It reports whether it did.
func (s *Subject) fallBackToRegion(mask *voxel.Sparse) bool {
	voxels := s.Grid.Len()
	if mask != nil {
		voxels = len(mask.Voxels)
	}
	cells := voxels * cellsPerVoxel[s.Grid.Dim()]
	tooLarge := s.checkSize(cells) != nil
	if s.format1 || !tooLarge && !s.open {
		return false
	}
	if tooLarge {
		s.Warnings.Add("The whole domain would have %d cells, which is too many, so the model is solved "+
			"in a region around the tumor.", cells)
	}
	study, none := s.Study, &spec.Sensitivity{Given: true}
	study.Method = spec.Adaptive
	study.SolverVoxel, study.ParameterSpacing = s.FinestSpacing(), s.FinestSpacing()
	study.Misfit = cmp.Or(study.Misfit, spec.Values)
	study.DeathRate = cmp.Or(study.DeathRate, none)
	study.ScanWeight = cmp.Or(study.ScanWeight, new(0.0))
	if radio := study.Treatment.Radiotherapy; radio != nil {
		radio.Clearance = cmp.Or(radio.Clearance, none)
	}
	return true
}

// FinestSpacing returns the shortest edge of a voxel.
func (s *Subject) FinestSpacing() float64 {
	finest := math.Inf(1)
	for a, h := range s.Grid.Spacing() {
		if s.Grid.Shape[a] > 1 {
			finest = min(finest, h)
		}
	}
	return finest
}

// markDomain extends the grid over the mask, and marks the voxels inside. It returns
// the mask, or nil if there is none.
func (s *Subject) markDomain(scans []*scanFile) (*voxel.Sparse, error) {
	if s.Study.Mask == "" {
		s.tissueOf = make([]int8, s.Grid.Len())
		s.pickProbes()
		if cropped := s.isCropped(scans); cropped && s.format1 {
			s.Warnings.Add("The scans are cropped to the tumor, and this fit ends at the edges of the first. " +
				"A new fit, in an empty folder, lets the tumor pass them.")
		} else if cropped {
			s.open = true
			s.extendGrid(s.roomToGrow(scans))
			s.tissueOf = make([]int8, s.Grid.Len())
		}
		return nil, nil
	}
	mask, err := s.readMask(s.Study.Mask)
	if err != nil {
		return nil, err
	}
	if len(mask.Voxels) == 0 {
		return nil, fmt.Errorf("%s: the mask is empty; mark the domain with nonzero voxels", s.Study.Mask)
	}
	if dim := mask.Grid.Dim(); dim != s.Grid.Dim() && (s.Study.Slice == nil || dim == 2) {
		return nil, s.dimensionError(dim)
	}
	s.markMask(mask)
	if s.Study.Slice != nil && mask.Grid.Dim() == 3 {
		mask = &voxel.Sparse{Grid: s.Grid, Voxels: s.domainVoxels()}
		mask.Values = slices.Repeat([]float64{1}, len(mask.Voxels))
	}
	s.pickProbes()
	if len(s.probes) == 0 {
		s.probes = centres(mask.Grid, mask.Voxels[:min(1, len(mask.Voxels))])
	}
	return mask, nil
}

func (s *Subject) markMask(mask *voxel.Sparse) {
	if mask.Grid.Same(s.Grid) {
		s.setDomain(mask.Voxels)
		return
	}
	box := bounds(mask.Grid, mask.Voxels)
	s.coverDomain(s.boxAround(mask.Grid.Crop(box.Lo, box.Hi)))
	im := newImage(mask)
	s.setDomain(nil)
	for v := range s.boxAround(im.held.Grid).Within(BoxOf(s.Grid)).Voxels(s.Grid) {
		if im.Nearest(s.Grid.Center(v)) != 0 {
			s.tissueOf[v] = 0
		}
	}
}

// coverDomain extends the grid over the box of a mask or a mesh that it meets.
func (s *Subject) coverDomain(box Box) {
	if !s.format1 && !box.Within(BoxOf(s.Grid)).Empty() {
		s.extendGrid(box)
	}
}

// setDomain makes the given voxels the domain, all of the first tissue.
func (s *Subject) setDomain(voxels []int) {
	s.tissueOf = slices.Repeat([]int8{outside}, s.Grid.Len())
	for _, v := range voxels {
		s.tissueOf[v] = 0
	}
}

func (s *Subject) domainVoxels() []int {
	var voxels []int
	for v, tissue := range s.tissueOf {
		if tissue != outside {
			voxels = append(voxels, v)
		}
	}
	return voxels
}

// Inside reports whether a voxel is in the domain.
func (s *Subject) Inside(voxel int) bool { return s.tissueOf[voxel] != outside }

// DomainSize returns the number of voxels in the domain.
func (s *Subject) DomainSize() int { return s.size }

func (s *Subject) countDomain() int {
	count := 0
	for _, tissue := range s.tissueOf {
		if tissue != outside {
			count++
		}
	}
	return count
}

func (s *Subject) contains(x fem.Point) bool {
	return s.Grid.Contains(x) && s.Inside(s.Grid.Nearest(x))
}

func (s *Subject) inDomain(m Map) Map {
	return m.Where(func(v int, _ float64) bool { return s.Inside(v) })
}

// maxProbes gives a share of the domain to within 1%.
const maxProbes = 20_000

// pickProbes spreads points over the domain, at which to see what an image covers.
func (s *Subject) pickProbes() {
	stride, count := 1+s.countDomain()/maxProbes, 0
	s.probes = nil
	for v, tissue := range s.tissueOf {
		if tissue == outside {
			continue
		}
		if count%stride == 0 {
			s.probes = append(s.probes, s.Grid.Center(v))
		}
		count++
	}
}

func (s *Subject) dimensionError(dim int) error {
	return fmt.Errorf("the domain of %s is %dD and %s is %dD; make them agree, with \"slice\" if the scans are 3D",
		cmp.Or(s.Study.Mesh, s.Study.Mask), dim, s.Study.Scans[0].File, s.Grid.Dim())
}

// coverage returns the share of the domain that an image covers. It refuses one that
// lies elsewhere.
func (s *Subject) coverage(path string, grid voxel.Grid) (float64, error) {
	if grid.Dim() < s.Grid.Dim() {
		return 0, fmt.Errorf("%s is one voxel thick, but the first scan is 3D; give 3D images throughout, "+
			"or choose a \"slice\"", path)
	}
	lo, hi := fem.Point{math.Inf(1), math.Inf(1), math.Inf(1)}, fem.Point{math.Inf(-1), math.Inf(-1), math.Inf(-1)}
	for _, x := range s.probes {
		for a := range x {
			lo[a], hi[a] = min(lo[a], x[a]), max(hi[a], x[a])
		}
	}
	covered := len(s.probes)
	if !holdsBox(grid, lo, hi) {
		for _, x := range s.probes {
			if !grid.Contains(x) {
				covered--
			}
		}
	}
	// A small image may lie between the probes.
	overlaps := covered > 0 || !s.open && s.contains(middle(grid))
	if thin := slices.Index(grid.Shape[:], 1); thin >= 0 {
		offset := math.Abs(grid.Index(middle(s.Grid))[thin]) // in slices
		distance := offset * grid.Spacing()[thin]
		if distance > math.Sqrt(float64(grid.Len())*grid.VoxelSize()) {
			overlaps = false
		} else if offset > 1 {
			s.Warnings.Add("%s lies %.3g mm from the plane of the first scan. It was projected onto that plane; "+
				"check that both show the same slice.", filepath.Base(path), distance)
		}
	}
	if !overlaps {
		return 0, fmt.Errorf("%s does not overlap the domain: it reaches from %.4g to %.4g mm, "+
			"and the domain from %.4g to %.4g; "+
			"register the images to one another, and check their units", path, grid.Center(0),
			grid.Center(grid.Len()-1), lo, hi)
	}
	return float64(covered) / float64(max(len(s.probes), 1)), nil
}

// holdsBox reports whether a grid contains all that lies between two points.
func holdsBox(grid voxel.Grid, lo, hi fem.Point) bool {
	ends := [2]fem.Point{lo, hi}
	for c := range 8 {
		if !grid.Contains(fem.Point{ends[c&1][0], ends[c>>1&1][1], ends[c>>2][2]}) {
			return false
		}
	}
	return true
}

func middle(grid voxel.Grid) fem.Point {
	return grid.World(grid.Shape[0]/2, grid.Shape[1]/2, grid.Shape[2]/2)
}
