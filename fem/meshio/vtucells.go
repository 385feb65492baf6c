package meshio

import (
	"bytes"
	"math"
	"slices"

	"github.com/pdefit/pdefit/fem"
	"github.com/pdefit/pdefit/internal/assembly/element"
	"gonum.org/v1/gonum/spatial/r3"
)

// vtkCells holds, for each shape, VTK's cell types of degree 1 and 2, and the order
// in which they take a cell's nodes where that is not the element's own.
var vtkCells = map[fem.Shape]struct {
	codes [2]byte
	order []int
}{
	fem.Interval:      {codes: [2]byte{3, 21}},
	fem.Triangle:      {[2]byte{5, 22}, []int{0, 1, 2, 3, 5, 4}},
	fem.Tetrahedron:   {[2]byte{10, 24}, []int{0, 1, 2, 3, 4, 6, 5, 7, 8, 9}},
	fem.Quadrilateral: {codes: [2]byte{9, 28}},
	fem.Hexahedron:    {codes: [2]byte{12, 29}},
}

func referenceOf(space *fem.Space) *element.Element {
	return element.Shape(space.Mesh().Shape()).Lagrange(space.Element().Degree())
}

// nodeOrders returns VTK's order of an element's nodes, and that order for the
// cell's mirror image, in which the first two reference axes are swapped.
func nodeOrders(e *element.Element) (order, mirrored []int) {
	points := make([][4]float64, e.NumNodes())
	for k := range points {
		points[k] = e.Point(k)
		order = append(order, k)
	}
	copy(order, vtkCells[fem.Shape(e.Shape)].order)
	for _, k := range order {
		p := points[k]
		mirrored = append(mirrored, slices.Index(points, element.Point(fem.Point{p[2], p[1], p[3]})))
	}
	return order, mirrored
}

// mirroredCells returns a test for the cells that are left-handed, or in a plane
// face the other way than the rest.
func mirroredCells(mesh *fem.Mesh) func(c int) bool {
	shape := element.Shape(mesh.Shape())
	frame := func(c int) (normal, third r3.Vec) {
		_, t := shape.Cell(mesh, c).Tangents(shape.Center())
		return r3.Cross(vec(t[0]), vec(t[1])), vec(t[2])
	}
	up, _ := frame(0)
	up = r3.Scale(math.Copysign(1, up.Z), up)
	return func(c int) bool {
		normal, third := frame(c)
		if mesh.Dim() == 3 {
			return r3.Dot(normal, third) < 0
		}
		return r3.Dot(normal, up) < 0 // never so for an interval, whose normal is zero
	}
}

// geometry returns the <Points> and <Cells> of a VTU file, for a space of degree 1
// or 2. It orients all cells alike, or else ParaView's integrals would cancel.
func geometry(space *fem.Space) []byte {
	mesh, e := space.Mesh(), referenceOf(space)
	plain, mirrored := nodeOrders(e)
	isMirrored := mirroredCells(mesh)
	code := vtkCells[mesh.Shape()].codes[e.Degree-1]

	var out bytes.Buffer
	out.WriteString("<Points>\n")
	floatArray("Points", 3, space.NumNodes(), func(i int) float64 { return space.Node(i / 3)[i%3] }).encode(&out)
	out.WriteString("</Points>\n<Cells>\n")
	array{"connectivity", "Int32", 4 * e.NumNodes(), 1, mesh.NumCells(), func(b []byte, c int) []byte {
		order, nodes := plain, space.CellNodes(c)
		if isMirrored(c) {
			order = mirrored
		}
		for _, k := range order {
			b = little.AppendUint32(b, uint32(nodes[k]))
		}
		return b
	}}.encode(&out)
	array{"offsets", "Int32", 4, 1, mesh.NumCells(), func(b []byte, c int) []byte {
		return little.AppendUint32(b, uint32((c+1)*e.NumNodes()))
	}}.encode(&out)
	array{"types", "UInt8", 1, 1, mesh.NumCells(), func(b []byte, _ int) []byte { return append(b, code) }}.encode(&out)
	out.WriteString("</Cells>\n")
	return out.Bytes()
}
