package cohort

import (
	"context"
	"fmt"
	"os"
	"os/exec"
	"os/signal"
	"path/filepath"
	"strconv"
	"strings"
	"syscall"
	"testing"
	"time"
)

// TestMain lets the test binary be the program of a Slurm task.
func TestMain(m *testing.M) {
	ctx, stop := signal.NotifyContext(context.Background(), syscall.SIGTERM)
	served, err := Serve(ctx, trap{ctx})
	stop()
	if err != nil {
		fmt.Println(err)
		os.Exit(1)
	} else if !served {
		m.Run()
	}
}

// trap is a task's log. If the study's folder holds the file "trap", it halts the
// fit, once, after the first checkpoint, and gives its process ID in "trapped".
type trap struct{ ctx context.Context }

func (t trap) Write(line []byte) (int, error) {
	dir := os.Getenv(envDir)
	entries, _ := os.ReadDir(dir)
	for _, entry := range entries {
		if strings.Contains(entry.Name(), "checkpoint") && os.Remove(filepath.Join(dir, "trap")) == nil {
			os.WriteFile(filepath.Join(dir, "trapped"), []byte(strconv.Itoa(os.Getpid())), 0o666)
			sleep(t.ctx, time.Minute)
		}
	}
	return os.Stdout.Write(line)
}

func resumed(log string) bool { return strings.Contains(strings.ToLower(log), "resuming from") }

// TestRealSlurm needs the one-node Slurm of .ci/slurm, whose arrays hold four tasks.
func TestRealSlurm(t *testing.T) {
	if os.Getenv("PDEFIT_TEST_SLURM") == "" {
		t.Skip("this test submits jobs only if PDEFIT_TEST_SLURM is set; see docs/cohorts.md")
	}
	ctx, cancel := context.WithTimeout(t.Context(), 85*time.Second)
	defer cancel()
	scontrol := func(args ...string) error {
		if out, err := exec.CommandContext(ctx, "scontrol", args...).CombinedOutput(); err != nil {
			return fmt.Errorf("scontrol %s: %w: %s", args, err, out)
		}
		return nil
	}
	if err := scontrol("show", "partition"); err != nil {
		t.Fatal("Slurm does not answer:", err)
	}
	in, here, there := awkward(t), t.TempDir(), awkward(t)
	studies := []string{
		smallStudy(t, in+"/requeued/study.json", 0.3), smallStudy(t, in+"/killed/study.json", 0.35),
		write(t, in+"/bad.json", "{"), smallStudy(t, in+"/=1+1", 0.4), smallStudy(t, in+"/last.json", 0.45),
	}
	local := must(Run(ctx, here, studies, Options{}))
	folder := func(i int) string { return filepath.Join(there, filepath.Base(local[i].Dir)) }

	// Slurm requeues one task in the middle of its fit, and another dies there.
	harms := []func(task string, pid int) error{
		func(task string, _ int) error {
			if err := scontrol("requeue", task); err != nil {
				return err
			}
			// Left alone, a requeued task waits two minutes. It must not start in the second in which
			// its node revoked the first run's credential, or the node takes it for that run and fails it.
			const pastRevocation = 2 * time.Second
			sleep(ctx, pastRevocation)
			for !resumed(read(folder(0), logFile)) && sleep(ctx, time.Second/2) == nil {
				scontrol("update", "JobId="+task, "StartTime=now")
			}
			return ctx.Err()
		},
		func(_ string, pid int) error { return must(os.FindProcess(pid)).Kill() },
	}
	done := make(chan error, len(harms))
	for i, harm := range harms {
		write(t, filepath.Join(folder(i), "trap"), "")
		go func() {
			for sleep(ctx, time.Second/10) == nil {
				if pid, err := strconv.Atoi(read(folder(i), "trapped")); err == nil {
					done <- harm(must(load[ticket](filepath.Join(folder(i), ticketFile))).Task.String(), pid)
					return
				}
			}
			done <- fmt.Errorf("task %d never reached a checkpoint", i)
		}()
	}

	var lines []string
	results, err := Run(ctx, there, studies, Options{
		Slurm:    &Slurm{Partition: "test", Time: "5", Memory: "1000M", CPUs: 1},
		Progress: func(line string) { lines = append(lines, line) },
	})
	said := strings.Join(lines, "\n")
	if err != nil {
		t.Fatalf("%v\n%s", err, said)
	}
	for i := range harms {
		if err := <-done; err != nil {
			t.Error(err)
		}
		log := read(folder(i), logFile)
		if strings.Count(log, "CPUs 1, memory limit 900 MiB") != 2 || !resumed(log) {
			t.Errorf("want two runs within their grant, the second from the checkpoint:\n%s", log)
		}
	}
	wantStatuses(t, there, "ok", "ok", "failed", "ok", "ok")
	if a, b := read(here, "cohort.csv"), read(there, "cohort.csv"); a != b {
		t.Errorf("here:\n%s\non Slurm:\n%s", a, b)
	}
	if !strings.Contains(results[2].Err.Error(), "bad.json") {
		t.Errorf("the bad study is not named in: %v", results[2].Err)
	}
	if !strings.Contains(said, "tasks 0-3") || strings.Count(said, "submitted job") != 3 {
		t.Errorf("want arrays of four and one, and one more for the killed task:\n%s", said)
	}
}
