package meshio

import (
	"bytes"
	"encoding/xml"
	"fmt"
	"io"
	"math"
	"strings"

	"github.com/pdefit/pdefit/fem"
	"github.com/pdefit/pdefit/internal/files/atomicfile"
	"gonum.org/v1/gonum/spatial/r3"
)

// Field is a named scalar function to be written.
type Field struct {
	Name string
	// Values holds a value for each node of the space. On a P2 space it may
	// instead be a P1 function of the same mesh, with a value for each vertex.
	Values []float64
	// PerCell says that Values holds a value for each cell instead.
	PerCell bool
}

// WriteVTU saves the mesh of space and the fields as a compressed VTK
// unstructured grid. A P2 space gives quadratic cells. If the mesh has several
// regions, their tags are added as the cell field "region". The file appears
// whole or not at all.
func WriteVTU(path string, space *fem.Space, fields ...Field) error {
	if space == nil {
		return fmt.Errorf("%s: %w", path, errNoSpace)
	}
	return writeVTU(path, space, geometry(space), fields)
}

var errNoSpace = badInput("the space is nil; make one with fem.NewSpace")

func writeVTU(path string, space *fem.Space, geometry []byte, fields []Field) error {
	return atomicfile.Write(path, func(w io.Writer) error {
		mesh := space.Mesh()
		var atNodes, atCells bytes.Buffer
		names := map[string]bool{}
		for _, f := range fields {
			if f.Name == "" || names[f.Name] {
				return badInput("a field is named %q; give each a name of its own", f.Name)
			}
			names[f.Name] = true
			values, err := f.expand(space)
			if err != nil {
				return err
			}
			section := &atNodes
			if f.PerCell {
				section = &atCells
			}
			floatArray(f.Name, 1, len(values), func(i int) float64 { return values[i] }).encode(section)
		}
		if len(mesh.Regions()) > 1 && !names["region"] {
			array{"region", "Int64", 8, 1, mesh.NumCells(), func(b []byte, c int) []byte {
				return little.AppendUint64(b, uint64(mesh.Region(c)))
			}}.encode(&atCells)
		}
		head := fmt.Sprintf(`<VTKFile type="UnstructuredGrid" version="1.0" byte_order="LittleEndian" header_type="UInt64" compressor="vtkZLibDataCompressor">
<UnstructuredGrid>
<Piece NumberOfPoints="%d" NumberOfCells="%d">
`, space.NumNodes(), mesh.NumCells())
		text := strings.NewReader
		_, err := io.Copy(w, io.MultiReader(
			text(xml.Header+head), bytes.NewReader(geometry),
			text("<PointData>\n"), &atNodes, text("</PointData>\n<CellData>\n"), &atCells,
			text("</CellData>\n</Piece>\n</UnstructuredGrid>\n</VTKFile>\n")))
		return err
	})
}

// expand returns a value for each node, or for each cell.
func (f Field) expand(space *fem.Space) ([]float64, error) {
	mesh, n := space.Mesh(), len(f.Values)
	switch {
	case f.PerCell && n == mesh.NumCells(), !f.PerCell && n == space.NumNodes():
		return f.Values, nil
	case f.PerCell || n != mesh.NumVertices():
		return nil, badInput("field %q has %d values; give one for each of the %d nodes or, with PerCell, of the %d cells", f.Name, n, space.NumNodes(), mesh.NumCells())
	}
	values := make([]float64, space.NumNodes())
	for c := range mesh.NumCells() {
		corners, nodes := mesh.Cell(c), space.CellNodes(c)
		edges := nodes[len(corners):]
		for k, v := range corners {
			values[nodes[k]] = f.Values[v]
			for _, w := range corners[:k] {
				values[edges[0]], edges = (f.Values[v]+f.Values[w])/2, edges[1:]
			}
		}
	}
	return values, nil
}

// vtkCell is a VTK cell type, with the order in which it takes a cell's nodes.
type vtkCell struct {
	code           byte
	order, flipped []int
}

// vtkCells is indexed by the dimension and the degree.
var vtkCells = map[[2]int]vtkCell{
	{2, 1}: {5, []int{0, 1, 2}, []int{0, 2, 1}},
	{3, 1}: {10, []int{0, 1, 2, 3}, []int{0, 2, 1, 3}},
	{2, 2}: {22, []int{0, 1, 2, 3, 5, 4}, []int{0, 2, 1, 4, 5, 3}},
	{3, 2}: {24, []int{0, 1, 2, 3, 4, 6, 5, 7, 8, 9}, []int{0, 2, 1, 3, 5, 6, 4, 7, 9, 8}},
}

// geometry returns the <Points> and <Cells> of a VTU file. It orients all cells
// alike, or else ParaView's integrals would cancel.
func geometry(space *fem.Space) []byte {
	mesh := space.Mesh()
	cell := vtkCells[[2]int{mesh.Dim(), space.Element().Degree()}]
	edge := func(c, k int) r3.Vec { return between(mesh.Vertex(mesh.Cell(c)[0]), mesh.Vertex(mesh.Cell(c)[k])) }
	normal := func(c int) r3.Vec { return r3.Cross(edge(c, 1), edge(c, 2)) }
	planeNormal := r3.Scale(math.Copysign(1, normal(0).Z), normal(0))

	var out bytes.Buffer
	out.WriteString("<Points>\n")
	floatArray("Points", 3, space.NumNodes(), func(i int) float64 { return space.Node(i / 3)[i%3] }).encode(&out)
	out.WriteString("</Points>\n<Cells>\n")
	array{"connectivity", "Int32", 4 * len(cell.order), 1, mesh.NumCells(), func(b []byte, c int) []byte {
		up, order, nodes := planeNormal, cell.order, space.CellNodes(c)
		if mesh.Dim() == 3 {
			up = edge(c, 3)
		}
		if r3.Dot(normal(c), up) < 0 {
			order = cell.flipped
		}
		for _, k := range order {
			b = little.AppendUint32(b, uint32(nodes[k]))
		}
		return b
	}}.encode(&out)
	array{"offsets", "Int32", 4, 1, mesh.NumCells(), func(b []byte, c int) []byte {
		return little.AppendUint32(b, uint32((c+1)*len(cell.order)))
	}}.encode(&out)
	array{"types", "UInt8", 1, 1, mesh.NumCells(), func(b []byte, _ int) []byte { return append(b, cell.code) }}.encode(&out)
	out.WriteString("</Cells>\n")
	return out.Bytes()
}
