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
		return fmt.Errorf("cannot find Slurm's %s on PATH; run this on a cluster's login node "+
			"(some need \"module load slurm\"), or fit the studies without Slurm", strings.Join(missing, " and "))
	}
	return nil
}

// unwanted matches the variables that would hide tasks from squeue, make sbatch
// block, or pass for a task's own grant when it is submitted from another job.
var unwanted = regexp.MustCompile(
	`^(SQUEUE_\w+|SBATCH_WAIT|SLURM_MEM_PER_\w+|SLURM_CPUS_PER_TASK|SLURM_CPUS_ON_NODE)=`)

// longestCall is the time that a program gets. When the controller is busy, sbatch
// retries by itself for two minutes.
const longestCall = 3 * time.Minute

// errKilled is the failure of a program that was stopped before it could answer.
var errKilled = errors.New("stopped before it answered")

// command returns what a program prints. An error holds what it complained of.
func command(ctx context.Context, program string, args ...string) (string, error) {
	ctx, cancel := context.WithTimeout(ctx, longestCall)
	defer cancel()
	var stdout, stderr bytes.Buffer
	cmd := exec.CommandContext(ctx, program, args...)
	cmd.Env = slices.DeleteFunc(os.Environ(), unwanted.MatchString)
	cmd.Stdout, cmd.Stderr, cmd.WaitDelay = &stdout, &stderr, time.Second
	if err := cmd.Run(); err != nil && !errors.Is(err, exec.ErrWaitDelay) {
		complaint := strings.Join(strings.Fields(strings.ReplaceAll(stderr.String(), program+": error:", "")), " ")
		if exit, ok := errors.AsType[*exec.ExitError](err); ok && !exit.Exited() || ctx.Err() != nil {
			err = errKilled
		} else if complaint != "" {
			err = errors.New(complaint)
		}
		return "", fmt.Errorf("%s: %w", program, err)
	}
	return stdout.String(), nil
}

// longestArray is the most tasks put in one array. Slurm's default allows it.
const longestArray = 1000

var maxArraySize = regexp.MustCompile(`(?m)^MaxArraySize\s*=\s*(\d+)`)

// ArraySize returns how many tasks to put in an array. If scontrol does not tell,
// it is a guess, and [Submit] may answer [ErrTooLong].
func ArraySize(ctx context.Context) int {
	config, _ := command(ctx, "scontrol", "show", "config")
	if match := maxArraySize.FindStringSubmatch(config); match != nil {
		if n, err := strconv.Atoi(match[1]); err == nil {
			return max(1, min(n, longestArray))
		}
	}
	return longestArray
}
