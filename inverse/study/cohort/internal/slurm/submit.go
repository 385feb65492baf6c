package slurm

import (
	"context"
	"errors"
	"fmt"
	"regexp"
	"strconv"
)

// Request is what each task asks for. Empty fields are left to the cluster.
type Request struct {
	Partition, Account, Time, Memory string
	CPUs                             int
}

// The failures of [Submit] that need not be final. After any other, the job is not queued.
var (
	// ErrTooLong means that a shorter array may be taken.
	ErrTooLong = errors.New("the array is too long")
	// ErrLimit means that the user, the group or the cluster has too many jobs for now.
	ErrLimit = errors.New("a limit on submitted jobs is reached")
	// ErrPolicy means that some limit is passed, and Slurm does not say which.
	ErrPolicy = errors.New("a limit of the account is reached")
	// ErrNoAnswer means that the job may have been queued all the same. [Find] tells.
	ErrNoAnswer = errors.New("no clear answer")
)

// complaints sorts what sbatch prints; the first match counts. The texts are those
// of Slurm's slurm_errno.c, and the words in camel case are its reason codes.
var complaints = []struct {
	pattern *regexp.Regexp
	kind    error
}{
	// The request may have arrived, whatever sbatch said before.
	{regexp.MustCompile(`(?i)timed out|zero bytes|receive failure|connection reset`), ErrNoAnswer},
	{regexp.MustCompile(`(?i)job array|MaxArraySize`), ErrTooLong},
	{regexp.MustCompile(`(?i)(Max|Grp)Submit|MaxJobCount|queue (is )?full|unable to create job record`), ErrLimit},
	// Any other reason, such as too long a time, comes with the same words on policy.
	{regexp.MustCompile(`\b(QOS|Assoc|Max)[A-Z][A-Za-z]+`), nil},
	{regexp.MustCompile(`(?i)submit limit|accounting(/QOS)? policy`), ErrPolicy},
	// The controller is down or busy, or so is a service that it needs.
	{regexp.MustCompile(`(?i)unable to (contact|connect)|connection|communication|send failure|broken pipe|` +
		`not connected|unexpected (message|missing socket)|insane message|standby mode|temporarily|try again|` +
		`rate limit|nodes are busy|authentication|can't be reached now|problem talking to|I/O error`), ErrNoAnswer},
}

func classify(err error) error {
	if errors.Is(err, errKilled) {
		return fmt.Errorf("%w: %w", ErrNoAnswer, err)
	}
	for _, c := range complaints {
		if !c.pattern.MatchString(err.Error()) {
			continue
		}
		if c.kind == nil {
			break
		}
		return fmt.Errorf("%w: %w", c.kind, err)
	}
	return err
}

// submitted matches "7", "7;north" and "Submitted batch job 7 on cluster north".
var submitted = regexp.MustCompile(`(?m)^(?:Submitted batch job )?([1-9]\d{0,9})(?:(?:;| on cluster )(\S*))?\s*$`)

// Submit queues the script at an absolute path as tasks 0 to n-1 of a job. With a
// name that no other job has, the job can be found again after [ErrNoAnswer].
func Submit(ctx context.Context, name, script string, n int, r Request) (Job, error) {
	// The script opens its own log: sbatch would expand % and \ in a path, even in
	// that of the working directory.
	args := []string{
		"--parsable", "--requeue", "--job-name=" + name, "--output=/dev/null", fmt.Sprintf("--array=0-%d", n-1),
	}
	for _, option := range []struct{ name, value string }{
		{"partition", r.Partition}, {"account", r.Account}, {"time", r.Time}, {"mem", r.Memory},
	} {
		if option.value != "" {
			args = append(args, "--"+option.name+"="+option.value)
		}
	}
	if r.CPUs > 0 {
		args = append(args, fmt.Sprintf("--cpus-per-task=%d", r.CPUs))
	}
	out, err := command(ctx, "sbatch", append(args, script)...)
	if err != nil {
		return Job{}, classify(err)
	}
	// A site's wrapper may print more than the ID.
	match := submitted.FindStringSubmatch(out)
	if match == nil {
		return Job{}, fmt.Errorf("%w: sbatch printed %.200q, which holds no job ID", ErrNoAnswer, out)
	}
	number, err := strconv.Atoi(match[1])
	return Job{number, match[2]}, err
}
