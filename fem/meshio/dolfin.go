package meshio

import (
	"bytes"
	"slices"
	"strconv"

	"github.com/pdefit/pdefit/fem"
)

// shortestTag is less than the length of any <vertex> or cell.
const shortestTag = 24

// dolfin is a DOLFIN XML file being read.
type dolfin struct {
	tagScanner
	mesh             fem.MeshData
	cellType         string
	axes             int // coordinates that a vertex must give
	vertices, cells  []bool
	markerDim        int // of the current collection of domain markers
	inDomains, ended bool
}

func parseDolfin(data []byte) (*fem.Mesh, error) {
	d := &dolfin{tagScanner: tagScanner{cursor: cursor{data: data}}}
	d.mesh.Boundaries = map[string][]int{}
	if d.next() && string(d.name) != "dolfin" && string(d.name) != "mesh" {
		d.fail("this XML is <%.30s>, not a DOLFIN mesh; convert it to Gmsh 4.1, with meshio", d.name)
	}
	for d.err == nil && !d.ended {
		if d.visit(); !d.ended {
			d.next()
		}
	}
	if d.err != nil {
		return nil, d.err
	}
	if v := slices.Index(d.vertices, false); v >= 0 {
		return nil, badInput("vertex %d of the %d announced is missing; save the mesh again", v, len(d.vertices))
	}
	if c := slices.Index(d.cells, false); c >= 0 {
		return nil, badInput("cell %d of the %d announced is missing; save the mesh again", c, len(d.cells))
	}
	return build(d.mesh)
}

func (d *dolfin) visit() {
	switch string(d.name) {
	case "mesh":
		d.header()
	case "vertices":
		d.announce(&d.vertices)
		d.mesh.Vertices = make([]fem.Point, len(d.vertices))
	case "cells":
		d.announce(&d.cells)
		d.mesh.Cells = make([]int, len(d.cells)*(d.mesh.Dim+1))
	case "vertex":
		d.vertex()
	case "interval", "triangle", "tetrahedron":
		d.cell()
	case "domains", "/domains":
		d.inDomains = d.name[0] != '/'
	case "mesh_value_collection":
		d.markerDim = d.parseInt(d.require("dim"))
	case "value":
		if d.inDomains {
			d.marker()
		}
	case "/mesh":
		d.ended = true
	case "/dolfin":
		d.fail("the file holds no whole <mesh>; name the mesh itself, not a file of markers or values")
	}
}

func (d *dolfin) header() {
	if d.cellType != "" {
		d.fail("a second <mesh> starts within the first; save the mesh again")
	}
	d.cellType = string(bytes.ToLower(d.require("celltype")))
	shapes := []fem.Shape{fem.Interval, fem.Triangle, fem.Tetrahedron}
	k := slices.IndexFunc(shapes, func(s fem.Shape) bool { return s.String() == d.cellType })
	if k < 0 {
		d.fail("the cells are of type %.30q, and this format is read with intervals, triangles or tetrahedra only; "+
			"save the mesh as Gmsh 4.1", d.cellType)
		return
	}
	d.mesh.Shape, d.mesh.Dim, d.axes = shapes[k], k+1, k+1
	if dim, _ := d.lookup("dim"); string(dim) == "2" || string(dim) == "3" {
		d.axes = max(d.axes, d.parseInt(dim))
	}
}

// announce reads the size of a list, and makes a flag for each of its items.
func (d *dolfin) announce(seen *[]bool) {
	if *seen != nil || d.cellType == "" {
		d.fail("<%s> must appear once, within <mesh>; save the mesh again", d.name)
	}
	*seen = make([]bool, d.count(d.parseInt(d.require("size")), shortestTag))
}

// item returns the index of a vertex or cell that has not appeared before.
func (d *dolfin) item(seen []bool) (int, bool) {
	i, ok := d.index("index", len(seen))
	if !ok {
		return 0, false
	}
	if seen[i] {
		d.fail("<%s> number %d appears twice; save the mesh again", d.name, i)
	}
	seen[i] = true
	return i, true
}

func (d *dolfin) vertex() {
	if v, ok := d.item(d.vertices); ok {
		for a, name := range []string{"x", "y", "z"}[:d.axes] {
			d.mesh.Vertices[v][a] = d.parseFloat(d.require(name))
		}
	}
}

func (d *dolfin) cell() {
	if string(d.name) != d.cellType {
		d.fail("a <%s> in a mesh of cell type %q; save the mesh again", d.name, d.cellType)
	}
	if c, ok := d.item(d.cells); ok {
		n := d.mesh.Dim + 1
		for k, name := range []string{"v0", "v1", "v2", "v3"}[:n] {
			d.mesh.Cells[c*n+k], _ = d.index(name, len(d.vertices))
		}
	}
}

func (d *dolfin) marker() {
	const unmarked = "18446744073709551615" // the largest size_t
	value, n := d.require("value"), d.mesh.Dim+1
	c, ok := d.index("cell_index", len(d.cells))
	if !ok || string(value) == unmarked {
		return
	}
	switch tag := d.parseInt(value); d.markerDim {
	case d.mesh.Dim:
		if d.mesh.Regions == nil {
			d.mesh.Regions = make([]int, len(d.cells))
		}
		d.mesh.Regions[c] = tag
	case d.mesh.Dim - 1:
		if !d.cells[c] {
			d.fail("a marker names cell %d before it is defined; save the mesh again", c)
		}
		// DOLFIN's facet k lies opposite the corner with the kth lowest index.
		if k, ok := d.index("local_entity", n); ok {
			corners := slices.Sorted(slices.Values(d.mesh.Cells[c*n : (c+1)*n]))
			if d.mesh.Dim == 1 { // but the facet k of an interval is that corner itself
				k = 1 - k
			}
			name := strconv.Itoa(tag)
			d.mesh.Boundaries[name] = append(d.mesh.Boundaries[name], slices.Delete(corners, k, k+1)...)
		}
	}
}
