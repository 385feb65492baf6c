package fem_test

import (
	"errors"
	"fmt"
	"log"

	"github.com/pdefit/pdefit/fem"
)

func ExampleSpace() {
	mesh, err := fem.Grid(fem.Point{0, 0}, fem.Point{2, 1}, 4, 2)
	if err != nil {
		log.Fatal(err)
	}
	space := fem.NewSpace(mesh, fem.Q2)
	u := space.Interpolate(func(x fem.Point) float64 { return x[0] * x[0] * x[1] })
	values, err := space.Evaluate(u, fem.Point{1.2, 0.3})
	if err != nil {
		log.Fatal(err)
	}
	integral, err := space.Integrate(u, nil)
	if err != nil {
		log.Fatal(err)
	}
	fmt.Printf("%d %vs, %d nodes\n", mesh.NumCells(), mesh.Shape(), space.NumNodes())
	fmt.Printf("u(1.2, 0.3) = %.4f, ∫u = %.4f\n", values[0], integral)
	// Output:
	// 8 quadrilaterals, 45 nodes
	// u(1.2, 0.3) = 0.4320, ∫u = 1.3333
}

// A rod of two materials has a value for each.
func ExampleMesh_WithRegions() {
	rod, err := fem.Box(fem.Point{0}, fem.Point{1}, 4)
	if err != nil {
		log.Fatal(err)
	}
	rod, err = rod.WithRegions([]int{1, 2, 2, 2}, map[int]string{1: "copper", 2: "steel"})
	if err != nil {
		log.Fatal(err)
	}
	density := []float64{8.9, 7.9} // in the order of rod.Regions()
	mean, err := fem.NewSpace(rod, fem.PerRegion).Integrate(density, nil)
	if err != nil {
		log.Fatal(err)
	}
	fmt.Printf("%.2f\n", mean)
	// Output: 8.15
}

// Two intervals meet at x = 1, but each has a vertex of its own there.
func ExampleMesh_Flaws() {
	mesh, err := fem.NewMesh(fem.MeshData{Dim: 1, Vertices: []fem.Point{{0}, {1}, {1}, {2}}, Cells: []int{0, 1, 2, 3}})
	if err != nil {
		log.Fatal(err)
	}
	for _, flaw := range mesh.Flaws() {
		fmt.Println("a seam:", errors.Is(flaw, fem.ErrSeam))
	}
	// Output: a seam: true
}
