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

// submit queues the waiting tasks, in as many arrays as it takes.
func (d *dispatcher) submit(ctx context.Context) error {
	if len(d.waiting) == 0 || d.full {
		return nil
	}
	if d.program == "" {
		var err error
		if d.program, err = copyExecutable(filepath.Join(d.dir, stateDir)); err != nil {
			return fmt.Errorf("copying this program for the compute nodes: %w", err)
		}
		d.arraySize = slurm.ArraySize(ctx)
	}
	for len(d.waiting) > 0 {
		batch := d.waiting[:min(len(d.waiting), d.arraySize)]
		err := d.submitArray(ctx, batch)
		switch tooMany := errors.Is(err, slurm.ErrTooMany); {
		case err == nil:
			d.waiting = d.waiting[len(batch):]
		case ctx.Err() != nil:
			return ctx.Err()
		case tooMany && len(batch) > 1:
			d.arraySize = (len(batch) + 1) / 2
		case tooMany && len(d.queued) > 0:
			d.say("Slurm takes no more tasks for now; %d wait for others to end", len(d.waiting))
			d.full = true
			return nil
		default:
			// The same request would be refused for the rest.
			for _, t := range d.waiting {
				d.finish(t.member, nil, fmt.Errorf("not submitted: %w", err))
			}
			d.waiting = nil
		}
	}
	return nil
}

func (d *dispatcher) submitArray(ctx context.Context, batch []*task) error {
	token := rand.Text()
	elements := make([]slurm.Task, len(batch))
	for i, t := range batch {
		t.ticket = ticket{Format: format, Token: token, Settings: d.settings()}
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
	job, err := slurm.Submit(ctx, "pdefit-cohort", script, len(batch), slurm.Request(*d.Slurm))
	if err != nil {
		os.Remove(script)
		return err
	}
	for i, t := range batch {
		t.ticket.Task, t.inherited, t.absences = slurm.ID{Job: job, Index: i}, false, 0
		t.attempts++
		// Without the ID, a later run replaces the task where it would have followed it.
		_ = store(filepath.Join(t.Dir, ticketFile), t.ticket)
	}
	d.queued, d.submitted = append(d.queued, batch...), time.Now()
	d.say("submitted job %d, tasks 0-%d", job, len(batch)-1)
	return nil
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
