package meshio

import (
	"errors"
	"math"
	"os"
	"path/filepath"
	"slices"
	"testing"

	"github.com/pdefit/pdefit/fem"
	"github.com/pdefit/pdefit/internal/testhelp/filetest"
)

func cube(divisions ...int) *fem.Mesh {
	return must(fem.Box(fem.Point{}, fem.Point{1, 1, 1}, divisions...))
}

// mirrored returns the mesh reflected in the plane x = y, so that its cells are left-handed.
func mirrored(mesh *fem.Mesh) *fem.Mesh {
	data := fem.MeshData{Shape: mesh.Shape()}
	for v := range mesh.NumVertices() {
		x := mesh.Vertex(v)
		data.Vertices = append(data.Vertices, fem.Point{x[1], x[0], x[2]})
	}
	for c := range mesh.NumCells() {
		data.Cells = append(data.Cells, mesh.Cell(c)...)
	}
	return must(fem.NewMesh(data))
}

func grid(divisions ...int) *fem.Mesh {
	return must(fem.Grid(fem.Point{}, fem.Point{1, 1, 1}, divisions...))
}

func TestMeshioReadsSeries(t *testing.T) {
	if testing.Short() {
		t.Skip("it writes meshes of several compressed blocks")
	}
	dir := t.TempDir()
	for name, space := range map[string]*fem.Space{
		"triangle":     fem.NewSpace(cube(128, 128), fem.P1), // exactly one block of cells
		"triangle6":    fem.NewSpace(cube(3, 2), fem.P2),
		"tetra":        fem.NewSpace(cube(20, 20, 15), fem.P1Lumped),
		"line":         fem.NewSpace(cube(5), fem.P1),
		"line3":        fem.NewSpace(cube(5), fem.P2),
		"quad":         fem.NewSpace(grid(3, 2), fem.P0),
		"quad9":        fem.NewSpace(mirrored(grid(3, 2)), fem.Q2),
		"hexahedron":   fem.NewSpace(grid(2, 3, 2), fem.Q1),
		"hexahedron27": fem.NewSpace(mirrored(grid(2, 3, 2)), fem.Q2),
		"tetra10":      fem.NewSpace(cube(2, 3, 2), fem.P2),
	} {
		numbers, tags := make([]float64, space.Mesh().NumCells()), make([]int, space.Mesh().NumCells())
		for c := range tags {
			numbers[c], tags[c] = float64(c), c%3-1
		}
		mesh := must(space.Mesh().WithRegions(tags, nil))
		space = fem.NewSpace(mesh, space.Element())
		linear := fem.NewSpace(mesh, fem.P1).Interpolate(func(x fem.Point) float64 { return x[0] + 2*x[1] + 3*x[2] })
		series := must(NewSeries(filepath.Join(dir, name+"&'.pvd"), space))
		for _, time := range []float64{0.5, 2} {
			u := space.Interpolate(func(x fem.Point) float64 { return time * x[0] * x[1] })
			err := series.Add(time,
				Field{Name: `<u> & "µ"`, Values: u},
				Field{Name: "linear", Values: linear},
				Field{Name: "vector", Vector: [][]float64{linear, make([]float64, len(linear))}},
				Field{Name: "number", Values: numbers, PerCell: true},
				Field{Name: "by region", Values: []float64{10, 20, 30}, Space: fem.NewSpace(mesh, fem.PerRegion)})
			if err != nil {
				t.Fatal(err)
			}
		}
	}
	filetest.Python(t, "meshio", "testdata/peer.py", "check", dir)
}

func TestBadFieldsWriteNothing(t *testing.T) {
	dir, space, u := t.TempDir(), fem.NewSpace(cube(1, 1), fem.P1), make([]float64, 4)
	path := filepath.Join(dir, "u.vtu")
	_, wrongName := NewSeries(path, space)
	for n, err := range []error{
		wrongName,
		WriteVTU(path, space, Field{Name: "u", Values: u[:3]}),
		WriteVTU(path, space, Field{Name: "u", Values: u, PerCell: true}),
		WriteVTU(path, space, Field{Name: "u", Vector: [][]float64{u, u[:3]}}),
		WriteVTU(path, space, Field{Name: "u", Vector: [][]float64{}}),
		WriteVTU(path, space, Field{Name: "u", Vector: [][]float64{u}, Values: u}),
		WriteVTU(path, space, Field{Name: "u", Values: make([]float64, 9), Space: fem.NewSpace(space.Mesh(), fem.P2)}),
		WriteVTU(path, space, Field{Name: "u", Values: u, Space: fem.NewSpace(cube(1, 1), fem.P1)}),
		WriteVTU(path, space, Field{Values: u}),
		WriteVTU(path, space, Field{Name: "u", Values: u}, Field{Name: "u", Values: u}),
		must(NewSeries(filepath.Join(dir, "u.pvd"), space)).Add(math.NaN()),
	} {
		if !errors.Is(err, fem.ErrInput) {
			t.Errorf("case %d: error %v", n, err)
		}
	}
	if files := must(os.ReadDir(dir)); len(files) != 0 {
		t.Errorf("left %v", files)
	}
}

func BenchmarkWriteVTU(b *testing.B) {
	space, path := fem.NewSpace(cube(60, 60, 60), fem.P1), filepath.Join(b.TempDir(), "u.vtu")
	u := space.Interpolate(func(x fem.Point) float64 { return math.Sin(x[0] + x[1]*x[2]) })
	for b.Loop() {
		if err := WriteVTU(path, space, Field{Name: "u", Values: u}); err != nil {
			b.Fatal(err)
		}
	}
}

func TestASeriesSeesAFieldThatChangesInPlace(t *testing.T) {
	dir, space := t.TempDir(), fem.NewSpace(cube(3, 2), fem.P1)
	series := must(NewSeries(filepath.Join(dir, "series.pvd"), space))
	values := make([]float64, space.NumNodes())
	var want [][]byte
	for k, x := range []float64{1, 1, 2} {
		values[0] = x
		alone := filepath.Join(t.TempDir(), "alone.vtu")
		field := Field{Name: "u", Values: values}
		if err := errors.Join(series.Add(float64(k), field), WriteVTU(alone, space, field)); err != nil {
			t.Fatal(err)
		}
		want = append(want, filetest.Load(t, alone))
	}
	var got [][]byte
	for _, path := range must(filepath.Glob(filepath.Join(dir, "*.vtu"))) {
		got = append(got, filetest.Load(t, path))
	}
	if !slices.EqualFunc(got, want, slices.Equal) {
		t.Error("the files of the series are not those written alone")
	}
}
