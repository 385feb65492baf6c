package weak

import (
	"errors"

	"github.com/pdefit/pdefit/fem"
)

// Boundary chooses a part of the boundary.
type Boundary struct {
	names []string
	where func(x fem.Point) bool
	point *fem.Point
}

// Everywhere is the whole boundary.
func Everywhere() Boundary { return Where(func(fem.Point) bool { return true }) }

// Named is the union of named boundaries of the mesh, such as the physical
// groups of a Gmsh file or the sides of [fem.Box].
func Named(names ...string) Boundary { return Boundary{names: names} }

// Where is the boundary facets whose vertices all satisfy on.
func Where(on func(x fem.Point) bool) Boundary { return Boundary{where: on} }

// AtPoint is the node at x, on the boundary or inside, for [Problem.Dirichlet] and
// [Problem.Fix]. For a state that is constant on cells, it is the cell that holds x.
func AtPoint(x fem.Point) Boundary { return Boundary{point: &x} }

func (p *Problem) facets(b Boundary) (facets []fem.Facet) {
	if p.spec.Space == nil {
		return nil // resolve reports it
	}
	if b.point != nil {
		p.fail(errors.New("there is no integral over AtPoint; use PointSource or ObserveAt"))
	}
	mesh := p.spec.Space.Mesh()
	if b.where != nil {
		facets = mesh.BoundaryWhere(b.where)
	}
	seen := map[fem.Facet]bool{}
	for _, name := range b.names {
		named, err := mesh.NamedBoundary(name)
		p.fail(err)
		for _, f := range named {
			if !seen[f] {
				seen[f], facets = true, append(facets, f)
			}
		}
	}
	if len(facets) == 0 {
		p.fail(errors.New("a boundary holds no facet; a predicate must accept all vertices of a facet, " +
			"so allow for round-off"))
	}
	return facets
}
