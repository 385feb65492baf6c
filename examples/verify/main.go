// Verify checks the tumor model's gradient and Hessian against finite
// differences, on simulated data, and draws both errors against the step ε.
// Right derivatives give a slope of 1, until round-off takes over.
package main

import (
	"context"
	"flag"
	"fmt"
	"log"
	"math"
	"slices"

	"github.com/pdefit/pdefit/fem"
	"github.com/pdefit/pdefit/fem/draw"
	"github.com/pdefit/pdefit/inverse"
	"github.com/pdefit/pdefit/model"
	"github.com/pdefit/pdefit/model/tumor"
	"github.com/pdefit/pdefit/prior"
	"github.com/pdefit/pdefit/timestep"
)

func main() {
	out := flag.String("out", "verify.png", "the picture to write, a .png or .svg file")
	flag.Parse()
	gradient, hessian := verify(context.Background())
	fmt.Printf("Gradient\n%v\n\nHessian\n%v\n\nDrawing %s.\n", gradient, hessian, *out)
	check(draw.Save(*out, chart("Gradient", gradient), chart("Hessian", hessian)))
}

func verify(ctx context.Context) (gradient, hessian inverse.Check) {
	mesh := must(fem.Box(fem.Point{-1, -1}, fem.Point{1, 1}, 16, 16))
	states, fields := fem.NewSpace(mesh, fem.P2), fem.NewSpace(mesh, fem.P1)
	bump := func(height, width float64) []float64 {
		return states.Interpolate(func(x fem.Point) float64 {
			return height * math.Exp(-math.Pow(math.Hypot(x[0], x[1])/width, 2))
		})
	}
	steps := timestep.Settings{Times: []float64{0, 1}, Step: 0.1, Initial: bump(0.5, 0.4)}
	solver := must(tumor.New(states, tumor.Settings{}, steps))
	misfit := must(model.NewMisfit(model.Observation{Time: 1, Data: bump(0.7, 0.7), Precision: states.Mass(),
		Noise: 0.02}))
	field := must(prior.BiLaplacian(fields, prior.Settings{Std: 1, CorrelationLength: 1, Robin: true}))
	problem := must(model.New(solver, solver, misfit, prior.Product(field, field)))

	// Check away from the prior's mean, where its gradient vanishes.
	m := slices.Concat(
		fields.Interpolate(func(x fem.Point) float64 { return -3 + 0.3*math.Sin(2*x[0]) }),
		fields.Interpolate(func(x fem.Point) float64 { return 0.2 * math.Cos(x[1]) }))
	h := fields.Interpolate(func(x fem.Point) float64 { return math.Cos(x[0] + x[1]) })
	settings := inverse.CheckSettings{Direction: slices.Concat(h, h)}
	return must(inverse.CheckGradient(ctx, problem, m, settings)), must(inverse.CheckHessian(ctx, problem, m, settings))
}

func chart(name string, c inverse.Check) draw.Chart {
	// The guide runs a decade below the errors.
	guide := draw.Curve{Label: "slope 1", Guide: true, X: c.Epsilons}
	for _, epsilon := range c.Epsilons {
		guide.Y = append(guide.Y, 0.1*c.Errors[4]*epsilon/c.Epsilons[4])
	}
	return draw.Chart{
		Title: fmt.Sprintf("%s check: slope %.2f", name, c.Slope), XLabel: "ε", YLabel: "error", LogX: true, LogY: true,
		Curves: []draw.Curve{{Label: "finite difference", X: c.Epsilons, Y: c.Errors}, guide},
	}
}

func check(err error) {
	if err != nil {
		log.Fatal(err)
	}
}

func must[T any](v T, err error) T {
	check(err)
	return v
}
