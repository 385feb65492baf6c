package slurm

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"os"
	"regexp"
	"slices"
	"strconv"
	"strings"
)

// Job names an array. Its number is 0 while that is not known.
type Job struct {
	Number int `json:"job"`
	// Cluster is empty unless sbatch named one, as it does at a site with several.
	Cluster string `json:"cluster,omitempty"`
}

// ID names one task of an array.
type ID struct {
	Job
	Index int `json:"index"`
}

func (id ID) String() string { return fmt.Sprintf("%d_%d", id.Number, id.Index) }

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
func States(ctx context.Context, jobs []Job) (map[ID]State, error) {
	states := map[ID]State{}
	for cluster, numbers := range byCluster(jobs) {
		out, err := squeue(ctx, cluster, "--noheader", "--jobs="+strings.Join(numbers, ","))
		if errors.Is(err, errUnknownJob) && len(numbers) > 1 {
			// A job has been forgotten, which says nothing of the others.
			out, err = squeueEach(ctx, cluster, numbers)
		}
		if err != nil && !errors.Is(err, errUnknownJob) {
			return nil, err
		}
		maps.Copy(states, parseQueue(out, cluster))
	}
	return states, nil
}

func squeueEach(ctx context.Context, cluster string, numbers []string) (all string, err error) {
	for _, number := range numbers {
		out, err := squeue(ctx, cluster, "--noheader", "--jobs="+number)
		if err != nil && !errors.Is(err, errUnknownJob) {
			return "", err
		}
		all += out + "\n"
	}
	return all, nil
}

// Find returns the job of a name, or the zero Job if Slurm knows none.
func Find(ctx context.Context, name string) (Job, error) {
	// With its header, squeue heads the jobs of each cluster by "CLUSTER: name".
	out, err := squeue(ctx, "", "--all", "--name="+name)
	if err != nil && !errors.Is(err, errUnknownJob) {
		return Job{}, err
	}
	cluster := ""
	for line := range strings.Lines(out) {
		if heading, ok := strings.CutPrefix(line, "CLUSTER:"); ok {
			cluster = strings.TrimSpace(heading)
		}
		for id := range parseQueue(line, cluster) {
			return id.Job, nil
		}
	}
	return Job{}, nil
}

// CancelCommand returns the shell commands that stop the jobs, and those of the names.
func CancelCommand(jobs []Job, names []string) string {
	var commands []string
	add := func(cluster string, args ...string) {
		commands = append(commands, strings.Join(slices.Concat([]string{"scancel"}, clusterOption(cluster), args), " "))
	}
	for cluster, numbers := range byCluster(jobs) {
		add(cluster, numbers...)
	}
	for _, name := range names {
		add("", "--name="+name)
	}
	slices.Sort(commands)
	return strings.Join(commands, "; ")
}

// byCluster returns the numbers of the jobs on each cluster, each once.
func byCluster(jobs []Job) map[string][]string {
	numbers := map[string][]string{}
	for _, job := range jobs {
		if number := strconv.Itoa(job.Number); !slices.Contains(numbers[job.Cluster], number) {
			numbers[job.Cluster] = append(numbers[job.Cluster], number)
		}
	}
	return numbers
}

// clusterOption sends a program to a cluster or, if that is not known, to where
// sbatch sends jobs: the other programs do not read its variable.
func clusterOption(cluster string) []string {
	if cluster = cmp.Or(cluster, os.Getenv("SBATCH_CLUSTERS")); cluster == "" {
		return nil
	}
	return []string{"--clusters=" + cluster}
}

var errUnknownJob = errors.New("no such job")

// squeue lists tasks, whether they have ended or not, one on a line.
func squeue(ctx context.Context, cluster string, options ...string) (string, error) {
	args := slices.Concat([]string{"--array", "--states=all", "--format=%i %T"}, clusterOption(cluster), options)
	out, err := command(ctx, "squeue", args...)
	if err != nil && strings.Contains(strings.ToLower(err.Error()), "invalid job id") {
		return "", errUnknownJob
	}
	return out, err
}

// queueLine matches "7_2 RUNNING", and "7_[0,3-5%2] CANCELLED" for tasks that
// never started.
var queueLine = regexp.MustCompile(`(?m)^\s*(\d+)_\[?([\d,-]+)(?:%\d+)?\]?[ \t]+([A-Z_]+)`)

func parseQueue(out, cluster string) map[ID]State {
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
				if id := (ID{Job{job, cluster}, index}); states[id].Ended() {
					states[id] = State(match[3])
				}
			}
		}
	}
	return states
}
