package fem

import (
	"errors"
	"fmt"
	"maps"
	"slices"

	"github.com/pdefit/pdefit/internal/compute/par"
)

// The kinds of [Mesh.Flaws].
var (
	// ErrSeam marks parts of a mesh that touch or overlap without being joined.
	ErrSeam = errors.New("the mesh is not joined up")
	// ErrEmptyRegion marks a region that has a name but no cell.
	ErrEmptyRegion = errors.New("the mesh names groups that hold no cell")
)

// Flaws returns what is legal in the mesh but seldom meant, each with its place
// and a remedy. It returns nil for a sound mesh.
//
// An [ErrSeam] reports parts that touch but share no vertices, hanging vertices
// among them, which makes a wall that nothing crosses. Another reports parts that
// overlap, where the domain counts twice. A crack that is cut on purpose is
// reported too, and parts that lie well apart are not.
//
// An [ErrEmptyRegion] reports the names of regions that no cell is tagged with.
//
// The check costs about as much as assembling a few matrices.
func (m *Mesh) Flaws() []error {
	var flaws []error
	const remedy = "make the parts share their nodes (in Gmsh: BooleanFragments or Coherence) and mesh again"
	touching, overlapping := m.findSeams()
	if len(touching) > 0 {
		flaws = append(flaws, fmt.Errorf("%w: at %d of its facets, such as near %.6g, parts touch but share no "+
			"nodes, so nothing can cross between them; %s",
			ErrSeam, len(touching), m.facetCenter(touching[0]), remedy))
	}
	if len(overlapping) > 0 {
		flaws = append(flaws, fmt.Errorf("%w: at %d of its facets, such as near %.6g, parts overlap, so that "+
			"a piece of the domain counts twice; %s",
			ErrSeam, len(overlapping), m.facetCenter(overlapping[0]), remedy))
	}
	if err := m.checkRegionNames(); err != nil {
		flaws = append(flaws, err)
	}
	return flaws
}

// seamGap is the widest gap that counts as touching, as a fraction of the way from
// a cell's center to its facet. It covers coordinates rounded to a few digits.
const seamGap = 0.05

// findSeams returns the facets at which another part of the mesh touches or
// overlaps. The number of cells that cover a point changes only across the
// boundary and across folds, so it is enough to look there.
func (m *Mesh) findSeams() (touching, overlapping []Facet) {
	boundary := m.boundary()
	touches, overlaps := make([]bool, len(boundary)), make([]bool, len(boundary))
	m.locator() // built once, outside the parallel loop
	par.Range(len(boundary), cellGrain/16, func(lo, hi int) {
		for i := lo; i < hi; i++ {
			f := boundary[i]
			x := m.facetCenter(f)
			step := scale(seamGap, sub(x, m.Center(f.Cell)))
			overlaps[i] = m.covered(sub(x, step), f.Cell)
			touches[i] = !overlaps[i] && m.covered(add(x, step), f.Cell)
		}
	})
	for i, f := range boundary {
		if touches[i] {
			touching = append(touching, f)
		} else if overlaps[i] {
			overlapping = append(overlapping, f)
		}
	}
	return touching, append(overlapping, m.findFolds()...)
}

// covered reports whether a cell other than skip holds x.
func (m *Mesh) covered(x Point, skip int) bool {
	const tolerance = 1e-9 // admits a point on the facet between two cells
	return slices.ContainsFunc(m.locator().near(x), func(c int32) bool {
		p, depth := m.depth(int(c), x)
		return int(c) != skip && depth > -tolerance && m.touches(int(c), p, x)
	})
}

// findFolds returns the facets whose two cells lie on the same side, as where a
// region was meshed twice within one outline. A curve or a surface has no sides.
func (m *Mesh) findFolds() (folds []Facet) {
	if m.curved() {
		return nil
	}
	folded := make([]uint8, m.NumCells()) // a bit for each facet
	m.around()
	par.Range(m.NumCells(), cellGrain, func(lo, hi int) {
		for c := lo; c < hi; c++ {
			for k := range m.shape.NumFacets() {
				other, ok := m.Neighbor(Facet{c, k})
				if !ok {
					continue
				}
				_, outward := m.FacetGeometry(Facet{c, k})
				if _, back := m.FacetGeometry(other); dot(outward, back) > 0 {
					folded[c] |= 1 << k
				}
			}
		}
	})
	return facetsOf(folded)
}

func (m *Mesh) checkRegionNames() error {
	used := m.Regions()
	var empty []string
	for _, tag := range slices.Sorted(maps.Keys(m.data.RegionNames)) {
		if _, found := slices.BinarySearch(used, tag); !found {
			empty = append(empty, m.data.RegionNames[tag])
		}
	}
	switch {
	case empty == nil:
		return nil
	case slices.Equal(used, []int{0}):
		return fmt.Errorf("%w: %q; every cell has the tag 0, so the mesh is one region; save it with its physical "+
			"tags (in Gmsh: as format 4.1, or without Mesh.SaveAll)", ErrEmptyRegion, empty)
	}
	return fmt.Errorf("%w: %q; tag their cells, or remove the names", ErrEmptyRegion, empty)
}
