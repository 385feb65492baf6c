package slurm

import (
	"context"
	"fmt"
	"maps"
	"regexp"
	"strconv"
	"strings"
)

// ID names one task of an array.
type ID struct {
	Job   int `json:"job"`
	Index int `json:"index"`
}

func (id ID) String() string { return fmt.Sprintf("%d_%d", id.Job, id.Index) }

// State is a job state as squeue spells it.
type State string

// The states that callers tell apart. Slurm forgets a task soon after it ends.
const (
	Forgotten   State = ""
	Pending     State = "PENDING"
	Cancelled   State = "CANCELLED"
	OutOfMemory State = "OUT_OF_MEMORY"
	Timeout     State = "TIMEOUT"
)

// Interrupted reports whether the cluster stopped a task that was doing no wrong.
func (s State) Interrupted() bool {
	return s == Timeout || s == "PREEMPTED" || s == "NODE_FAIL" || s == "BOOT_FAIL"
}

// Ended reports whether a task is over. A state that is new to us is not an end.
func (s State) Ended() bool {
	switch s {
	case Forgotten, Cancelled, OutOfMemory, "COMPLETED", "FAILED", "DEADLINE":
		return true
	}
	return s.Interrupted()
}

// States returns the state of each task of the jobs that Slurm still knows.
func States(ctx context.Context, jobs []int) (map[ID]State, error) {
	list := make([]string, len(jobs))
	for i, job := range jobs {
		list[i] = strconv.Itoa(job)
	}
	out, err := command(ctx, "squeue", "--noheader", "--array", "--states=all", "--jobs="+strings.Join(list, ","), "--format=%i %T")
	if err == nil {
		return parseQueue(out), nil
	}
	if !strings.Contains(strings.ToLower(err.Error()), "invalid job id") {
		return nil, err
	}
	// A job has been forgotten, which says nothing of the others.
	states := map[ID]State{}
	if len(jobs) > 1 {
		for _, job := range jobs {
			part, err := States(ctx, []int{job})
			if err != nil {
				return nil, err
			}
			maps.Copy(states, part)
		}
	}
	return states, nil
}

// queueLine matches "7_2 RUNNING", and "7_[0,3-5%2] CANCELLED" for tasks that
// never started.
var queueLine = regexp.MustCompile(`(?m)^\s*(\d+)_\[?([\d,-]+)(?:%\d+)?\]?[ \t]+([A-Z_]+)`)

func parseQueue(out string) map[ID]State {
	states := map[ID]State{}
	for _, match := range queueLine.FindAllStringSubmatch(out, -1) {
		job, err := strconv.Atoi(match[1])
		if err != nil {
			continue
		}
		for span := range strings.SplitSeq(match[2], ",") {
			var first, last int
			switch n, _ := fmt.Sscanf(span, "%d-%d", &first, &last); {
			case n == 0 || first < 0:
				continue
			case n == 1:
				last = first
			}
			for index := first; index <= min(last, longestArray-1); index++ {
				// A requeued task may be listed beside its earlier run.
				if id := (ID{job, index}); states[id].Ended() {
					states[id] = State(match[3])
				}
			}
		}
	}
	return states
}
