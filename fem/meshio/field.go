package meshio

import (
	"bytes"
	"math"
	"slices"

	"github.com/pdefit/pdefit/fem"
)

// Field is a named function to be written.
type Field struct {
	Name string
	// Values holds a value for each node of the space. On a P2 space it may
	// instead be a P1 function of the same mesh, with a value for each vertex.
	Values []float64
	// PerCell says that Values holds a value for each cell instead.
	PerCell bool
	// Vector takes the place of Values for a vector field, and holds a function
	// like Values for each of 1 to 3 axes. The other axes are written as 0.
	Vector [][]float64
	// Space, if not nil, is the field's own space: one on the same mesh whose
	// degree is no higher. Fields of degree 0 are written for each cell.
	Space *fem.Space
}

// encoder turns functions on one mesh into VTU files.
type encoder struct {
	given    *fem.Space // by the caller
	points   *fem.Space // whose nodes are the points of the file
	geometry []byte
	// last holds the fields of the last file, by name. Coefficients stay the same through a series.
	last map[string]encodedField
}

func newEncoder(space *fem.Space) encoder {
	points := space
	if space.Element().Degree() == 0 {
		points = fem.NewSpace(space.Mesh(), fem.P1)
	}
	return encoder{space, points, geometry(points), map[string]encodedField{}}
}

// encodedField is a field, with a copy of its values, and its <DataArray>.
type encodedField struct {
	Field
	xml     []byte
	perCell bool
}

func (e encoder) encode(f Field) (encodedField, error) {
	sameBits := func(a, b float64) bool { return math.Float64bits(a) == math.Float64bits(b) }
	last, known := e.last[f.Name]
	if known && f.Vector == nil && f.PerCell == last.PerCell && f.Space == last.Space &&
		slices.EqualFunc(f.Values, last.Values, sameBits) {
		return last, nil
	}
	values, perCell, err := e.array(f)
	if err != nil {
		return encodedField{}, err
	}
	var xml bytes.Buffer
	values.encode(&xml)
	f.Values = slices.Clone(f.Values)
	encoded := encodedField{f, xml.Bytes(), perCell}
	if f.Vector == nil {
		e.last[f.Name] = encoded
	}
	return encoded, nil
}

// array returns the values of a field at the points of the file, or at its cells.
func (e encoder) array(f Field) (a array, perCell bool, err error) {
	components, width := f.Vector, 3
	switch {
	case f.Vector == nil:
		components, width = [][]float64{f.Values}, 1
	case f.Values != nil || len(f.Vector) < 1 || len(f.Vector) > 3:
		return a, false, badInput("field %q has a Vector of %d components and %d Values; give 1 to 3 components, "+
			"or Values alone", f.Name, len(f.Vector), len(f.Values))
	}
	from, err := e.spaceOf(f, len(components[0]))
	if err != nil {
		return a, false, err
	}
	size := from.NumNodes()
	if f.PerCell {
		size = from.Mesh().NumCells()
	}
	columns := make([][]float64, len(components))
	for k, values := range components {
		if len(values) != size {
			return a, false, badInput("field %q has %d values; give one for each of the %d nodes or, with PerCell, "+
				"of the %d cells", f.Name, len(values), from.NumNodes(), from.Mesh().NumCells())
		}
		if columns[k] = values; !f.PerCell {
			columns[k] = e.expand(from, values)
		}
	}
	return floatArray(f.Name, width, len(columns[0]), func(i int) float64 {
		if i%width >= len(columns) {
			return 0
		}
		return columns[i%width][i/width]
	}), f.PerCell || from.Element().Degree() == 0, nil
}

// spaceOf returns the space of a field of n values.
func (e encoder) spaceOf(f Field, n int) (*fem.Space, error) {
	mesh := e.points.Mesh()
	switch {
	case f.Space != nil && (f.Space.Mesh() != mesh || f.Space.Element().Degree() > e.points.Element().Degree()):
		return nil, badInput("field %q lies in a %v space on another mesh, or of a higher degree than the file's; "+
			"write the file for that space", f.Name, f.Space.Element())
	case f.Space != nil:
		return f.Space, nil
	case n != e.given.NumNodes() && n == mesh.NumVertices():
		return fem.NewSpace(mesh, fem.P1), nil
	}
	return e.given, nil
}

// expand returns a value for each point of the file, or for each cell.
func (e encoder) expand(from *fem.Space, values []float64) []float64 {
	mesh := from.Mesh()
	switch from.Element().Degree() {
	case e.points.Element().Degree():
		return values
	case 0:
		atCells := make([]float64, mesh.NumCells())
		for c := range atCells {
			atCells[c] = values[from.CellNodes(c)[0]]
		}
		return atCells
	}
	// A node of degree 2 is the mean of some corners, and so is its value.
	atNodes, means := make([]float64, e.points.NumNodes()), referenceOf(e.points).Nodes
	for c := range mesh.NumCells() {
		for k, node := range e.points.CellNodes(c) {
			sum := 0.0
			for _, corner := range means[k] {
				sum += values[mesh.Cell(c)[corner]]
			}
			atNodes[node] = sum / float64(len(means[k]))
		}
	}
	return atNodes
}
