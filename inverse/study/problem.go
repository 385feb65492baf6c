package study

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"path/filepath"
	"slices"
	"sync"

	"github.com/james-bowman/sparse"
	"github.com/pdefit/pdefit/fem"
	"github.com/pdefit/pdefit/fem/meshio"
	"github.com/pdefit/pdefit/fem/voxel"
	"github.com/pdefit/pdefit/internal/assembly/element"
	"github.com/pdefit/pdefit/internal/compute/machine"
	"github.com/pdefit/pdefit/inverse/study/internal/spec"
	"github.com/pdefit/pdefit/model/tumor"
	"gonum.org/v1/gonum/floats"
)

// problem is a study with its files read and its domain meshed.
type problem struct {
	name   string
	config *spec.Study // filled in as choices are made

	outputGrid voxel.Grid // of the first scan
	grid       voxel.Grid // the same, or its slice
	space      *fem.Space
	nodes      []fem.Point
	vertices   *fem.Space // of the parameters
	mass       func() *sparse.CSR
	raster     *voxel.Raster

	tissues   tissues
	tensors   []fem.Tensor // by cell, or nil
	treatment tumor.Treatment
	scenarios []tumor.Treatment
	scans     []scan

	priors   priorCache
	warnings []string
}

var base = filepath.Base

func (p *problem) warn(format string, args ...any) {
	if text := fmt.Sprintf(format, args...); !slices.Contains(p.warnings, text) {
		p.warnings = append(p.warnings, text)
	}
}

// load reads all files of a study.
func load(given *spec.Study) (*problem, error) {
	config := given.Clone()
	config.Format, config.Capacity, config.Threshold = spec.Format, cmp.Or(config.Capacity, 1), cmp.Or(config.Threshold, 0.5)
	config.Parameters = cmp.Or(config.Parameters, spec.Fields)
	if config.Mesh != "" {
		config.Element = cmp.Or(config.Element, spec.P2)
	}
	config.Element = cmp.Or(config.Element, spec.P1Lumped)
	p := &problem{config: config}
	first, err := readImage(config.Scans[0].File)
	if err != nil {
		return nil, err
	}
	p.outputGrid = first.Grid
	if first, err = p.takeSlice(first); err != nil {
		return nil, fmt.Errorf("%s: %w", config.Scans[0].File, err)
	}
	p.grid = first.Grid
	if err := p.loadDomain(); err != nil {
		return nil, err
	}
	for k, s := range config.Scans {
		im := first
		if k > 0 {
			if im, err = p.read(s.File); err != nil {
				return nil, err
			}
		}
		loaded, err := p.loadScan(s, im)
		if err != nil {
			return nil, err
		}
		p.scans = append(p.scans, loaded)
	}
	if slices.Max(p.scans[0].whole) == 0 {
		return nil, fmt.Errorf("the first scan, %s, shows no tumor, so nothing can grow; start from a later scan, or check the slice", config.Scans[0].File)
	}
	if len(p.raster.Voxels()) == 0 || floats.Max(p.scans[0].nodal) == 0 {
		return nil, fmt.Errorf("the tumor of %s does not overlap the domain, so nothing can grow; check the mask or mesh and the slice, or start from a later scan", config.Scans[0].File)
	}
	p.warnOutside()
	if err := p.loadTensors(); err != nil {
		return nil, err
	}
	if p.treatment, err = p.loadTreatment(&config.Treatment, nil); err != nil {
		return nil, err
	}
	return p, p.loadScenarios()
}

var elements = map[string]fem.Element{spec.P1: fem.P1, spec.P1Lumped: fem.P1Lumped, spec.P2: fem.P2}

func (p *problem) loadDomain() error {
	mesh, err := p.loadMesh()
	if err != nil {
		return err
	}
	if mesh.Dim() != p.grid.Dim() {
		return fmt.Errorf("the domain of %s is %dD and %s is %dD; make them agree, with \"slice\" if the scans are 3D",
			cmp.Or(p.config.Mesh, p.config.Mask), mesh.Dim(), p.config.Scans[0].File, p.grid.Dim())
	}
	if err := p.checkSize(mesh.NumCells(), mesh.Dim()); err != nil {
		return err
	}
	if mesh, err = p.loadTissues(mesh); err != nil {
		return err
	}
	p.space = fem.NewSpace(mesh, elements[p.config.Element])
	if p.vertices = p.space; p.space.Element() == fem.P2 {
		p.vertices = fem.NewSpace(mesh, fem.P1)
	}
	p.nodes = make([]fem.Point, p.space.NumNodes())
	for i := range p.nodes {
		p.nodes[i] = p.space.Node(i)
	}
	p.mass = sync.OnceValue(p.space.Mass)
	p.raster, err = voxel.NewRaster(p.space, p.grid)
	return err
}

// checkSize refuses a domain whose matrices alone would not fit the machine.
func (p *problem) checkSize(cells, dim int) error {
	perCell := 500
	if e := elements[p.config.Element]; e != fem.P1Lumped {
		n := element.Nodes(dim, e.Degree())
		perCell += 30 * n * n
	}
	if limit := min(fem.MaxCells, max(machine.Memory(), 1<<30)/int64(perCell)); int64(cells) > limit {
		return fmt.Errorf("the domain of %s has about %d cells, and with the element %s this machine's memory holds %d; give a tighter mask, resample the images to larger voxels, or choose a \"slice\"",
			cmp.Or(p.config.Mesh, p.config.Mask, p.config.Scans[0].File), cells, p.config.Element, limit)
	}
	return nil
}

func (p *problem) loadMesh() (*fem.Mesh, error) {
	if p.config.Mesh != "" {
		return meshio.Read(p.config.Mesh)
	}
	cellsPerVoxel := 4*p.grid.Dim() - 6
	if p.config.Mask == "" {
		if err := p.checkSize(p.grid.Len()*cellsPerVoxel, p.grid.Dim()); err != nil {
			return nil, err
		}
		return voxel.Mesh(&voxel.Image{Grid: p.grid, Data: slices.Repeat([]float64{1}, p.grid.Len())})
	}
	mask, err := p.read(p.config.Mask)
	if err != nil {
		return nil, err
	}
	if p.config.Slice != nil && mask.Grid.Dim() == 3 {
		section := &voxel.Image{Grid: p.grid, Data: make([]float64, p.grid.Len())}
		for v, x := range everyVoxel(p.grid) {
			if mask.Grid.Contains(x) {
				section.Data[v] = mask.Data[mask.Grid.Nearest(x)]
			}
		}
		mask = section
	}
	inside := floats.Count(func(x float64) bool { return x != 0 && !math.IsNaN(x) }, mask.Data)
	if err := p.checkSize(inside*cellsPerVoxel, p.grid.Dim()); err != nil {
		return nil, err
	}
	mesh, err := voxel.Mesh(mask)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", p.config.Mask, err)
	}
	return mesh, nil
}

// fitted returns the scans that are not holdouts.
func (p *problem) fitted() []scan {
	return slices.DeleteFunc(slices.Clone(p.scans), func(s scan) bool { return s.Holdout })
}

func daysOf(scans []scan) (days []float64) {
	for _, s := range scans {
		days = append(days, s.Day)
	}
	return days
}

// union returns the days of all lists, increasing and distinct.
func union(lists ...[]float64) []float64 {
	days := slices.Concat(lists...)
	slices.Sort(days)
	return slices.Compact(days)
}

// days returns those of the scans and of the forecasts.
func (p *problem) days() []float64 { return union(daysOf(p.scans), p.config.Forecast) }

// lift returns a function on the vertices as a function of the state's space.
func (p *problem) lift(v []float64) []float64 {
	if p.vertices == p.space {
		return v
	}
	mesh, u := p.space.Mesh(), make([]float64, p.space.NumNodes())
	for c := range mesh.NumCells() {
		corners, nodes := mesh.Cell(c), p.space.CellNodes(c)
		for k, vertex := range corners {
			u[nodes[k]] = v[vertex]
		}
		for k, e := range element.Edges(mesh.Dim()) {
			u[nodes[len(corners)+k]] = (v[corners[e[0]]] + v[corners[e[1]]]) / 2
		}
	}
	return u
}

// atVoxels returns a function of the state's space at the voxels of the domain.
func (p *problem) atVoxels(u []float64) []float64 {
	values, err := p.raster.Values(u)
	if err != nil {
		panic(errors.Join(errors.New("study: a field of the wrong space"), err))
	}
	return values
}

func (p *problem) volume(voxels []float64) float64 {
	return tumor.Volume(voxels, p.config.Threshold, p.grid.VoxelSize())
}

// image puts values at the voxels of the domain on the first scan's grid.
func (p *problem) image(values []float64) *voxel.Image {
	im := &voxel.Image{Grid: p.outputGrid, Data: make([]float64, p.outputGrid.Len())}
	data := im.Data
	if p.config.Slice != nil {
		data = data[*p.config.Slice*p.grid.Len():]
	}
	for k, v := range p.raster.Voxels() {
		data[v] = values[k]
	}
	return im
}
