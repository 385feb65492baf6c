package cohort

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"runtime"
	"runtime/debug"

	"github.com/pdefit/pdefit/inverse/study"
	"github.com/pdefit/pdefit/inverse/study/cohort/internal/slurm"
	"github.com/pdefit/pdefit/model"
)

// The job script tells a task what to do through these variables.
const (
	envDir   = "PDEFIT_COHORT_DIR"
	envStudy = "PDEFIT_COHORT_STUDY"
	envToken = "PDEFIT_COHORT_TOKEN"
)

type settings struct {
	Rank    int    `json:"rank"`
	Samples int    `json:"samples"`
	Seed    uint64 `json:"seed"`
}

func (s settings) options(dir string) study.Options {
	return study.Options{Out: dir, Rank: s.Rank, Samples: s.Samples, Seed: s.Seed}
}

// A ticket gives a study's folder to the one task that knows its token. It is
// written before sbatch is called, so no task is ever queued that a later run
// could not find or shut out, and again with the number of the task's job.
type ticket struct {
	Format   int      `json:"format"`
	Token    string   `json:"token"`
	Task     slurm.ID `json:"task,omitzero"`
	Settings settings `json:"settings"`
}

// An outcome is left by a task that reached the end of its fit, good or bad.
type outcome struct {
	Format   int            `json:"format"`
	Token    string         `json:"token"`
	Summary  *study.Summary `json:"summary,omitempty"`
	Error    string         `json:"error,omitempty"`
	BadInput bool           `json:"bad_input,omitempty"`
}

func (o outcome) result() (*study.Summary, error) {
	if o.Summary != nil {
		return o.Summary, nil
	}
	return nil, remoteError{o.Error, o.BadInput}
}

// remoteError reads as the task's error did.
type remoteError struct {
	text     string
	badInput bool
}

func (e remoteError) Error() string        { return e.text }
func (e remoteError) Is(target error) bool { return e.badInput && target == model.ErrInput }

// Serve does the work of a Slurm task. [Run] has the cluster start copies of the
// running executable, with no arguments, so a program that sets [Options.Slurm]
// must call Serve first in main, and exit if served is true. In any other process
// Serve returns false at once.
//
// A task limits GOMAXPROCS and Go's memory limit to what Slurm granted, fits one
// study, and writes its progress to log.
func Serve(ctx context.Context, log io.Writer) (served bool, err error) {
	dir := os.Getenv(envDir)
	if dir == "" {
		return false, nil
	}
	cpus, memory := slurm.Granted()
	if cpus > 0 {
		runtime.GOMAXPROCS(min(cpus, runtime.GOMAXPROCS(0)))
	}
	limit := "none"
	if memory > 0 {
		// Go's limit is soft, and leaves out the executable; Slurm's is neither.
		const share = 0.9
		debug.SetMemoryLimit(min(int64(share*float64(memory)), debug.SetMemoryLimit(-1)))
		limit = fmt.Sprintf("%d MiB", debug.SetMemoryLimit(-1)>>20)
	}
	fmt.Fprintf(log, "task %s_%s: CPUs %d, memory limit %s\n",
		os.Getenv("SLURM_ARRAY_JOB_ID"), os.Getenv("SLURM_ARRAY_TASK_ID"), runtime.GOMAXPROCS(0), limit)
	return true, serve(ctx, log, dir, os.Getenv(envStudy), os.Getenv(envToken))
}

func serve(ctx context.Context, log io.Writer, dir, path, token string) error {
	unlock, err := lockFolder(ctx, dir, func() { fmt.Fprintln(log, "waiting for another fit to leave the folder") })
	if err != nil {
		return err
	}
	defer unlock()
	t, err := load[ticket](filepath.Join(dir, ticketFile))
	if err != nil && !errors.Is(err, os.ErrNotExist) {
		return err
	}
	if t.Token != token {
		fmt.Fprintln(log, "a later run has taken this study over")
		return nil
	}
	options := t.Settings.options(dir)
	options.Progress = func(p study.Progress) {
		if p.Line != "" {
			fmt.Fprintln(log, p.Line)
		}
	}
	summary, err := fit(ctx, path, options)
	if err != nil && ctx.Err() != nil {
		return fmt.Errorf("stopped; the next task resumes from the checkpoint: %w", err)
	}
	o := outcome{Format: format, Token: token, Summary: summary}
	if err != nil {
		o.Error, o.BadInput = err.Error(), errors.Is(err, model.ErrInput)
	}
	return errors.Join(err, store(filepath.Join(dir, outcomeFile), o))
}
