package meshio

import (
	"math"
	"slices"

	"github.com/pdefit/pdefit/fem"
	"gonum.org/v1/gonum/spatial/r3"
)

// build returns the mesh without its unused vertices, and without the boundary
// facets that touch them. All indices must be in range.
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
	for name, facets := range data.Boundaries {
		var whole []int
		for facet := range slices.Chunk(renumber(facets), data.Dim) {
			if !slices.Contains(facet, -1) {
				whole = append(whole, facet...)
			}
		}
		if data.Boundaries[name] = whole; whole == nil {
			delete(data.Boundaries, name)
		}
	}
	mesh, err := fem.NewMesh(data)
	if err == nil && data.Dim == 2 && !flat(data.Vertices) {
		return nil, badInput("the triangles form a curved surface, and there are no tetrahedra; mesh the volume (gmsh -3), and give it a physical group if anything else has one")
	}
	return mesh, err
}

// flat reports whether points lie in a plane, to 10⁻⁴ of their extent.
func flat(points []fem.Point) bool {
	farthest := func(distance func(r3.Vec) float64) (best r3.Vec) {
		most := 0.0
		for _, p := range points {
			x := between(points[0], p)
			if d := distance(x); d > most {
				best, most = x, d
			}
		}
		return best
	}
	long := farthest(r3.Norm2)
	wide := farthest(func(x r3.Vec) float64 { return r3.Norm2(r3.Cross(long, x)) })
	normal := r3.Unit(r3.Cross(long, wide))
	height := func(x r3.Vec) float64 { return math.Abs(r3.Dot(normal, x)) }
	return height(farthest(height)) <= 1e-4*r3.Norm(long)
}

func between(from, to fem.Point) r3.Vec {
	return r3.Vec{X: to[0] - from[0], Y: to[1] - from[1], Z: to[2] - from[2]}
}
