package main

import (
	"context"
	"fmt"
	"io"

	"github.com/pdefit/pdefit/inverse/study"
	"github.com/pdefit/pdefit/inverse/umbridge"
)

// serve answers UM-Bridge requests for the first scenario of a file, until ctx ends. A volume
// is a count of voxels, so the model has no derivatives.
func serve(ctx context.Context, out io.Writer, address, results, scenarios string) error {
	fit, err := study.Open(results)
	if err != nil {
		return err
	}
	plan, err := fit.Plan(scenarios)
	if err != nil {
		return err
	}
	forward := umbridge.Model{Name: "forward", Inputs: len(plan.Doses), Outputs: len(plan.Days), Evaluate: plan.Volumes}
	handler, err := umbridge.NewHandler(umbridge.Settings{}, forward)
	if err != nil {
		return err
	}
	listener, err := umbridge.Listen(address)
	if err != nil {
		return err
	}
	fmt.Fprintf(out, "Serving the model \"forward\" at http://%s\n", listener.Addr())
	fmt.Fprintf(out, "In: doses such as %v. Out: the volumes on the days %v.\n", plan.Doses, plan.Days)
	for _, warning := range fit.Summary.Warnings {
		fmt.Fprintln(out, "Warning:", warning)
	}
	return umbridge.Serve(ctx, listener, handler)
}
