package cohort

import (
	"context"
	"crypto/rand"
	"crypto/sha256"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"time"

	"github.com/pdefit/pdefit/internal/files/atomicfile"
	"github.com/pdefit/pdefit/inverse/study/cohort/internal/slurm"
)

// submit queues the waiting tasks, in as many arrays as it takes, until Slurm
// takes no more for now.
func (d *dispatcher) submit(ctx context.Context) error {
	if len(d.waiting) > 0 && d.program == "" {
		var err error
		if d.program, err = copyExecutable(filepath.Join(d.dir, stateDir)); err != nil {
			return fmt.Errorf("copying this program for the compute nodes: %w", err)
		}
		d.arraySize = slurm.ArraySize(ctx)
	}
	// A limit on jobs shortens the arrays of this call alone, since it comes and goes.
	size := d.arraySize
	for len(d.waiting) > 0 && d.retry.due() {
		batch := d.waiting[:min(len(d.waiting), size)]
		err := d.submitArray(ctx, batch)
		if err == nil || errors.Is(err, slurm.ErrNoAnswer) {
			d.queued, d.waiting = append(d.queued, batch...), d.waiting[len(batch):]
			d.submitted = time.Now()
		} else {
			for _, t := range batch {
				t.revoke()
			}
		}
		limited := errors.Is(err, slurm.ErrLimit) || errors.Is(err, slurm.ErrPolicy)
		switch {
		case ctx.Err() != nil:
			return ctx.Err()
		case err == nil:
			d.retry = backoff{}
		case errors.Is(err, slurm.ErrTooLong) && len(batch) > 1:
			d.arraySize = (len(batch) + 1) / 2
			size = d.arraySize
		case limited && len(batch) > 1:
			size = (len(batch) + 1) / 2
		case limited || errors.Is(err, slurm.ErrNoAnswer):
			d.postpone(err)
		default:
			// The same request would be refused for the rest.
			d.giveUp(err)
		}
	}
	return nil
}

// postpone has the waiting tasks tried again later, unless Slurm has failed for too long.
func (d *dispatcher) postpone(err error) {
	patience := silence
	switch {
	case errors.Is(err, slurm.ErrNoAnswer):
		d.announce(fmt.Sprintf("%v; looking for the job in the queue before trying again", err))
	case len(d.queued) > 0:
		// Each of our tasks that ends will make room.
		d.announce(fmt.Sprintf("Slurm takes no more tasks for now; %d wait for others to end", len(d.waiting)))
		d.retry.since = time.Now()
	case errors.Is(err, slurm.ErrPolicy):
		// This is more often a request that can never be met.
		patience = silence / policyShare
		fallthrough
	default:
		d.announce(fmt.Sprintf("%v; trying again for up to %v", err, patience))
	}
	d.retry.fail()
	if time.Since(d.retry.since) > patience {
		d.retry.cause = fmt.Errorf("%w; tried for %v: check the request and the account, or run the cohort again later",
			err, patience)
	}
}

// giveUp fails the waiting tasks.
func (d *dispatcher) giveUp(cause error) {
	for _, t := range d.waiting {
		t.revoke()
		d.finish(t.member, nil, fmt.Errorf("not submitted: %w", cause))
	}
	d.waiting = nil
}

// backoff spaces out the calls of sbatch after a failure: each pause is twice the last.
type backoff struct {
	since, next time.Time // the first failure in a row, and the next try
	pause       time.Duration
	cause       error // set once the tries have gone on for too long
}

func (b *backoff) due() bool { return b.cause == nil && !time.Now().Before(b.next) }

func (b *backoff) fail() {
	if b.since.IsZero() {
		b.since = time.Now()
	}
	b.pause = min(2*max(b.pause, shortestPause), 2*longestPause)
	b.next = time.Now().Add(b.pause)
}

// jobName is the name in Slurm of the one job that has a token.
func jobName(token string) string {
	const letters = 10 // 50 random bits
	return "pdefit-cohort-" + token[:min(letters, len(token))]
}

func (d *dispatcher) submitArray(ctx context.Context, batch []*task) error {
	token := rand.Text()
	elements := make([]slurm.Task, len(batch))
	for i, t := range batch {
		t.ticket = ticket{Format: format, Token: token, Task: slurm.ID{Index: i}, Settings: d.settings()}
		t.inherited, t.absences = false, 0
		if err := store(filepath.Join(t.Dir, ticketFile), t.ticket); err != nil {
			return err
		}
		elements[i] = slurm.Task{
			Env: []string{envDir + "=" + t.Dir, envStudy + "=" + t.path, envToken + "=" + token},
			Log: filepath.Join(t.Dir, logFile),
		}
	}
	script := filepath.Join(d.dir, stateDir, "job-"+token+".sh")
	if err := writeProgram(script, []byte(slurm.Script(d.program, elements))); err != nil {
		return err
	}
	job, err := slurm.Submit(ctx, jobName(token), script, len(batch), slurm.Request(*d.Slurm))
	if err != nil {
		if !errors.Is(err, slurm.ErrNoAnswer) {
			os.Remove(script)
		}
		return err
	}
	for _, t := range batch {
		t.confirm(job)
	}
	d.say("submitted job %d, tasks 0-%d", job.Number, len(batch)-1)
	return nil
}

// confirm records that the task is in a job.
func (t *task) confirm(job slurm.Job) {
	t.ticket.Task.Job = job
	t.attempts++
	// If this fails, a later run finds the job by its name.
	_ = store(filepath.Join(t.Dir, ticketFile), t.ticket)
}

// copyExecutable names the copy by its content, so that a new build never replaces
// one that queued tasks need.
func copyExecutable(dir string) (string, error) {
	self, err := os.Executable()
	if err != nil {
		return "", err
	}
	content, err := os.ReadFile(self)
	if err != nil {
		return "", err
	}
	digest := sha256.Sum256(content)
	path := filepath.Join(dir, fmt.Sprintf("cohort-%x", digest[:8]))
	if info, err := os.Stat(path); err == nil && info.Size() == int64(len(content)) && info.Mode()&0o100 != 0 {
		return path, nil
	}
	return path, writeProgram(path, content)
}

func writeProgram(path string, content []byte) error {
	err := atomicfile.Write(path, func(w io.Writer) error {
		_, err := w.Write(content)
		return err
	})
	if err != nil {
		return err
	}
	return os.Chmod(path, 0o755)
}
