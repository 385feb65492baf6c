package meshio

import "github.com/pdefit/pdefit/internal/assembly/element"

// elementType is a cell of some order, whose corners come first among its nodes.
type elementType struct {
	shape element.Shape
	nodes int
}

// elementTypes is indexed by Gmsh's code for a type.
var elementTypes = func() map[int]elementType {
	nodesByCode := map[element.Shape]map[int]int{
		element.Vertex:   {15: 1},
		element.Interval: {1: 2, 8: 3, 26: 4, 27: 5, 28: 6, 62: 7, 63: 8, 64: 9, 65: 10, 66: 11},
		// The second line of each shape has the types without inner nodes.
		element.Triangle: {
			2: 3, 9: 6, 21: 10, 23: 15, 25: 21, 42: 28, 43: 36, 44: 45, 45: 55, 46: 66,
			20: 9, 22: 12, 24: 15, 52: 18, 53: 21, 54: 24, 55: 27, 56: 30,
		},
		element.Tetrahedron: {
			4: 4, 11: 10, 29: 20, 30: 35, 31: 56, 71: 84, 72: 120, 73: 165, 74: 220, 75: 286,
			137: 16, 32: 22, 33: 28, 79: 34, 80: 40, 81: 46, 82: 52, 83: 58,
		},
		element.Quadrilateral: {
			3: 4, 10: 9, 36: 16, 37: 25, 38: 36, 47: 49, 48: 64, 49: 81, 50: 100, 51: 121,
			16: 8, 39: 12, 40: 16, 41: 20, 57: 24, 58: 28, 59: 32, 60: 36, 61: 40,
		},
		element.Hexahedron: {
			5: 8, 12: 27, 92: 64, 93: 125, 94: 216, 95: 343, 96: 512, 97: 729, 98: 1000,
			17: 20, 99: 32, 100: 44, 101: 56, 102: 68, 103: 80, 104: 92, 105: 104,
		},
	}
	types := map[int]elementType{}
	for shape, codes := range nodesByCode {
		for code, nodes := range codes {
			types[code] = elementType{shape, nodes}
		}
	}
	return types
}()

// The remedies for a mesh of mixed cells.
const (
	oneShape2D = "in Gmsh, set Mesh.SubdivisionAlgorithm = 1 for quadrangles alone, or omit Recombine for triangles"
	oneShape3D = "in Gmsh, set Mesh.SubdivisionAlgorithm = 2 for hexahedra alone, or omit Recombine for tetrahedra"
)

func (g *gmsh) elementType() elementType {
	code := g.integer(4)
	t, ok := elementTypes[code]
	if !ok {
		name := "unsupported elements"
		switch code {
		case 6, 13, 18, 90, 91:
			name = "prisms"
		case 7, 14, 19, 118, 119:
			name = "pyramids"
		}
		g.fail("the mesh has %s (Gmsh type %d); %s", name, code, oneShape3D)
	}
	return t
}
