package meshio

import (
	"bytes"
	"encoding/xml"
	"fmt"
	"io"
	"maps"
	"strings"

	"github.com/pdefit/pdefit/fem"
	"github.com/pdefit/pdefit/internal/files/atomicfile"
)

// WriteVTU saves the mesh of space and the fields as a compressed VTK
// unstructured grid. A P2 space gives quadratic cells, and one of degree 0 gives
// cell fields. If the mesh has several
// regions, their tags are added as the cell field "region". The file appears
// whole or not at all.
func WriteVTU(path string, space *fem.Space, fields ...Field) error {
	if space == nil {
		return fmt.Errorf("%s: %w", path, errNoSpace)
	}
	return newEncoder(space).write(path, fields)
}

var errNoSpace = badInput("the space is nil; make one with fem.NewSpace")

func (e encoder) write(path string, fields []Field) error {
	return atomicfile.Write(path, func(w io.Writer) error {
		mesh := e.points.Mesh()
		var atNodes, atCells bytes.Buffer
		names := map[string]bool{}
		for _, f := range fields {
			if f.Name == "" || names[f.Name] {
				return badInput("a field is named %q; give each a name of its own", f.Name)
			}
			names[f.Name] = true
			encoded, err := e.encode(f)
			if err != nil {
				return err
			}
			section := &atNodes
			if encoded.perCell {
				section = &atCells
			}
			section.Write(encoded.xml)
		}
		maps.DeleteFunc(e.last, func(name string, _ encodedField) bool { return !names[name] })
		if len(mesh.Regions()) > 1 && !names["region"] {
			array{"region", "Int64", 8, 1, mesh.NumCells(), func(b []byte, c int) []byte {
				return little.AppendUint64(b, uint64(mesh.Region(c)))
			}}.encode(&atCells)
		}
		head := fmt.Sprintf(`<VTKFile type="UnstructuredGrid" version="1.0" byte_order="LittleEndian" `+
			`header_type="UInt64" compressor="vtkZLibDataCompressor">
<UnstructuredGrid>
<Piece NumberOfPoints="%d" NumberOfCells="%d">
`, e.points.NumNodes(), mesh.NumCells())
		text := strings.NewReader
		_, err := io.Copy(w, io.MultiReader(
			text(xml.Header+head), bytes.NewReader(e.geometry),
			text("<PointData>\n"), &atNodes, text("</PointData>\n<CellData>\n"), &atCells,
			text("</CellData>\n</Piece>\n</UnstructuredGrid>\n</VTKFile>\n")))
		return err
	})
}
