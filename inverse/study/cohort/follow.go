package cohort

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/pdefit/pdefit/inverse/study"
	"github.com/pdefit/pdefit/inverse/study/cohort/internal/slurm"
)

// One run submits a study at most maxAttempts times, and gives up sooner if
// maxCrashes of its tasks end for no stated reason.
const (
	maxAttempts = 10
	maxCrashes  = 3
)

// The pause between calls of squeue is a tenth of the time since the last
// submission, within these bounds. Silence is how long squeue may keep failing.
var shortestPause, longestPause, silence = time.Second / 2, 30 * time.Second, 15 * time.Minute

// A task is a study on its way through Slurm.
type task struct {
	*member
	ticket            ticket
	inherited         bool // submitted by an earlier run
	seen              bool // squeue has shown it alive to this run
	attempts, crashes int
	absences          int // successive answers of squeue that left it out
}

// A dispatcher moves tasks from waiting to queued, and from there back or out.
type dispatcher struct {
	*cohort
	waiting, queued []*task
	program         string
	arraySize       int
	full            bool // Slurm will take no more until a task ends
	submitted       time.Time
	answered        time.Time
	news            string // the last line about the queue
}

func (c *cohort) fitOnSlurm(ctx context.Context) error {
	d := &dispatcher{cohort: c, submitted: time.Now(), answered: time.Now()}
	for _, m := range c.unfinished() {
		t := &task{member: m}
		err := os.MkdirAll(m.Dir, 0o777)
		if err == nil {
			t.ticket, err = load[ticket](filepath.Join(m.Dir, ticketFile))
		}
		switch {
		case err != nil && !errors.Is(err, os.ErrNotExist):
			c.finish(m, nil, err)
		case t.ticket.Task.Job != 0:
			t.inherited = true
			d.queued = append(d.queued, t)
			c.say("%s: following task %v of an earlier run", m.Study, t.ticket.Task)
		default:
			d.waiting = append(d.waiting, t)
		}
	}
	err := d.follow(ctx)
	if err != nil && len(d.queued) > 0 {
		return fmt.Errorf("%w; the tasks go on in Slurm: run the same command to follow them again, or stop them with: scancel %s", err, strings.Trim(fmt.Sprint(d.jobs()), "[]"))
	}
	return err
}

func (d *dispatcher) follow(ctx context.Context) error {
	for {
		if err := d.submit(ctx); err != nil || len(d.queued) == 0 {
			return err
		}
		if err := sleep(ctx, min(max(time.Since(d.submitted)/10, shortestPause), longestPause)); err != nil {
			return err
		}
		if err := d.poll(ctx); err != nil {
			return err
		}
	}
}

func (d *dispatcher) jobs() []int {
	jobs := make([]int, len(d.queued))
	for i, t := range d.queued {
		jobs[i] = t.ticket.Task.Job
	}
	slices.Sort(jobs)
	return slices.Compact(jobs)
}

// poll asks squeue once, and deals with the tasks that have ended.
func (d *dispatcher) poll(ctx context.Context) error {
	states, failure := slurm.States(ctx, d.jobs())
	if err := ctx.Err(); err != nil {
		return err
	}
	before, pending := len(d.queued), 0
	d.queued = slices.DeleteFunc(d.queued, func(t *task) bool {
		state := states[t.ticket.Task]
		if !state.Ended() {
			if t.absences, t.seen = 0, true; state == slurm.Pending {
				pending++
			}
			return false
		}
		// An outcome settles the matter even while squeue is down.
		o, err := load[outcome](filepath.Join(t.Dir, outcomeFile))
		if err == nil && o.Token == t.ticket.Token {
			d.settle(t, state, &o)
			return true
		}
		if failure != nil {
			return false
		}
		// A task can be missing from one answer as it changes state.
		if t.absences++; state == slurm.Forgotten && t.absences < 3 {
			return false
		}
		d.settle(t, state, nil)
		return true
	})

	news := fmt.Sprintf("in Slurm: %d running, %d pending", len(d.queued)-pending, pending)
	if failure == nil {
		d.answered = time.Now()
	} else if news = fmt.Sprintf("%v; asking again", failure); len(d.queued) > 0 && time.Since(d.answered) > silence {
		return fmt.Errorf("no answer for %v from %w", silence, failure)
	}
	if news != d.news && len(d.queued) > 0 {
		d.news = news
		d.say("%s", news)
	}
	if len(d.queued) == before {
		return nil
	}
	d.full = false
	return d.writeTables()
}

// settle finishes a task that has ended, or has it submitted again. The outcome is
// nil if the task left none.
func (d *dispatcher) settle(t *task, state slurm.State, o *outcome) {
	t.revoke()
	os.Remove(filepath.Join(t.Dir, outcomeFile))
	if o != nil && !t.inherited {
		summary, err := o.result()
		d.finish(t.member, summary, err)
		return
	}
	// An inherited task may have had other inputs. Any may have been stopped just
	// after it wrote its results.
	if summary, ok := study.Current(t.path, d.settings().options(t.Dir)); ok {
		d.finish(t.member, summary, nil)
		return
	}
	if t.inherited && (state != slurm.Cancelled || !t.seen) {
		d.waiting = append(d.waiting, t)
		return
	}
	ending := "ended as " + string(state)
	if state == slurm.Forgotten {
		ending = "left the queue"
	}
	if !state.Interrupted() {
		t.crashes++
	}
	var remedy string
	switch {
	case state == slurm.Cancelled:
		remedy = "run the cohort again to resume it"
	case state == slurm.OutOfMemory:
		remedy = "ask for more memory and run the cohort again"
	case t.crashes >= maxCrashes:
		remedy = fmt.Sprintf("see %s; if there is none, the compute nodes cannot write to that folder", filepath.Join(t.Dir, logFile))
	case t.attempts >= maxAttempts && state == slurm.Timeout:
		remedy = "ask for more time and run the cohort again to resume it"
	case t.attempts >= maxAttempts:
		remedy = "run the cohort again to resume it"
	default:
		d.say("%s: task %v %s; submitting it again, to resume from its checkpoint", t.Study, t.ticket.Task, ending)
		d.waiting = append(d.waiting, t)
		return
	}
	d.finish(t.member, nil, fmt.Errorf("its Slurm task %s with no result (attempt %d); %s", ending, max(t.attempts, 1), remedy))
}
