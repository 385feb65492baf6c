package main

import (
	"flag"
	"fmt"
	"log"

	"github.com/pdefit/pdefit/fem"
	"github.com/pdefit/pdefit/fem/draw"
	"github.com/pdefit/pdefit/inverse"
	"github.com/pdefit/pdefit/model"
	"gonum.org/v1/gonum/floats"
)

var out = flag.String("out", "poisson.png", "the picture to write, a .png or .svg file")

type experiment struct {
	problem model.Bayesian
	space   *fem.Space
	points  []fem.Point
	truth   []float64
}

func (e experiment) relativeError(fit inverse.Result) float64 {
	return floats.Distance(fit.Parameters, e.truth, 2) / floats.Norm(e.truth, 2)
}

func (e experiment) report(fit inverse.Result) error {
	fmt.Println(inverse.IterationHeader)
	for _, iteration := range fit.History {
		fmt.Println(iteration)
	}
	fmt.Printf("The fit is within %.1f%% of the truth. Drawing %s.\n", 100*e.relativeError(fit), *out)
	return draw.Save(*out,
		draw.Field{Title: "True m", Space: e.space, Values: e.truth, Min: -1, Max: 1},
		draw.Field{Title: "Fitted m, and the sensors", Space: e.space, Values: fit.Parameters, Min: -1, Max: 1,
			Points: e.points})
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
