package cohort

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/pdefit/pdefit/inverse/study/cohort/internal/slurm"
	"github.com/pdefit/pdefit/model"
)

const (
	timedOut   = "Batch job submission failed: Socket timed out on send/recv operation\n"
	policy     = "Job violates accounting/QOS policy (job submit limit, user's size and/or time limits)\n"
	groupLimit = "AssocGrpSubmitJobsLimit " + policy
)

// absent are studies whose tasks end at once, with an outcome that refuses them.
var absent = []string{"a.json", "b.json", "c.json"}

// wantRunOnce makes sure that exactly one task has run for each of the absent studies.
func wantRunOnce(t *testing.T, results []Result) {
	t.Helper()
	for _, r := range results {
		if log := read(r.Dir, logFile); !errors.Is(r.Err, model.ErrInput) || strings.Count(log, "memory limit") != 1 {
			t.Errorf("%s ended with %v, and the log\n%s", r.Study, r.Err, log)
		}
	}
}

func TestEachStudyIsSubmittedOnce(t *testing.T) {
	for _, c := range []struct {
		name, file, text string
	}{
		{"a timeout", "answers", "lost " + timedOut},
		{"three timeouts", "answers", strings.Repeat("lost "+timedOut, 3)},
		{"a timeout, though queued", "answers", "queued " + timedOut},
		{"a timeout, and queued late", "answers", "late " + timedOut},
		{"the second array times out", "answers", "queued\nqueued " + timedOut},
		{"our tasks fill the group's limit", "limit", groupLimit},
		{"others fill the group's limit", "answers", strings.Repeat("lost "+groupLimit, 4)},
		{"a limit with no name", "limit", policy},
		{"another cluster", "cluster", "north"},
	} {
		t.Run(c.name, func(t *testing.T) {
			m := newMock(t)
			m.set(c.file, c.text)
			wantRunOnce(t, must(Run(t.Context(), t.TempDir(), absent, Options{Slurm: &Slurm{}})))
			m.wantSubmissions(2) // arrays of two and one
		})
	}
}

func TestRetriesEnd(t *testing.T) {
	for name, complaint := range map[string]string{
		"timeouts":       timedOut,
		"a full group":   groupLimit,
		"an unnamed one": policy,
		"too much time":  "QOSMaxWallDurationPerJobLimit " + policy,
	} {
		t.Run(name, func(t *testing.T) {
			m, out := newMock(t), t.TempDir()
			m.set("answers", strings.Repeat("lost "+complaint, 100))
			m.set("squeue", "#!/bin/sh\n")
			silence = 100 * time.Millisecond
			for _, r := range must(Run(t.Context(), out, absent, Options{Slurm: &Slurm{}})) {
				if !strings.Contains(fmt.Sprint(r.Err), strings.TrimSpace(complaint)) || read(r.Dir, ticketFile) != "" {
					t.Errorf("got %v", r.Err)
				}
			}
			// Pauses that double from 2 ms allow seven tries, of up to two arrays each.
			if calls := 100 - strings.Count(read(os.Getenv("MOCK"), "answers"), "\n"); calls > 14 {
				t.Errorf("sbatch was called %d times", calls)
			}
		})
	}
}

func TestARerunFindsAJobThatWasNeverConfirmed(t *testing.T) {
	m, out := newMock(t), t.TempDir()
	m.set("answers", "queued "+timedOut)
	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	_, err := Run(ctx, out, absent[:2], Options{Slurm: &Slurm{}, Progress: func(string) { cancel() }})
	if !strings.Contains(fmt.Sprint(err), "scancel --name=pdefit-cohort-") {
		t.Errorf("got %v", err)
	}
	m.interrupt(out, absent[:2])
	m.wantSubmissions(1)
}

func TestARerunFollowsAnotherCluster(t *testing.T) {
	m, out := newMock(t), t.TempDir()
	m.set("cluster", "north")
	m.interrupt(out, absent)
	m.interrupt(out, absent)
	m.wantSubmissions(2)
}

// The files are as the first release wrote them.
func TestFormat1Opens(t *testing.T) {
	dir := t.TempDir()
	got, err := load[ticket](write(t, filepath.Join(dir, "ticket"),
		`{"format":1,"token":"T","task":{"job":7,"index":2},"settings":{"rank":3,"samples":4,"seed":5}}`))
	if want := (ticket{1, "T", slurm.ID{Job: slurm.Job{Number: 7}, Index: 2}, settings{3, 4, 5}}); got != want {
		t.Errorf("got %+v, %v", got, err)
	}
	summary := read("../../../testdata/stored/result/summary.json")
	o, err := load[outcome](write(t, filepath.Join(dir, "outcome"), `{"format":1,"token":"T","summary":`+summary+"}"))
	if err != nil || !o.Summary.Converged || len(o.Summary.Scans) == 0 {
		t.Errorf("got %+v, %v", o, err)
	}

	// A run was stopped during sbatch, whose job had the name that all had then.
	m, out := newMock(t), t.TempDir()
	write(t, filepath.Join(out, folderName(canonical(absent[0])), ticketFile),
		`{"format":1,"token":"T","settings":{"rank":0,"samples":0,"seed":0}}`)
	wantRunOnce(t, must(Run(t.Context(), out, absent[:1], Options{Slurm: &Slurm{}})))
	m.wantSubmissions(1)
}
