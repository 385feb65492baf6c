package main

import (
	"flag"
	"fmt"

	"github.com/pdefit/pdefit/fem"
	"github.com/pdefit/pdefit/fem/draw"
	"github.com/pdefit/pdefit/inverse"
	"github.com/pdefit/pdefit/model"
	"gonum.org/v1/gonum/floats"
)

var out = flag.String("out", "poisson.png", "the picture to write, a .png or .svg file")

type result struct {
	problem model.Model
	space   *fem.Space
	points  []fem.Point
	truth   []float64
	fit     inverse.Result
}

func (r result) relativeError() float64 {
	return floats.Distance(r.fit.Parameters, r.truth, 2) / floats.Norm(r.truth, 2)
}

func report(r result) error {
	flag.Parse()
	fmt.Println(inverse.IterationHeader)
	for _, iteration := range r.fit.History {
		fmt.Println(iteration)
	}
	fmt.Printf("The fit is within %.1f%% of the truth. Drawing %s.\n", 100*r.relativeError(), *out)
	return draw.Save(*out,
		draw.Field{Title: "True m", Space: r.space, Values: r.truth, Min: -1, Max: 1},
		draw.Field{Title: "Fitted m, and the sensors", Space: r.space, Values: r.fit.Parameters, Min: -1, Max: 1, Points: r.points})
}
