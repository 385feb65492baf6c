// Whatif forecasts other schedules of treatment from a saved fit, without fitting
// again, and writes a report that shows them side by side.
//
//	whatif [-out DIR] [-samples N] [-seed N] RESULTS SCENARIOS.json
package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"io"
	"os"
	"path/filepath"

	"github.com/pdefit/pdefit/inverse/study"
	"github.com/pdefit/pdefit/model"
)

func main() {
	var options study.Options
	flag.StringVar(&options.Out, "out", "whatif", "`folder` for the results")
	flag.IntVar(&options.Samples, "samples", 100, "number of draws for the intervals; 0 for none")
	flag.Uint64Var(&options.Seed, "seed", 1, "seed of the random numbers")
	if flag.Parse(); flag.NArg() != 2 {
		fmt.Fprintln(os.Stderr, "Usage: whatif [flags] RESULTS SCENARIOS.json")
		flag.PrintDefaults()
		os.Exit(2)
	}
	if err := run(context.Background(), os.Stdout, flag.Arg(0), flag.Arg(1), options); err != nil {
		if fmt.Fprintln(os.Stderr, "whatif:", err); errors.Is(err, model.ErrInput) {
			os.Exit(2)
		}
		os.Exit(1)
	}
}

func run(ctx context.Context, out io.Writer, results, scenarios string, options study.Options) error {
	fit, err := study.Open(results)
	if err != nil {
		return err
	}
	summary, err := fit.WhatIf(ctx, scenarios, options)
	if err != nil {
		return err
	}
	for _, s := range summary.Scenarios {
		last := s.Volumes[len(s.Volumes)-1]
		fmt.Fprintf(out, "%s: volume %.2f on day %g", s.Name, last.Volume, last.Day)
		if last.Interval != nil {
			fmt.Fprintf(out, " (%.2f to %.2f)", last.Interval[0], last.Interval[1])
		}
		fmt.Fprintln(out)
	}
	fmt.Fprintln(out, "Open", filepath.Join(options.Out, "report.html"))
	return nil
}
