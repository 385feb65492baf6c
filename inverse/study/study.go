// Package study runs a study file: from scans to a fitted tumor model, forecasts
// and a report on disk. The manual describes the file in docs/study-file.md and
// the results in docs/outputs.md. It is research software, not a medical device.
package study

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"time"

	"github.com/pdefit/pdefit/inverse"
	"github.com/pdefit/pdefit/inverse/study/internal/spec"
	"github.com/pdefit/pdefit/model"
)

// The limits of the options.
const maxRank, maxSamples = 1000, 100_000

// Options control a run. The zero value fits a study and writes nothing.
type Options struct {
	// Out is the folder for the results and the checkpoint.
	Out string
	// Rank asks for that many eigenvalues of the Laplace approximation, up to
	// 1000, and for maps of the standard deviation.
	Rank int
	// Samples asks for intervals and probability maps from that many draws, up to
	// 100000. Without a Rank, the eigenvalues down to 0.1 are used.
	Samples int
	// Seed fixes the random numbers.
	Seed uint64
	// Memory is the budget in bytes for stored states and factors, past which they
	// are computed again. The default fits the machine.
	Memory int64
	// Progress, if not nil, is told how the run goes. It is never called twice at once.
	Progress func(Progress)
}

// Progress is a piece of news about a run.
type Progress struct {
	// Phase names the work at hand, and Done is the share of it that is finished.
	Phase string
	Done  float64
	// Line, if not empty, is worth printing: a Newton iteration, or a choice made.
	Line string
}

func (o *Options) check() error {
	if o.Rank < 0 || o.Rank > maxRank || o.Samples < 0 || o.Samples == 1 || o.Samples > maxSamples || o.Memory < 0 {
		return fmt.Errorf("%w: rank %d, %d samples and memory %d; the rank must be from 0 to %d, the samples 0 or from 2 to %d, and the memory not negative",
			model.ErrInput, o.Rank, o.Samples, o.Memory, maxRank, maxSamples)
	}
	return nil
}

// run is one call of Run or WhatIf.
type run struct {
	Options
	*problem
	inputs  inputs
	resumed bool // from a checkpoint
	seconds map[string]float64
	phase   string
	since   time.Time
}

func newRun(o Options) *run {
	r := &run{Options: o, seconds: map[string]float64{}}
	r.begin("read")
	return r
}

// begin books the time so far, and starts a phase.
func (r *run) begin(phase string) {
	if now := time.Now(); r.phase != "" {
		r.seconds[r.phase] += now.Sub(r.since).Seconds()
		r.seconds["total"] += now.Sub(r.since).Seconds()
	}
	r.phase, r.since = phase, time.Now()
	r.tell(0, "")
}

func (r *run) tell(done float64, line string) {
	if !(done > 0) {
		done = 0
	}
	if r.Progress != nil {
		r.Progress(Progress{r.phase, min(done, 1), line})
	}
}

// Run fits the study in a file, forecasts it, and writes the results to o.Out.
//
// It keeps a checkpoint there after each Newton iteration. A later call goes on
// from it, or uses a finished fit again, as long as all that the fit depends on is
// unchanged. Earlier results are replaced only once the new ones are complete.
//
// Bad input gives an error that wraps [model.ErrInput]. If the fit does not
// converge, the results are written and returned with [inverse.ErrNotConverged].
func Run(ctx context.Context, path string, o Options) (*Fit, error) {
	if err := o.check(); err != nil {
		return nil, err
	}
	r := newRun(o)
	config, err := spec.Load(path)
	if err != nil {
		return nil, err
	}
	if r.problem, err = load(config); err != nil {
		return nil, badInput(path, err)
	}
	r.name = path
	if r.inputs, err = readInputs(config, o); err == nil {
		err = r.prepareFolder(config)
	}
	if err != nil {
		return nil, badInput(path, err)
	}
	fit, fitErr := r.fit(ctx, r.inputs.fitDigest)
	if r.resumed && errors.Is(fitErr, model.ErrInput) && os.Remove(filepath.Join(r.Out, checkpointFile)) == nil {
		r.tell(0, "The checkpoint does not suit this version of the model: starting afresh.")
		fit, fitErr = r.fit(ctx, r.inputs.fitDigest)
	}
	if fitErr != nil && !errors.Is(fitErr, inverse.ErrNotConverged) {
		return nil, fmt.Errorf("%s: %w", path, fitErr)
	}
	fit.Summary.Inputs = r.inputs.digest
	if err := r.conclude(ctx, fit, true); err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	return fit, fitErr
}

func badInput(path string, err error) error {
	return inputError{fmt.Errorf("%s: %w", path, err)}
}

// inputError makes an error match model.ErrInput, and keeps its text.
type inputError struct{ error }

func (e inputError) Unwrap() []error { return []error{e.error, model.ErrInput} }

// Current returns the summary in o.Out, if the results there are complete and were
// made from the present contents of the study and its files, with these options.
func Current(path string, o Options) (*Summary, bool) {
	summary, err := ReadSummary(o.Out)
	if err != nil || !complete(o.Out, summary) {
		return nil, false
	}
	config, err := spec.Load(path)
	if err != nil {
		return nil, false
	}
	if in, err := readInputs(config, o); err != nil || in.digest != summary.Inputs {
		return nil, false
	}
	return summary, true
}
