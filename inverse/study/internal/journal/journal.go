// Package journal carries what the stages of a study have to say: how the work
// goes, how long each phase took, and warnings.
package journal

import (
	"fmt"
	"slices"
	"time"
)

// Journal times the phases of a run, and passes news on to a listener. A nil
// Journal is silent, which suits a fit that is part of another phase.
type Journal struct {
	// Seconds holds the wall time of each finished phase, and the "total".
	Seconds map[string]float64

	listener func(phase string, done float64, line string)
	phase    string
	since    time.Time
}

// New returns a journal that tells the listener of each piece of news.
func New(listener func(phase string, done float64, line string)) *Journal {
	return &Journal{Seconds: map[string]float64{}, listener: listener}
}

// Begin books the time so far, and starts a phase.
func (j *Journal) Begin(phase string) {
	if j == nil {
		return
	}
	now := time.Now()
	if j.phase != "" {
		elapsed := now.Sub(j.since).Seconds()
		j.Seconds[j.phase] += elapsed
		j.Seconds["total"] += elapsed
	}
	j.phase, j.since = phase, now
	j.Tell(0, "")
}

// Tell reports the share of the phase that is done, with a line worth printing or "".
func (j *Journal) Tell(done float64, line string) {
	if j == nil {
		return
	}
	if !(done > 0) { // NaN too
		done = 0
	}
	j.listener(j.phase, min(done, 1), line)
}

// Warnings are sentences for the summary and the report, each given once.
type Warnings []string

// Add appends a sentence, unless it is there already. Copies of w do not change.
func (w *Warnings) Add(format string, args ...any) {
	w.Join(Warnings{fmt.Sprintf(format, args...)})
}

// Join adds each of the other warnings.
func (w *Warnings) Join(others Warnings) {
	for _, text := range others {
		if !slices.Contains(*w, text) {
			*w = append(slices.Clip(*w), text)
		}
	}
}
