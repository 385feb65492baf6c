package voxel_test

import (
	"fmt"
	"log"
	"os"
	"path/filepath"

	"github.com/pdefit/pdefit/fem"
	"github.com/pdefit/pdefit/fem/voxel"
)

// A mask becomes a mesh, a scan becomes a function on it, and that function
// becomes an image again. The files are simulated.
func Example() {
	mask, err := voxel.Read("../../testdata/forms/files/brain.nii.gz")
	if err != nil {
		log.Fatal(err)
	}
	scan, err := voxel.Read("../../testdata/forms/files/day2.nii.gz")
	if err != nil {
		log.Fatal(err)
	}
	if warning := scan.Grid.Placement().Warning; warning != "" {
		fmt.Println("the scan may be misplaced:", warning)
	}
	mesh, err := voxel.Mesh(mask)
	if err != nil {
		log.Fatal(err)
	}
	space := fem.NewSpace(mesh, fem.P1)
	u, err := scan.Interpolate(space)
	if err != nil {
		log.Fatal(err)
	}
	raster, err := voxel.NewRaster(space, scan.Grid)
	if err != nil {
		log.Fatal(err)
	}
	again, err := raster.Image(u)
	if err != nil {
		log.Fatal(err)
	}
	centre := scan.Grid.Nearest(fem.Point{-1, 7, 0})
	fmt.Println(scan.Grid.Shape, again.Data[centre] == scan.Data[centre])
	// Output: [24 22 1] true
}

// A few voxels are saved as a whole scan, and a box around them is read back.
func ExampleSparse() {
	dir, err := os.MkdirTemp("", "voxel")
	if err != nil {
		log.Fatal(err)
	}
	defer os.RemoveAll(dir)
	path := filepath.Join(dir, "tumor.nii.gz")

	grid := voxel.Grid{
		Shape:  [3]int{100, 100, 50},
		Affine: [3][4]float64{{2, 0, 0, -100}, {0, 2, 0, -100}, {0, 0, 3, 0}},
	}
	v := grid.Nearest(fem.Point{20, 0, 30})
	tumor := &voxel.Sparse{Grid: grid, Voxels: []int{v, v + 1}, Values: []float64{1, 0.5}}
	if err := voxel.WriteSparse(path, tumor); err != nil {
		log.Fatal(err)
	}

	tumor, err = voxel.ReadSparse(path)
	if err != nil {
		log.Fatal(err)
	}
	box, err := tumor.Crop([3]int{59, 50, 10}, [3]int{63, 51, 11})
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println(box.Data, "from", box.Grid.Center(0))
	// Output: [0 1 0.5 0] from [18 0 30]
}
