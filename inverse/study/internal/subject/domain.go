package subject

import (
	"fmt"
	"sync"

	"github.com/james-bowman/sparse"
	"github.com/pdefit/pdefit/fem"
	"github.com/pdefit/pdefit/fem/voxel"
	"github.com/pdefit/pdefit/internal/assembly/element"
	"gonum.org/v1/gonum/floats"
)

// Domain is a mesh on which the model can be solved, with the ways from images to
// its nodes and back to voxels. Region k of the mesh is tissue k.
type Domain struct {
	// Space is that of the tumor, and Vertices that of D and G.
	Space, Vertices *fem.Space
	// Mass returns the mass matrix of Space.
	Mass func() *sparse.CSR
	// Tensors, if not nil, give the direction of diffusion in each cell.
	Tensors []fem.Tensor
	// Voxels are those of the subject's grid that the mesh covers.
	Voxels []int

	nodes          []fem.Point
	raster         *voxel.Raster
	tissueOfVertex []int // nil if there is one tissue
}

func newDomain(mesh *fem.Mesh, e fem.Element, tissues int) *Domain {
	d := &Domain{Space: fem.NewSpace(mesh, e)}
	d.Vertices = d.Space
	if e.Degree() > 1 {
		d.Vertices = fem.NewSpace(mesh, fem.P1)
	}
	d.Mass = sync.OnceValue(d.Space.Mass)
	d.nodes = make([]fem.Point, d.Space.NumNodes())
	for i := range d.nodes {
		d.nodes[i] = d.Space.Node(i)
	}
	if tissues > 1 {
		d.tissueOfVertex = dominantRegions(mesh, tissues)
	}
	return d
}

// dominantRegions returns the region with the most volume around each vertex.
func dominantRegions(mesh *fem.Mesh, regions int) []int {
	volumes := make([]float64, mesh.NumVertices()*regions)
	for c := range mesh.NumCells() {
		volume := mesh.Volume(c)
		for _, v := range mesh.Cell(c) {
			volumes[v*regions+mesh.Region(c)] += volume
		}
	}
	dominant := make([]int, mesh.NumVertices())
	for v := range dominant {
		dominant[v] = floats.MaxIdx(volumes[v*regions:][:regions])
	}
	return dominant
}

// Lumped returns the same mesh with the cheapest element. It has no way to voxels.
func (d *Domain) Lumped() *Domain {
	lumped := newDomain(d.Space.Mesh(), fem.P1Lumped, 1)
	lumped.Tensors = d.Tensors
	lumped.tissueOfVertex = d.tissueOfVertex
	return lumped
}

// Tissue returns the tissue with the most volume around a vertex.
func (d *Domain) Tissue(vertex int) int {
	if d.tissueOfVertex == nil {
		return 0
	}
	return d.tissueOfVertex[vertex]
}

// Sample returns an image as a function of Space. Beyond its edges an image is 0.
func (d *Domain) Sample(im *voxel.Image) []float64 {
	values, _ := sample(im, d.nodes)
	return values
}

// Map returns a function of Space at the voxels.
func (d *Domain) Map(u []float64) Map {
	values, err := d.raster.Values(u)
	if err != nil {
		panic(fmt.Errorf("subject: a function of another space: %w", err))
	}
	return Map{d.Voxels, values}
}

// Lift returns a function of Vertices as one of Space.
func (d *Domain) Lift(v []float64) []float64 {
	if d.Vertices == d.Space {
		return v
	}
	mesh := d.Space.Mesh()
	edges := element.Edges(mesh.Dim())
	u := make([]float64, d.Space.NumNodes())
	for c := range mesh.NumCells() {
		corners, nodes := mesh.Cell(c), d.Space.CellNodes(c)
		for k, vertex := range corners {
			u[nodes[k]] = v[vertex]
		}
		for k, ends := range edges {
			u[nodes[len(corners)+k]] = (v[corners[ends[0]]] + v[corners[ends[1]]]) / 2
		}
	}
	return u
}
