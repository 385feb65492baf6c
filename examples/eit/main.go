// Eit images objects in a round tank of water by electrical impedance tomography:
// from the voltages that currents between electrodes on its wall give rise to.
//
//	eit [-out DIR] [MESH CURRENTS EMPTY VOLTAGES]
//
// It writes classes.csv and eit.png. With no files it simulates its own data.
// docs/eit.md explains the method and the files.
package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"log"
	"math"
	"os"
	"os/signal"
	"path/filepath"

	"github.com/pdefit/pdefit/fem"
	"github.com/pdefit/pdefit/fem/draw"
	"github.com/pdefit/pdefit/model"
)

func main() {
	log.SetFlags(0)
	out := flag.String("out", "eit-results", "the folder for classes.csv and eit.png")
	flag.Usage = func() {
		fmt.Fprintln(flag.CommandLine.Output(), "usage: eit [-out DIR] [MESH CURRENTS EMPTY VOLTAGES]")
		flag.PrintDefaults()
	}
	flag.Parse()
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt)
	defer stop()
	if err := run(ctx, *out, flag.Args()); errors.Is(err, model.ErrInput) {
		log.Println("eit:", err)
		os.Exit(2)
	} else if err != nil {
		log.Fatalln("eit:", err)
	}
}

func run(ctx context.Context, out string, files []string) error {
	var data measurements
	var err error
	switch len(files) {
	case 0:
		fmt.Println("No files were given, so the data are simulated.")
		data, err = simulate(ctx, phantom)
	case 4:
		data, err = load(files[0], files[1], files[2], files[3])
	default:
		err = fmt.Errorf("%w: %d arguments; give MESH CURRENTS EMPTY VOLTAGES after the flags, or nothing",
			model.ErrInput, len(files))
	}
	if err != nil {
		return err
	}
	for _, flaw := range data.mesh.Flaws() {
		log.Println("warning:", flaw)
	}
	if err := os.MkdirAll(out, 0o755); err != nil {
		return err
	}
	found, err := reconstruct(ctx, data)
	if err != nil {
		return err
	}
	fmt.Printf("The water's conductivity is %.3g.\n", found.water)
	for k, fit := range found.fits {
		fmt.Printf("Fit %d: %d Newton steps and %d Hessian actions lower the misfit from %.0f to %.0f.\n",
			k+1, fit.Iterations, fit.HessianActions, fit.InitialCost.Misfit, fit.Cost.Misfit)
	}
	return save(out, found)
}

// save writes the classes and the picture.
func save(out string, found image) error {
	pixels, err := pixelsOf(found.space.Mesh())
	if err != nil {
		return err
	}
	contrast := sample(found.space, found.contrast, pixels)
	classes := classify(contrast)
	if err := writeClasses(filepath.Join(out, "classes.csv"), classes); err != nil {
		return err
	}
	shown := make([]float64, len(classes))
	for i, class := range classes {
		shown[i] = signOf[class]
		if math.IsNaN(contrast[i]) {
			shown[i] = math.NaN()
		}
	}
	fmt.Printf("Writing classes.csv and eit.png in %s.\n", out)
	return draw.Save(filepath.Join(out, "eit.png"),
		draw.Field{Title: "Contrast, and the electrodes read", Space: found.space, Values: found.contrast,
			Min: -1, Max: 1, Points: found.electrodes},
		draw.Field{Title: "Resistive (−1) and conductive (1)", Space: pixels, Values: shown, Min: -1, Max: 1})
}

// circleOf returns the center and the radius of a round mesh.
func circleOf(mesh *fem.Mesh) (center fem.Point, radius float64) {
	lo, hi := mesh.Bounds()
	center = fem.Point{(lo[0] + hi[0]) / 2, (lo[1] + hi[1]) / 2}
	for v := range mesh.NumVertices() {
		x := mesh.Vertex(v)
		radius = max(radius, math.Hypot(x[0]-center[0], x[1]-center[1]))
	}
	return center, radius
}
