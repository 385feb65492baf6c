package study_test

import (
	"context"
	"fmt"
	"log"
	"os"

	"github.com/pdefit/pdefit/inverse/study"
)

// This simulates five scans, fits four, and forecasts the fifth.
func ExampleRun() {
	dir, err := os.MkdirTemp("", "study")
	if err != nil {
		log.Fatal(err)
	}
	defer os.RemoveAll(dir)
	ctx := context.Background()
	path, err := study.Simulate(ctx, dir, 1)
	if err != nil {
		log.Fatal(err)
	}
	fit, err := study.Run(ctx, path, study.Options{})
	if err != nil {
		log.Fatal(err)
	}
	holdout := fit.Summary.Scans[4]
	fmt.Printf("day %g: Dice %.1f, against %.1f for no change\n", holdout.Day, holdout.Dice, holdout.NoGrowthDice)
	// Output: day 9: Dice 1.0, against 0.7 for no change
}

// A saved fit forecasts any day without its inputs.
func ExampleOpen() {
	fit, err := study.Open("../../testdata/stored/result")
	if err != nil {
		log.Fatal(err)
	}
	images, err := fit.Forecast(context.Background(), 10)
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println(images[0].Grid.Shape)
	// Output: [21 17 1]
}
