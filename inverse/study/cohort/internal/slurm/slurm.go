// Package slurm submits job arrays with sbatch and follows them with squeue.
package slurm

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"
)

// Check reports which of sbatch and squeue is missing.
func Check() error {
	var missing []string
	for _, program := range []string{"sbatch", "squeue"} {
		if _, err := exec.LookPath(program); err != nil {
			missing = append(missing, program)
		}
	}
	if missing != nil {
		return fmt.Errorf("cannot find Slurm's %s on PATH; run this on a cluster's login node (some need \"module load slurm\"), or fit the studies without Slurm", strings.Join(missing, " and "))
	}
	return nil
}

// unwanted matches the variables that would hide tasks from squeue, make sbatch
// block, or pass for a task's own grant when it is submitted from another job.
var unwanted = regexp.MustCompile(`^(SQUEUE_\w+|SBATCH_WAIT|SLURM_MEM_PER_\w+|SLURM_CPUS_PER_TASK|SLURM_CPUS_ON_NODE)=`)

// command returns what a program prints. An error holds what it complained of.
func command(ctx context.Context, program string, args ...string) (string, error) {
	// When the controller is busy, sbatch retries by itself for two minutes.
	ctx, cancel := context.WithTimeout(ctx, 3*time.Minute)
	defer cancel()
	var stdout, stderr bytes.Buffer
	cmd := exec.CommandContext(ctx, program, args...)
	cmd.Env = slices.DeleteFunc(os.Environ(), unwanted.MatchString)
	cmd.Stdout, cmd.Stderr, cmd.WaitDelay = &stdout, &stderr, time.Second
	if err := cmd.Run(); err != nil && !errors.Is(err, exec.ErrWaitDelay) {
		if complaint := strings.Join(strings.Fields(stderr.String()), " "); complaint != "" {
			err = errors.New(strings.TrimPrefix(complaint, program+": error: "))
		}
		return "", fmt.Errorf("%s: %w", program, err)
	}
	return stdout.String(), nil
}

// longestArray is the most tasks put in one array. Slurm's default allows it.
const longestArray = 1000

var maxArraySize = regexp.MustCompile(`(?m)^MaxArraySize\s*=\s*(\d+)`)

// ArraySize returns how many tasks to put in an array. If scontrol does not tell,
// it is a guess, and [Submit] may answer [ErrTooMany].
func ArraySize(ctx context.Context) int {
	config, _ := command(ctx, "scontrol", "show", "config")
	if match := maxArraySize.FindStringSubmatch(config); match != nil {
		if n, err := strconv.Atoi(match[1]); err == nil {
			return max(1, min(n, longestArray))
		}
	}
	return longestArray
}

// Request is what each task asks for. Empty fields are left to the cluster.
type Request struct {
	Partition, Account, Time, Memory string
	CPUs                             int
}

// ErrTooMany marks a refusal that a shorter array, or a later one, may escape.
var ErrTooMany = errors.New("too many tasks")

var (
	tooMany   = regexp.MustCompile(`(?i)job array|MaxArraySize|MaxSubmit`)
	submitted = regexp.MustCompile(`(?m)^(?:Submitted batch job )?(\d+)(?:;.*)?\s*$`)
)

// Submit queues the script at an absolute path as tasks 0 to n-1, and returns the
// job's ID.
func Submit(ctx context.Context, name, script string, n int, r Request) (int, error) {
	// The script opens its own log: sbatch would expand % and \ in a path, even in
	// that of the working directory.
	args := []string{"--parsable", "--requeue", "--job-name=" + name, "--output=/dev/null", fmt.Sprintf("--array=0-%d", n-1)}
	for _, option := range [][2]string{{"partition", r.Partition}, {"account", r.Account}, {"time", r.Time}, {"mem", r.Memory}} {
		if option[1] != "" {
			args = append(args, "--"+option[0]+"="+option[1])
		}
	}
	if r.CPUs > 0 {
		args = append(args, fmt.Sprintf("--cpus-per-task=%d", r.CPUs))
	}
	out, err := command(ctx, "sbatch", append(args, script)...)
	if err != nil {
		if tooMany.MatchString(err.Error()) {
			err = fmt.Errorf("%w: %w", ErrTooMany, err)
		}
		return 0, err
	}
	// A site's wrapper may print more than the ID.
	if match := submitted.FindStringSubmatch(out); match != nil {
		return strconv.Atoi(match[1])
	}
	return 0, fmt.Errorf("sbatch printed %q, which holds no job ID", out)
}
