// Whatif forecasts other schedules of treatment from a saved fit, without fitting
// again, and writes a report that shows them side by side.
//
//	whatif [-out DIR] [-samples N] [-seed N] RESULTS SCENARIOS.json
//
// It exits with 0 on success, 1 if the run failed, and 2 on bad input.
package main

import (
	"cmp"
	"context"
	"errors"
	"flag"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"slices"

	"github.com/pdefit/pdefit/inverse/study"
	"github.com/pdefit/pdefit/model"
)

func main() {
	var options study.Options
	flag.StringVar(&options.Out, "out", "whatif", "`folder` for the results")
	flag.IntVar(&options.Samples, "samples", 100, "number of draws for the intervals; 0 for none")
	flag.Uint64Var(&options.Seed, "seed", 1, "seed of the random numbers")
	var paths []string
	for flag.Parse(); flag.NArg() > 0; flag.CommandLine.Parse(flag.Args()[1:]) {
		paths = append(paths, flag.Arg(0))
	}
	if len(paths) != 2 || options.Out == "" {
		fmt.Fprintln(os.Stderr, "Usage: whatif [flags] RESULTS SCENARIOS.json")
		flag.PrintDefaults()
		os.Exit(2)
	}
	if err := run(context.Background(), os.Stdout, paths[0], paths[1], options); err != nil {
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
	own := study.Scenario{Name: "as in the study", Volumes: append(summary.Forecasts, summary.Scans[len(summary.Scans)-1].Volume)}
	unit := map[int]string{2: "mm²", 3: "mm³"}[summary.Dimension]
	for _, s := range append([]study.Scenario{own}, summary.Scenarios...) {
		last := slices.MaxFunc(s.Volumes, func(a, b study.Volume) int { return cmp.Compare(a.Day, b.Day) })
		fmt.Fprintf(out, "%s: %.2f %s on day %g", s.Name, last.Volume, unit, last.Day)
		if last.Interval != nil {
			fmt.Fprintf(out, " (%.2f to %.2f)", last.Interval[0], last.Interval[1])
		}
		fmt.Fprintln(out)
	}
	for _, warning := range summary.Warnings {
		fmt.Fprintln(out, "Warning:", warning)
	}
	fmt.Fprintln(out, "Open", filepath.Join(options.Out, "report.html"))
	return nil
}
