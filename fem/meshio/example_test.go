package meshio_test

import (
	"fmt"
	"log"
	"os"
	"path/filepath"

	"github.com/pdefit/pdefit/fem"
	"github.com/pdefit/pdefit/fem/meshio"
)

func ExampleRead() {
	mesh, err := meshio.Read("../../testdata/forms/files/brain.msh")
	if err != nil {
		log.Fatal(err)
	}
	for _, flaw := range mesh.Flaws() {
		fmt.Println("warning:", flaw)
	}
	fmt.Printf("%d %vs in the region %q\n", mesh.NumCells(), mesh.Shape(), mesh.RegionName(mesh.Region(0)))
	// Output: 262 triangles in the region "brain"
}

func ExampleSeries() {
	dir, err := os.MkdirTemp("", "series")
	if err != nil {
		log.Fatal(err)
	}
	defer os.RemoveAll(dir)
	mesh, err := fem.Grid(fem.Point{0, 0}, fem.Point{1, 1}, 4, 4)
	if err != nil {
		log.Fatal(err)
	}
	space := fem.NewSpace(mesh, fem.Q1)
	series, err := meshio.NewSeries(filepath.Join(dir, "flow.pvd"), space)
	if err != nil {
		log.Fatal(err)
	}
	for _, t := range []float64{0, 0.5} {
		vx := space.Interpolate(func(x fem.Point) float64 { return -t * x[1] })
		vy := space.Interpolate(func(x fem.Point) float64 { return t * x[0] })
		if err := series.Add(t, meshio.Field{Name: "velocity", Vector: [][]float64{vx, vy}}); err != nil {
			log.Fatal(err)
		}
	}
	files, err := os.ReadDir(dir)
	if err != nil {
		log.Fatal(err)
	}
	for _, file := range files {
		fmt.Println(file.Name())
	}
	// Output:
	// flow.pvd
	// flow_0000.vtu
	// flow_0001.vtu
}
