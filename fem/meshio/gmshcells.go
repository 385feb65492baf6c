package meshio

import (
	"slices"
	"strconv"

	"github.com/pdefit/pdefit/fem"
)

// elementType is a simplex of some order, whose corners come first.
type elementType struct{ dim, nodes int }

var simplices = map[int]elementType{
	15: {0, 1},

	1: {1, 2}, 8: {1, 3}, 26: {1, 4}, 27: {1, 5}, 28: {1, 6}, 62: {1, 7}, 63: {1, 8}, 64: {1, 9}, 65: {1, 10}, 66: {1, 11},

	2: {2, 3}, 9: {2, 6}, 21: {2, 10}, 23: {2, 15}, 25: {2, 21}, 42: {2, 28}, 43: {2, 36}, 44: {2, 45}, 45: {2, 55}, 46: {2, 66},
	20: {2, 9}, 22: {2, 12}, 24: {2, 15}, 52: {2, 18}, 53: {2, 21}, 54: {2, 24}, 55: {2, 27}, 56: {2, 30}, // without inner nodes

	4: {3, 4}, 11: {3, 10}, 29: {3, 20}, 30: {3, 35}, 31: {3, 56}, 71: {3, 84}, 72: {3, 120}, 73: {3, 165}, 74: {3, 220}, 75: {3, 286},
	137: {3, 16}, 32: {3, 22}, 33: {3, 28}, 79: {3, 34}, 80: {3, 40}, 81: {3, 46}, 82: {3, 52}, 83: {3, 58}, // likewise
}

func (g *gmsh) elementType() elementType {
	code := g.integer(4)
	t, ok := simplices[code]
	if !ok {
		shape := "unsupported elements"
		switch code {
		case 3, 10, 16, 36, 37, 38, 39, 40, 41:
			shape = "quadrangles"
		case 5, 12, 17, 92, 93:
			shape = "hexahedra"
		case 6, 13, 18, 90, 91:
			shape = "prisms"
		case 7, 14, 19, 118, 119:
			shape = "pyramids"
		}
		g.fail("the mesh has %s (Gmsh type %d); mesh it with triangles or tetrahedra only, without Recombine", shape, code)
	}
	return t
}

// elements are the simplices of one dimension.
type elements struct {
	corners []int
	groups  [][]int
}

// element reads the nodes of one element, as integers of the given width.
func (g *gmsh) element(t elementType, width int, groups []int) {
	e := &g.elements[t.dim]
	if len(e.groups) == fem.MaxCells {
		g.fail("the mesh has more than the limit of %d elements; coarsen it", fem.MaxCells)
	}
	e.groups = append(e.groups, groups)
	for k := range t.nodes {
		if tag := g.integer(width); k <= t.dim {
			e.corners = append(e.corners, tag)
		}
	}
}

func (g *gmsh) mesh() (*fem.Mesh, error) {
	dim := 3
	if g.elements[3].groups == nil {
		dim = 2
	}
	cells, facets := &g.elements[dim], &g.elements[dim-1]
	if cells.groups == nil {
		return nil, badInput("the file has no triangles or tetrahedra; unless it is truncated, mesh the domain (gmsh -2 or -3), and give it a physical group if anything else has one")
	}
	if err := g.resolve(cells.corners, facets.corners); err != nil {
		return nil, err
	}
	if err := cells.merge(dim + 1); err != nil {
		return nil, err
	}
	if err := facets.merge(dim); err != nil {
		return nil, err
	}
	data := fem.MeshData{
		Dim: dim, Vertices: g.points, Cells: cells.corners,
		Regions: cells.regions(), RegionNames: map[int]string{}, Boundaries: map[string][]int{},
	}
	for group, name := range g.names {
		if group.dim == dim {
			data.RegionNames[group.tag] = name
		}
	}
	for f, groups := range facets.groups {
		for _, tag := range groups {
			name, ok := g.names[key{dim - 1, tag}]
			if !ok {
				name = strconv.Itoa(tag)
			}
			data.Boundaries[name] = append(data.Boundaries[name], facets.corners[f*dim:(f+1)*dim]...)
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

// merge joins elements that have the same n corners. Format 2.2 repeats an
// element for each of its groups.
func (e *elements) merge(n int) error {
	first := make(map[[4]int32]int32, len(e.groups))
	merged := elements{e.corners[:0], e.groups[:0]}
	for c, groups := range e.groups {
		var id [4]int32
		corners := e.corners[c*n : (c+1)*n]
		for k, v := range corners {
			id[k] = int32(v)
		}
		slices.Sort(id[:n])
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

// regions gives each element its smallest group, which says most about it.
func (e *elements) regions() []int {
	size := map[int]int{}
	for _, groups := range e.groups {
		for _, tag := range groups {
			size[tag]++
		}
	}
	regions := make([]int, len(e.groups))
	for c, groups := range e.groups {
		for k, tag := range groups {
			if best := regions[c]; k == 0 || size[tag] < size[best] || size[tag] == size[best] && tag < best {
				regions[c] = tag
			}
		}
	}
	return regions
}
