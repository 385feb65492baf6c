package draw_test

import (
	"fmt"
	"image/png"
	"log"
	"math"
	"os"
	"path/filepath"

	"github.com/pdefit/pdefit/fem"
	"github.com/pdefit/pdefit/fem/draw"
)

func ExampleSave() {
	dir, err := os.MkdirTemp("", "draw")
	if err != nil {
		log.Fatal(err)
	}
	defer os.RemoveAll(dir)
	mesh, err := fem.Box(fem.Point{0, 0}, fem.Point{2, 1}, 16, 8)
	if err != nil {
		log.Fatal(err)
	}
	space := fem.NewSpace(mesh, fem.P1)
	wave := space.Interpolate(func(x fem.Point) float64 { return math.Sin(3 * x[0]) })
	path := filepath.Join(dir, "fit.png")
	err = draw.Save(path,
		draw.Field{Title: "A wave", Space: space, Values: wave},
		draw.Chart{XLabel: "step", LogY: true, Curves: []draw.Curve{{Label: "error", Y: []float64{1, 0.1, 1e-3}}}})
	if err != nil {
		log.Fatal(err)
	}

	file, err := os.Open(path)
	if err != nil {
		log.Fatal(err)
	}
	defer file.Close()
	picture, err := png.DecodeConfig(file)
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println(picture.Width, "×", picture.Height, "pixels")
	// Output: 1200 × 480 pixels
}
