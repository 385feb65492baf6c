package meshio

import (
	"math"
	"slices"

	"github.com/pdefit/pdefit/fem"
	"github.com/pdefit/pdefit/internal/assembly/element"
	"gonum.org/v1/gonum/spatial/r3"
)

// build returns the mesh without its unused vertices, and without the boundary
// facets that touch them. The Shape must be set, and all indices in range.
func build(data fem.MeshData) (*fem.Mesh, error) {
	index := slices.Repeat([]int{-1}, len(data.Vertices))
	for _, v := range data.Cells {
		index[v] = 0
	}
	kept := data.Vertices[:0]
	for v, x := range data.Vertices {
		if index[v] == 0 {
			index[v], kept = len(kept), append(kept, x)
		}
	}
	data.Vertices = kept
	renumber := func(list []int) []int {
		for k, v := range list {
			list[k] = index[v]
		}
		return list
	}
	renumber(data.Cells)
	perFacet := element.Shape(data.Shape).Facet().NumCorners()
	for name, facets := range data.Boundaries {
		var whole []int
		for facet := range slices.Chunk(renumber(facets), perFacet) {
			if !slices.Contains(facet, -1) {
				whole = append(whole, facet...)
			}
		}
		if data.Boundaries[name] = whole; whole == nil {
			delete(data.Boundaries, name)
		}
	}
	mesh, err := fem.NewMesh(data)
	if err != nil {
		return nil, err
	}
	switch {
	case mesh.Dim() == 3 || span(data.Vertices) <= mesh.Dim():
		return mesh, nil
	case mesh.Dim() == 1:
		return nil, errNoCells
	}
	return nil, badInput("the %vs form a curved surface, and there are no tetrahedra or hexahedra; mesh the volume "+
		"(gmsh -3), and give it a physical group if anything else has one", mesh.Shape())
}

var errNoCells = badInput("the file has no triangles, quadrangles, tetrahedra or hexahedra, and is no mesh of a " +
	"straight line; unless it is truncated, mesh the domain (gmsh -2 or -3), and give it a physical group if " +
	"anything else has one")

// span returns 1 for points on a line, 2 for points in a plane, and otherwise 3.
func span(points []fem.Point) int {
	const tolerance = 1e-4 // of their extent; it covers single precision
	farthest := func(distance func(r3.Vec) float64) (best r3.Vec, most float64) {
		for _, p := range points {
			x := r3.Sub(vec(p), vec(points[0]))
			if d := distance(x); d > most {
				best, most = x, d
			}
		}
		return best, most
	}
	long, length := farthest(r3.Norm)
	along := r3.Unit(long)
	wide, width := farthest(func(x r3.Vec) float64 { return r3.Norm(r3.Cross(along, x)) })
	if width <= tolerance*length {
		return 1
	}
	normal := r3.Unit(r3.Cross(long, wide))
	_, height := farthest(func(x r3.Vec) float64 { return math.Abs(r3.Dot(normal, x)) })
	if height <= tolerance*length {
		return 2
	}
	return 3
}

func vec(p fem.Point) r3.Vec { return r3.Vec{X: p[0], Y: p[1], Z: p[2]} }
