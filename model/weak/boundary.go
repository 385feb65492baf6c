package weak

import (
	"errors"
	"slices"

	"github.com/pdefit/pdefit/fem"
)

// Boundary chooses a part of the boundary.
type Boundary struct {
	names []string
	where func(x fem.Point) bool
}

// Everywhere is the whole boundary.
func Everywhere() Boundary { return Where(func(fem.Point) bool { return true }) }

// Named is the union of named boundaries of the mesh, such as the physical
// groups of a Gmsh file or the sides of [fem.Box].
func Named(names ...string) Boundary { return Boundary{names: names} }

// Where is the boundary facets whose vertices all satisfy on.
func Where(on func(x fem.Point) bool) Boundary { return Boundary{where: on} }

func (p *Problem) facets(b Boundary) (facets []fem.Facet) {
	if p.spec.Space == nil {
		return nil // check has reported it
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
		p.fail(errors.New("a boundary holds no facet; a predicate must accept all vertices of a facet, so allow for round-off"))
	}
	return facets
}

type condition struct {
	offset int
	nodes  []int
	value  func(x fem.Point, t float64) float64
}

// Dirichlet fixes a state on a boundary. A nil value is 0. Where conditions
// meet, the later one holds.
func (p *Problem) Dirichlet(state Expr, on Boundary, value func(x fem.Point, t float64) float64) {
	if value == nil {
		value = func(fem.Point, float64) float64 { return 0 }
	}
	if f := p.state(state, "Dirichlet"); f != nil {
		p.conditions = append(p.conditions, condition{f.Offset, p.spec.Space.FacetNodes(p.facets(on)), value})
	}
}

func constraints(space *fem.Space, conditions []condition) (fixed []int, impose func(u []float64, t float64)) {
	for _, c := range conditions {
		for _, node := range c.nodes {
			fixed = append(fixed, c.offset+node)
		}
	}
	slices.Sort(fixed)
	return slices.Compact(fixed), func(u []float64, t float64) {
		for _, c := range conditions {
			for _, node := range c.nodes {
				u[c.offset+node] = c.value(space.Node(node), t)
			}
		}
	}
}
