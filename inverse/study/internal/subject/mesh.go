package subject

import (
	"cmp"
	"fmt"
	"path/filepath"
	"slices"

	"github.com/pdefit/pdefit/fem"
	"github.com/pdefit/pdefit/fem/meshio"
	"github.com/pdefit/pdefit/fem/voxel"
	"github.com/pdefit/pdefit/internal/assembly/element"
	"github.com/pdefit/pdefit/internal/compute/machine"
	"github.com/pdefit/pdefit/internal/compute/par"
	"github.com/pdefit/pdefit/inverse/study/internal/spec"
	"gonum.org/v1/gonum/floats"
)

var elements = map[string]fem.Element{spec.P1: fem.P1, spec.P1Lumped: fem.P1Lumped, spec.P2: fem.P2}

// cellsPerVoxel counts the triangles or tetrahedra of a voxel, by dimension.
var cellsPerVoxel = map[int]int{2: 2, 3: 6}

// readMesh makes the study's mesh the whole domain.
func (s *Subject) readMesh() error {
	path := s.Study.Mesh
	mesh, err := meshio.Read(path)
	if err != nil {
		return err
	}
	if shape := mesh.Shape(); shape != fem.Triangle && shape != fem.Tetrahedron {
		return fmt.Errorf("%s has cells of the shape %v; a study needs triangles or tetrahedra, "+
			"so do not recombine them", path, shape)
	}
	if mesh.Dim() != s.Grid.Dim() {
		return s.dimensionError(mesh.Dim())
	}
	if err := s.checkUnits(mesh); err != nil {
		return err
	}
	vertices := make([]fem.Point, mesh.NumVertices())
	for v := range vertices {
		vertices[v] = mesh.Vertex(v)
	}
	s.coverDomain(s.boxOfPoints(vertices))
	var flaws []error
	err = par.Together(func() error { return s.useWhole(mesh) }, func() error { flaws = mesh.Flaws(); return nil })
	if err != nil {
		return err
	}
	for _, flaw := range flaws {
		s.Warnings.Add("%s: %v", filepath.Base(path), flaw)
	}
	s.Study.Method = cmp.Or(s.Study.Method, s.defaultMethod())
	return nil
}

// checkUnits refuses a mesh that is no larger than a few voxels, or whose cells are
// as large as the whole scan.
func (s *Subject) checkUnits(mesh *fem.Mesh) error {
	const fewVoxels, manyScans = 3, 50
	lo, hi := mesh.Bounds()
	first, last := s.Grid.Center(0), s.Grid.Center(s.Grid.Len()-1)
	size, scan := floats.Distance(lo[:], hi[:], 2), floats.Distance(first[:], last[:], 2)
	if s.format1 || size > fewVoxels*s.FinestSpacing() && size < manyScans*max(scan, 10) {
		return nil
	}
	return fmt.Errorf("%s is %.3g across and the first scan %.3g mm, so their units differ; a mesh must be in mm, "+
		"so scale one in metres by 1000 (Mesh.ScalingFactor in Gmsh)", s.Study.Mesh, size, scan)
}

// meshMask makes the mask, on its own grid, the whole domain. A nil mask is the whole grid.
func (s *Subject) meshMask(mask *voxel.Sparse) error {
	voxels := s.Grid.Len()
	if mask != nil {
		voxels = len(mask.Voxels)
	}
	if err := s.checkSize(voxels * cellsPerVoxel[s.Grid.Dim()]); err != nil {
		return err
	}
	dense := &voxel.Image{Grid: s.Grid}
	var err error
	if mask == nil {
		dense.Data = slices.Repeat([]float64{1}, voxels)
	} else if dense, err = mask.Crop([3]int{}, mask.Grid.Shape); err != nil {
		return err
	}
	mesh, err := voxel.Mesh(dense)
	if err != nil {
		return fmt.Errorf("%s: %w", cmp.Or(s.Study.Mask, s.Study.Scans[0].File), err)
	}
	return s.useWhole(mesh)
}

// useWhole divides a mesh into tissues, and makes it the domain of every solve.
func (s *Subject) useWhole(mesh *fem.Mesh) error {
	if err := s.checkSize(mesh.NumCells()); err != nil {
		return err
	}
	mesh, err := s.labelMesh(mesh)
	if err != nil {
		return err
	}
	if err := s.setWhole(mesh); err != nil {
		return err
	}
	s.setDomain(s.whole.Voxels)
	s.probes = s.whole.nodes
	return nil
}

func (s *Subject) setWhole(mesh *fem.Mesh) error {
	s.whole = s.newDomain(mesh, elements[s.Study.Element])
	return s.whole.useRaster(s.Grid)
}

// cutCavityFromWhole removes the cells that touch a lasting cavity.
func (s *Subject) cutCavityFromWhole() error {
	inCavity := s.lastingCavity()
	if s.whole == nil || inCavity == nil {
		return nil
	}
	mesh := s.whole.Space.Mesh()
	mesh, _, err := mesh.Submesh(func(c int) bool {
		return !slices.ContainsFunc(mesh.Cell(c), func(v int) bool { return inCavity(mesh.Vertex(v)) })
	})
	if err != nil {
		return fmt.Errorf("the cavity fills the domain; check \"segmentation\": %w", err)
	}
	return s.setWhole(mesh)
}

// lastingCavity returns the test for a cavity that every fitted scan shows, where there
// is no tissue to grow in. It returns nil if one of them shows none.
func (s *Subject) lastingCavity() func(fem.Point) bool {
	scans := s.Fitted()
	if slices.ContainsFunc(scans, func(scan Scan) bool { return scan.cavity == nil }) {
		return nil
	}
	return func(x fem.Point) bool {
		return !slices.ContainsFunc(scans, func(scan Scan) bool { return !scan.InCavity(x) })
	}
}

// The memory that a cell takes, as measured: for the mesh and the lumped matrices,
// and for each entry of an element matrix that is not lumped.
const bytesPerCell, bytesPerEntry = 500, 30

// checkSize refuses a domain whose matrices alone would not fit the machine.
func (s *Subject) checkSize(cells int) error {
	perCell := bytesPerCell
	if e := elements[s.Study.Element]; e != fem.P1Lumped {
		nodes := element.Nodes(s.Grid.Dim(), e.Degree())
		perCell += bytesPerEntry * nodes * nodes
	}
	limit := min(fem.MaxCells, max(machine.Memory(), 1<<30)/int64(perCell))
	if int64(cells) <= limit {
		return nil
	}
	return fmt.Errorf("the domain of %s has about %d cells, and with the element %s this machine's memory holds %d; "+
		"give a larger \"solver_voxel\", a tighter mask, a coarser mesh, or a \"slice\"",
		cmp.Or(s.Study.Mesh, s.Study.Mask, s.Study.Scans[0].File), cells, s.Study.Element, limit)
}
