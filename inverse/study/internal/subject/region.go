package subject

import (
	"fmt"
	"slices"
)

// Whole returns the mesh of the whole domain if every solve is on that, and else nil.
func (s *Subject) Whole() *Domain { return s.whole }

// Region returns the part of the domain that lies within a margin of the fitted scans'
// tumor, with nodes at about the given spacing. Separate lesions get separate parts. If the
// subject has a whole mesh, that is the only region.
func (s *Subject) Region(spacing, margin float64) (*Domain, error) {
	if s.whole != nil {
		return s.whole, nil
	}
	l, near := s.newLattice(s.Stride(spacing), s.seeds(roundOff), margin)
	holdsTumor := s.holdsTumor()
	usable := s.usableNodes(l, holdsTumor)
	chosen := make([]bool, len(near))
	for n := range chosen {
		chosen[n] = near[n] && usable[n]
	}
	build := s.meshRegion
	if s.OnVoxels() {
		build = s.boxRegion
	}
	d, err := build(l, chosen)
	if err != nil {
		return nil, err
	}
	d.Rim = l.rim(d, near, usable)
	if d.Quadratic() {
		return d, d.useRaster(s.Grid)
	}
	d.interpolation = l.toVoxels(holdsTumor)
	d.Voxels = d.interpolation.covered
	return d, nil
}

// meshRegion returns the mesh of the chosen nodes of a lattice.
func (s *Subject) meshRegion(l *Lattice, chosen []bool) (*Domain, error) {
	if err := s.checkNodes(chosen); err != nil {
		return nil, err
	}
	mesh, err := l.meshOf(chosen)
	if err != nil {
		return nil, fmt.Errorf("the domain around the tumor is too thin for the solver's voxel; "+
			"check the mask, or give a smaller \"solver_voxel\": %w", err)
	}
	if mesh, err = s.labelRegion(mesh); err != nil {
		return nil, err
	}
	l.setMesh(mesh)
	return s.newDomain(mesh, elements[s.Study.Element]), nil
}

// holdsTumor returns the test for a voxel that is in the domain, and is no lasting cavity.
func (s *Subject) holdsTumor() func(voxel int) bool {
	inCavity := s.lastingCavity()
	return func(v int) bool { return s.Inside(v) && (inCavity == nil || !inCavity(s.Grid.Center(v))) }
}

// usableNodes tells for each node of a lattice whether it can hold tumor. If there are
// barriers, so must all voxels up to halfway to the next nodes, or an edge could cross one.
func (s *Subject) usableNodes(l *Lattice, holdsTumor func(int) bool) []bool {
	var reach [3]int
	for a := 0; a < 3 && s.Tissues.Barriers != nil; a++ {
		reach[a] = l.stride[a] / 2
	}
	whole := BoxOf(s.Grid)
	usable := make([]bool, 0, l.box.Len())
	for node := range l.box.Indices() {
		at := l.voxelAt(node)
		ok := whole.Place(at) >= 0
		for v := range (Box{}).including(at).Padded(reach).Within(whole).Voxels(s.Grid) {
			ok = ok && holdsTumor(v)
		}
		usable = append(usable, ok)
	}
	return usable
}

// rim returns the nodes of a domain that lie next to a usable node beyond the margin.
func (l *Lattice) rim(d *Domain, near, usable []bool) []int {
	var rim []int
	for i, x := range d.nodes {
		beyondMargin := func(at [3]int) bool {
			n := BoxOf(l.grid).Place(at)
			return n >= 0 && usable[n] && !near[n]
		}
		if next := neighbours(Index(l.grid, l.grid.Nearest(x))); slices.ContainsFunc(next[:], beyondMargin) {
			rim = append(rim, i)
		}
	}
	return rim
}

// TumorSize returns the volume of all voxels at which a fitted scan shows a lesion.
func (s *Subject) TumorSize() float64 { return float64(len(s.seeds(s.Trace()))) * s.Grid.VoxelSize() }
