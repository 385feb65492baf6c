package cohort

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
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
// submission, within these bounds. Silence is how long squeue or sbatch may keep
// failing. They are variables so that tests can shorten them.
var shortestPause, longestPause, silence = time.Second / 2, 30 * time.Second, 15 * time.Minute

const (
	// maxAbsences is the number of answers of squeue in a row that must leave a task
	// out. It can be missing from one as it changes state.
	maxAbsences = 3
	// latePauses is the time, in shortest pauses, that a busy controller gets to
	// queue a job after sbatch has stopped waiting for it.
	latePauses = 10
	// policyShare divides silence, for a limit that Slurm does not name.
	policyShare = 15
)

// A task is a study on its way through Slurm.
type task struct {
	*member
	ticket            ticket
	inherited         bool // submitted by an earlier run
	seen              bool // squeue has shown it alive to this run
	attempts, crashes int
	absences          int // successive answers of squeue that left it out
}

// unconfirmed reports whether sbatch was called for the task, and gave no answer.
func (t *task) unconfirmed() bool { return t.ticket.Task.Number == 0 }

// A dispatcher moves tasks from waiting to queued, and from there back or out. An
// unconfirmed task counts as queued until squeue has shown that it is not.
type dispatcher struct {
	*cohort
	waiting, queued []*task
	program         string
	arraySize       int
	retry           backoff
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
		case errors.Is(err, os.ErrNotExist):
			d.waiting = append(d.waiting, t)
			continue
		case err != nil:
			c.finish(m, nil, err)
			continue
		case t.unconfirmed():
			c.say("%s: looking for a task that an earlier run may have submitted", m.Study)
		default:
			c.say("%s: following task %v of an earlier run", m.Study, t.ticket.Task)
		}
		t.inherited = true
		d.queued = append(d.queued, t)
	}
	err := d.follow(ctx)
	if err != nil && len(d.queued) > 0 {
		return fmt.Errorf("%w; the tasks go on in Slurm: run the same command to follow them again, "+
			"or stop them with: %s", err, slurm.CancelCommand(d.jobs()))
	}
	return err
}

func (d *dispatcher) follow(ctx context.Context) error {
	for {
		if err := d.submit(ctx); err != nil {
			return err
		}
		if d.retry.cause != nil {
			d.giveUp(d.retry.cause)
		}
		if len(d.queued)+len(d.waiting) == 0 {
			return nil
		}
		pause := min(max(time.Since(d.submitted)/10, shortestPause), longestPause)
		if len(d.queued) == 0 {
			pause = time.Until(d.retry.next)
		}
		if err := sleep(ctx, pause); err != nil {
			return err
		}
		if err := d.poll(ctx); err != nil {
			return err
		}
	}
}

// jobs returns the jobs of the queued tasks and, once each, the names of those that are unconfirmed.
func (d *dispatcher) jobs() (jobs []slurm.Job, names []string) {
	for _, t := range d.queued {
		if !t.unconfirmed() {
			jobs = append(jobs, t.ticket.Task.Job)
		} else if name := jobName(t.ticket.Token); !slices.Contains(names, name) {
			names = append(names, name)
		}
	}
	return jobs, names
}

// states asks squeue about the queued tasks, after it has confirmed those that it can.
func (d *dispatcher) states(ctx context.Context) (map[slurm.ID]slurm.State, error) {
	_, names := d.jobs()
	for _, name := range names {
		job, err := slurm.Find(ctx, name)
		if err != nil {
			return nil, err
		}
		if job.Number == 0 {
			continue
		}
		for _, t := range d.queued {
			if t.unconfirmed() && jobName(t.ticket.Token) == name {
				t.confirm(job)
			}
		}
		d.retry = backoff{}
		d.say("job %d was submitted after all; following it", job.Number)
	}
	jobs, _ := d.jobs()
	return slurm.States(ctx, jobs)
}

// poll asks squeue, and deals with the tasks that have ended.
func (d *dispatcher) poll(ctx context.Context) error {
	states, failure := d.states(ctx)
	if err := ctx.Err(); err != nil {
		return err
	}
	before, running, pending := len(d.queued), 0, 0
	d.queued = slices.DeleteFunc(d.queued, func(t *task) bool {
		state := states[t.ticket.Task]
		if state.Ended() {
			return d.release(t, state, failure == nil)
		}
		t.absences, t.seen = 0, true
		if state == slurm.Pending {
			pending++
		} else {
			running++
		}
		return false
	})
	switch {
	case failure == nil:
		d.answered = time.Now()
		if running+pending > 0 {
			d.announce(fmt.Sprintf("in Slurm: %d running, %d pending", running, pending))
		}
	case len(d.queued) > 0 && time.Since(d.answered) > silence:
		return fmt.Errorf("no answer for %v from %w", silence, failure)
	case len(d.queued) > 0:
		d.announce(fmt.Sprintf("%v; asking again", failure))
	}
	if len(d.queued) == before {
		return nil
	}
	return d.writeTables()
}

// announce says a line about the queue, unless it was the last.
func (d *dispatcher) announce(news string) {
	if news != d.news {
		d.news = news
		d.say("%s", news)
	}
}

// release deals with a task that squeue does not show as alive, and reports whether it is over.
func (d *dispatcher) release(t *task, state slurm.State, answered bool) bool {
	// An outcome settles the matter even while squeue is down.
	o, err := load[outcome](filepath.Join(t.Dir, outcomeFile))
	if err == nil && o.Token == t.ticket.Token {
		d.settle(t, state, &o)
		return true
	}
	if !answered {
		return false
	}
	t.absences++
	if state == slurm.Forgotten && t.absences < maxAbsences {
		return false
	}
	if !t.unconfirmed() {
		d.settle(t, state, nil)
		return true
	}
	if time.Since(d.submitted) < latePauses*shortestPause {
		return false
	}
	// Should its job turn up even later, that finds another token on the ticket, and exits.
	d.waiting = append(d.waiting, t)
	return true
}

// settle finishes a task that has ended, or has it submitted again. The outcome is
// nil if the task left none.
func (d *dispatcher) settle(t *task, state slurm.State, o *outcome) {
	d.retry = backoff{} // there is room for another now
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
		remedy = fmt.Sprintf("see %s; if there is none, the compute nodes cannot write to that folder",
			filepath.Join(t.Dir, logFile))
	case t.attempts >= maxAttempts && state == slurm.Timeout:
		remedy = "ask for more time and run the cohort again to resume it"
	case t.attempts >= maxAttempts:
		remedy = "run the cohort again to resume it"
	default:
		d.say("%s: task %v %s; submitting it again, to resume from its checkpoint", t.Study, t.ticket.Task, ending)
		d.waiting = append(d.waiting, t)
		return
	}
	err := fmt.Errorf("its Slurm task %s with no result (attempt %d); %s", ending, max(t.attempts, 1), remedy)
	d.finish(t.member, nil, err)
}
