package subject

import (
	"cmp"
	"fmt"
	"math"
	"slices"

	"github.com/pdefit/pdefit/fem"
	"github.com/pdefit/pdefit/fem/meshio"
	"github.com/pdefit/pdefit/fem/voxel"
	"github.com/pdefit/pdefit/internal/assembly/element"
	"github.com/pdefit/pdefit/internal/compute/machine"
	"github.com/pdefit/pdefit/inverse/study/internal/spec"
	"gonum.org/v1/gonum/floats"
)

var elements = map[string]fem.Element{spec.P1: fem.P1, spec.P1Lumped: fem.P1Lumped, spec.P2: fem.P2}

// cellsPerVoxel counts the triangles or tetrahedra of a voxel, by dimension.
var cellsPerVoxel = map[int]int{2: 2, 3: 6}

// readDomain meshes the whole domain.
func (s *Subject) readDomain() error {
	mesh, err := s.readMesh()
	if err != nil {
		return err
	}
	if mesh.Dim() != s.Grid.Dim() {
		return fmt.Errorf("the domain of %s is %dD and %s is %dD; make them agree, with \"slice\" if the scans are 3D",
			cmp.Or(s.Study.Mesh, s.Study.Mask), mesh.Dim(), s.Study.Scans[0].File, s.Grid.Dim())
	}
	if err := s.checkSize(mesh.NumCells()); err != nil {
		return err
	}
	if mesh, err = s.readTissues(mesh); err != nil {
		return err
	}
	s.Domain = newDomain(mesh, elements[s.Study.Element], len(s.Tissues.Names))
	if s.Domain.raster, err = voxel.NewRaster(s.Domain.Space, s.Grid); err != nil {
		return err
	}
	s.Domain.Voxels = s.Domain.raster.Voxels()
	return nil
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
		"give a tighter mask, resample the images to larger voxels, or choose a \"slice\"",
		cmp.Or(s.Study.Mesh, s.Study.Mask, s.Study.Scans[0].File), cells, s.Study.Element, limit)
}

func (s *Subject) readMesh() (*fem.Mesh, error) {
	if s.Study.Mesh != "" {
		return meshio.Read(s.Study.Mesh)
	}
	perVoxel := cellsPerVoxel[s.Grid.Dim()]
	if s.Study.Mask == "" {
		if err := s.checkSize(s.Grid.Len() * perVoxel); err != nil {
			return nil, err
		}
		return voxel.Mesh(&voxel.Image{Grid: s.Grid, Data: slices.Repeat([]float64{1}, s.Grid.Len())})
	}
	mask, err := s.read(s.Study.Mask)
	if err != nil {
		return nil, err
	}
	if s.Study.Slice != nil && mask.Grid.Dim() == 3 {
		section := &voxel.Image{Grid: s.Grid, Data: make([]float64, s.Grid.Len())}
		for v, x := range everyVoxel(s.Grid) {
			if mask.Grid.Contains(x) {
				section.Data[v] = mask.Data[mask.Grid.Nearest(x)]
			}
		}
		mask = section
	}
	inside := floats.Count(func(x float64) bool { return x != 0 && !math.IsNaN(x) }, mask.Data)
	if err := s.checkSize(inside * perVoxel); err != nil {
		return nil, err
	}
	mesh, err := voxel.Mesh(mask)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", s.Study.Mask, err)
	}
	return mesh, nil
}
