package slurm

import (
	"errors"
	"maps"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"strings"
	"testing"
)

// programs makes shell scripts the only programs on PATH, and returns their folder.
func programs(t *testing.T, bodies map[string]string) string {
	t.Helper()
	if runtime.GOOS == "windows" {
		t.Skip("needs a shell")
	}
	dir := t.TempDir()
	for name, body := range bodies {
		if err := os.WriteFile(filepath.Join(dir, name), []byte("#!/bin/sh\n"+body), 0o755); err != nil {
			t.Fatal(err)
		}
	}
	t.Setenv("PATH", dir)
	return dir
}

func FuzzTextStaysTextInTheScript(f *testing.F) {
	for _, text := range []string{
		"a b", `it's "so"`, "$(echo x) `echo y` $HOME", "50%j\\n", "a\n#SBATCH --hold\r\n#PBS -h\n", "=;*\xff",
	} {
		f.Add(text)
	}
	f.Fuzz(func(t *testing.T, text string) {
		if strings.ContainsAny(text, "\x00/") || len(text) > 200 {
			t.Skip("not a file name")
		}
		dir := programs(t, map[string]string{"program": `printf %s "$VALUE"`})
		program, log := filepath.Join(dir, "run "+text), filepath.Join(dir, "log "+text)
		if err := os.Rename(filepath.Join(dir, "program"), program); err != nil {
			t.Skip("the file system refuses the name:", err)
		}
		other := Task{Log: filepath.Join(dir, "other")}
		script := Script(program, []Task{other, {Env: []string{"VALUE=" + text}, Log: log}})
		if strings.Contains(script, "\n#") || strings.Contains(script, "\r") {
			t.Errorf("sbatch would misread\n%s", script)
		}
		cmd := exec.Command("/bin/sh", "-c", script)
		cmd.Env = []string{"SLURM_ARRAY_TASK_ID=1"}
		out, err := cmd.CombinedOutput()
		if got, _ := os.ReadFile(log); err != nil || string(got) != text {
			t.Errorf("the program got %q, want %q (%v, %s)", got, text, err, out)
		}
	})
}

func TestCheckNamesWhatIsMissing(t *testing.T) {
	programs(t, map[string]string{"squeue": ""})
	if err := Check(); err == nil || !strings.Contains(err.Error(), "sbatch") ||
		strings.Contains(err.Error(), "squeue") {
		t.Errorf("got %v", err)
	}
}

func TestArraySize(t *testing.T) {
	for body, want := range map[string]int{
		"echo A = 1; echo 'MaxArraySize   = 4'": 4, "echo MaxArraySize = 40000": longestArray, "exit 1": longestArray,
	} {
		programs(t, map[string]string{"scontrol": body})
		if got := ArraySize(t.Context()); got != want {
			t.Errorf("%s: got %d, want %d", body, got, want)
		}
	}
}

func TestSubmitPassesTheRequestThrough(t *testing.T) {
	dir := programs(t, map[string]string{"sbatch": `printf '%s|' "$@" "$SLURM_MEM_PER_NODE" >"$0.args"
echo 'Welcome, 3 jobs queued'; echo '42;main'`})
	t.Setenv("SLURM_MEM_PER_NODE", "1")
	job, err := Submit(t.Context(), "fit", "/a b/job.sh", 3, Request{"long", "lab $(id)", "1:00:00", "4G", 2})
	args, _ := os.ReadFile(filepath.Join(dir, "sbatch.args"))
	const want = "--array=0-2|--partition=long|--account=lab $(id)|--time=1:00:00|--mem=4G|" +
		"--cpus-per-task=2|/a b/job.sh||"
	if job != (Job{42, "main"}) || err != nil || !strings.HasSuffix(string(args), want) {
		t.Errorf("job %v, error %v, arguments %s", job, err, args)
	}
}

func TestSubmitTellsFailuresApart(t *testing.T) {
	const policy = " Job violates accounting/QOS policy (job submit limit, user's size and/or time limits)"
	for complaint, want := range map[string]error{
		"Invalid job array specification":                      ErrTooLong,
		"QOSMaxSubmitJobPerUserLimit" + policy:                 ErrLimit,
		"AssocGrpSubmitJobsLimit" + policy:                     ErrLimit,
		"MaxSubmitJobsPerAccount" + policy:                     ErrLimit,
		"Unable to create job record, try again":               ErrLimit,
		strings.TrimSpace(policy):                              ErrPolicy,
		"Socket timed out on send/recv operation":              ErrNoAnswer,
		"Unable to contact slurm controller (connect failure)": ErrNoAnswer,
		"Zero Bytes were transmitted or received":              ErrNoAnswer,
		"Slurm job queue full, retrying. Socket timed out":     ErrNoAnswer,
		"Rate limit exceeded, please retry later":              ErrNoAnswer,
		"Resource temporarily unavailable":                     ErrNoAnswer,
		"Slurm backup controller in standby mode":              ErrNoAnswer,
		"QOSMaxWallDurationPerJobLimit" + policy:               nil,
		"Invalid partition name specified":                     nil,
		"Requested time limit is invalid":                      nil,
	} {
		programs(t, map[string]string{"sbatch": `echo "sbatch: error: ` + complaint + `" >&2; exit 1`})
		_, err := Submit(t.Context(), "fit", "/job.sh", 3, Request{})
		if err == nil || !strings.Contains(err.Error(), complaint) {
			t.Errorf("%s: got %v", complaint, err)
		}
		for _, kind := range []error{ErrTooLong, ErrLimit, ErrPolicy, ErrNoAnswer} {
			if errors.Is(err, kind) != (kind == want) {
				t.Errorf("%s: got %v, want %v", complaint, err, want)
			}
		}
	}
}

func TestSubmitReadsTheJob(t *testing.T) {
	for body, want := range map[string]Job{
		"echo 7":         {7, ""},
		"echo '7;north'": {7, "north"},
		"echo Submitted batch job 7 on cluster north": {7, "north"},
		"echo Thank you": {},
		"kill -9 $$":     {},
	} {
		programs(t, map[string]string{"sbatch": body})
		got, err := Submit(t.Context(), "fit", "/job.sh", 3, Request{})
		if got != want || errors.Is(err, ErrNoAnswer) != (want == Job{}) {
			t.Errorf("%s: got %v, %v", body, got, err)
		}
	}
}

func TestJobsOnSeveralClusters(t *testing.T) {
	t.Setenv("SBATCH_CLUSTERS", "north,south")
	programs(t, map[string]string{"squeue": `case "$*" in
*--clusters=north,south*--name=fit*) printf 'CLUSTER: north\nJOBID STATE\n\nCLUSTER: south\n7_0 PENDING\n' ;;
*--clusters=north\ *) echo 7_0 RUNNING ;;
*--clusters=south\ *) echo 7_0 PENDING ;;
esac`})
	north, south := Job{7, "north"}, Job{7, "south"}
	got, err := States(t.Context(), []Job{north, south})
	if want := (map[ID]State{{north, 0}: "RUNNING", {south, 0}: Pending}); err != nil || !maps.Equal(got, want) {
		t.Errorf("got %v, %v", got, err)
	}
	for name, want := range map[string]Job{"fit": south, "other": {}} {
		if got, err := Find(t.Context(), name); got != want || err != nil {
			t.Errorf("%s: found %v, %v", name, got, err)
		}
	}
	const want = "scancel --clusters=north 7 8; scancel --clusters=north,south --name=fit"
	if got := CancelCommand([]Job{north, north, {8, "north"}}, []string{"fit"}); got != want {
		t.Errorf("got %s", got)
	}
}

func TestStatesTellAForgottenJobFromAFailure(t *testing.T) {
	t.Setenv("SQUEUE_PARTITION", "other")
	programs(t, map[string]string{"squeue": `[ -z "$SQUEUE_PARTITION" ] || exit 0
case "$*" in
*9*) echo 'slurm_load_jobs error: Socket timed out' >&2; exit 1 ;;
*7*) echo 'slurm_load_jobs error: Invalid job id specified' >&2; exit 1 ;;
*) printf 'CLUSTER: main\n8_0 PENDING\n8_0 PREEMPTED\n8_[1,3-4%%2] CANCELLED\n' ;;
esac`})
	known := Job{Number: 8}
	got, err := States(t.Context(), []Job{{Number: 7}, known})
	want := map[ID]State{{known, 0}: Pending, {known, 1}: Cancelled, {known, 3}: Cancelled, {known, 4}: Cancelled}
	if err != nil || !maps.Equal(got, want) {
		t.Errorf("got %v, %v", got, err)
	}
	if _, err := States(t.Context(), []Job{known, {Number: 9}}); err == nil {
		t.Error("a failure of squeue passed for an empty queue")
	}
}

func FuzzParseQueue(f *testing.F) {
	f.Add("8_0 RUNNING\n8_[1,3-99999999999%2] PENDING\n8_-1 FAILED")
	f.Fuzz(func(t *testing.T, out string) {
		for id, state := range parseQueue(out, "") {
			if id.Index < 0 || id.Index >= longestArray || state == Forgotten {
				t.Errorf("%v is %q", id, state)
			}
		}
	})
}

func TestGranted(t *testing.T) {
	for _, c := range []struct {
		perTask, onNode, memory, perCPU string
		cpus                            int
		mib                             int64
	}{{"", "", "", "", 0, 0}, {"2", "8", "500", "", 2, 500}, {"", "4", "", "100", 4, 400}, {"-1", "x", "0", "", 0, 0}} {
		t.Setenv("SLURM_CPUS_PER_TASK", c.perTask)
		t.Setenv("SLURM_CPUS_ON_NODE", c.onNode)
		t.Setenv("SLURM_MEM_PER_NODE", c.memory)
		t.Setenv("SLURM_MEM_PER_CPU", c.perCPU)
		if cpus, memory := Granted(); cpus != c.cpus || memory != c.mib<<20 {
			t.Errorf("%+v: got %d CPUs and %d bytes", c, cpus, memory)
		}
	}
}
