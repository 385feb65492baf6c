package meshio

import (
	"maps"
	"slices"
	"strconv"

	"github.com/pdefit/pdefit/fem"
	"github.com/pdefit/pdefit/internal/assembly/element"
)

// elements are the elements of one shape.
type elements struct {
	corners []int
	groups  [][]int
}

// element reads the nodes of one element, as integers of the given width.
func (g *gmsh) element(t elementType, width int, groups []int) {
	e := &g.elements[t.shape]
	if len(e.groups) == fem.MaxCells {
		g.fail("the mesh has more than the limit of %d elements; coarsen it", fem.MaxCells)
	}
	e.groups = append(e.groups, groups)
	for k := range t.nodes {
		if tag := g.integer(width); k < t.shape.NumCorners() {
			e.corners = append(e.corners, tag)
		}
	}
}

// cellShape returns the shape of the elements of the highest dimension.
func (g *gmsh) cellShape() (element.Shape, error) {
	count := func(s element.Shape) int { return len(g.elements[s].groups) }
	tetrahedra, hexahedra := count(element.Tetrahedron), count(element.Hexahedron)
	triangles, quadrangles := count(element.Triangle), count(element.Quadrilateral)
	switch {
	case tetrahedra > 0 && hexahedra > 0:
		return 0, badInput("the mesh mixes %d tetrahedra and %d hexahedra; %s", tetrahedra, hexahedra, oneShape3D)
	case tetrahedra > 0:
		return element.Tetrahedron, nil
	case hexahedra > 0:
		return element.Hexahedron, nil
	case triangles > 0 && quadrangles > 0:
		return 0, badInput("the mesh mixes %d triangles and %d quadrangles; %s", triangles, quadrangles, oneShape2D)
	case triangles > 0:
		return element.Triangle, nil
	case quadrangles > 0:
		return element.Quadrilateral, nil
	case count(element.Interval) > 0 && !g.hasSurfaces():
		return element.Interval, nil
	}
	return 0, errNoCells
}

// hasSurfaces reports whether the file speaks of a surface or a volume. If it has
// only lines then, they are a boundary whose domain was not saved.
func (g *gmsh) hasSurfaces() bool {
	all := slices.AppendSeq(slices.Collect(maps.Keys(g.entities)), maps.Keys(g.names))
	return slices.ContainsFunc(all, func(k key) bool { return k.dim > 1 })
}

func (g *gmsh) mesh() (*fem.Mesh, error) {
	shape, err := g.cellShape()
	if err != nil {
		return nil, err
	}
	dim, perFacet := shape.Dim(), shape.Facet().NumCorners()
	cells, facets := &g.elements[shape], &g.elements[shape.Facet()]
	if err := g.resolve(cells.corners, facets.corners); err != nil {
		return nil, err
	}
	if err := cells.merge(shape.NumCorners()); err != nil {
		return nil, err
	}
	if err := facets.merge(perFacet); err != nil {
		return nil, err
	}
	regions, sizes := cells.regions()
	data := fem.MeshData{
		Shape: fem.Shape(shape), Vertices: g.points, Cells: cells.corners,
		Regions: regions, RegionNames: map[int]string{}, Boundaries: map[string][]int{},
	}
	used := slices.Compact(slices.Sorted(slices.Values(regions)))
	for group, name := range g.names {
		// A group whose cells all went to smaller groups is no region, and no flaw.
		_, isRegion := slices.BinarySearch(used, group.tag)
		if group.dim == dim && (isRegion || sizes[group.tag] == 0) {
			data.RegionNames[group.tag] = name
		}
	}
	for f, groups := range facets.groups {
		for _, tag := range groups {
			name, ok := g.names[key{dim - 1, tag}]
			if !ok {
				name = strconv.Itoa(tag)
			}
			data.Boundaries[name] = append(data.Boundaries[name], facets.corners[f*perFacet:(f+1)*perFacet]...)
		}
	}
	return build(data)
}

// resolve replaces node tags by positions in the file.
func (g *gmsh) resolve(lists ...[]int) error {
	position := make(map[int]int, len(g.tags))
	for v, tag := range g.tags {
		if old, seen := position[tag]; !seen {
			position[tag] = v
		} else if g.points[old] != g.points[v] {
			return badInput("node %d is defined twice, in different places; save the mesh again", tag)
		}
	}
	for _, list := range lists {
		for k, tag := range list {
			v, ok := position[tag]
			if !ok {
				return badInput("an element names node %d, which the file does not define; save the mesh again", tag)
			}
			list[k] = v
		}
	}
	return nil
}

// identity returns the corners of an element in increasing order. A hexahedron gives
// the ends of two diagonals through it, which no other of a conforming mesh shares.
func identity(corners []int) (id [4]int32) {
	if len(corners) == element.Hexahedron.NumCorners() {
		across := [...]int{6, 7, 4, 5, 2, 3, 0, 1}
		low, high := slices.Index(corners, slices.Min(corners)), slices.Index(corners, slices.Max(corners))
		corners = []int{corners[low], corners[across[low]], corners[high], corners[across[high]]}
	}
	for k, v := range corners {
		id[k] = int32(v)
	}
	slices.Sort(id[:len(corners)])
	return id
}

// merge joins elements that have the same n corners. Format 2.2 repeats an
// element for each of its groups.
func (e *elements) merge(n int) error {
	first := make(map[[4]int32]int32, len(e.groups))
	merged := elements{e.corners[:0], e.groups[:0]}
	for c, groups := range e.groups {
		corners := e.corners[c*n : (c+1)*n]
		id := identity(corners)
		at, seen := first[id]
		if !seen {
			first[id] = int32(len(merged.groups))
			merged = elements{append(merged.corners, corners...), append(merged.groups, groups)}
			continue
		}
		all := slices.Concat(merged.groups[at], groups)
		slices.Sort(all)
		if merged.groups[at] = slices.Compact(all); len(merged.groups[at]) > maxGroups {
			return badInput("an element is in more than the limit of %d physical groups; remove some", maxGroups)
		}
	}
	*e = merged
	return nil
}

// regions gives each element its smallest group, which says most about it. It
// also returns the size of each group.
func (e *elements) regions() (regions []int, size map[int]int) {
	size = map[int]int{}
	for _, groups := range e.groups {
		for _, tag := range groups {
			size[tag]++
		}
	}
	regions = make([]int, len(e.groups))
	for c, groups := range e.groups {
		for k, tag := range groups {
			if best := regions[c]; k == 0 || size[tag] < size[best] || size[tag] == size[best] && tag < best {
				regions[c] = tag
			}
		}
	}
	return regions, size
}
