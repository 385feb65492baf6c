package cohort_test

import (
	"context"
	"errors"
	"fmt"
	"log"
	"os"
	"path/filepath"

	"github.com/pdefit/pdefit/inverse/study/cohort"
	"github.com/pdefit/pdefit/model"
)

// A study that fails does not stop the others. The scans are simulated.
func ExampleRun() {
	ctx := context.Background()
	// With Options.Slurm, each task on the cluster runs a copy of this program, and ends here.
	if served, err := cohort.Serve(ctx, os.Stdout); err != nil {
		log.Fatal(err)
	} else if served {
		return
	}

	dir, err := os.MkdirTemp("", "cohort")
	if err != nil {
		log.Fatal(err)
	}
	defer os.RemoveAll(dir)
	studies := []string{"../../../testdata/forms/refuse-day-twice.json", "../../../testdata/forms/mask.json"}
	results, err := cohort.Run(ctx, dir, studies, cohort.Options{})
	if err != nil {
		log.Fatal(err)
	}
	for _, r := range results {
		switch name := filepath.Base(r.Study); {
		case errors.Is(r.Err, model.ErrInput):
			fmt.Println(name, "was refused")
		case r.Err != nil:
			fmt.Println(name, "failed:", r.Err)
		default:
			fmt.Println(name, "converged")
		}
	}
	// Output:
	// refuse-day-twice.json was refused
	// mask.json converged
}
