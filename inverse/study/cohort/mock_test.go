package cohort

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"runtime"
	"strings"
	"testing"
	"time"

	"github.com/pdefit/pdefit/model"
)

// The mock allows arrays of two tasks. A task stays pending while the file "hold"
// exists, and otherwise runs when squeue is asked for its job, unless the file "fate"
// gives the state in which it ends. squeue fails every third call, and forgets a job
// that it has shown to be over.
//
// Each call of sbatch uses up a line of the file "answers", if there is one: a word,
// and a complaint to fail with. The word says whether the job is "lost", "queued", or
// queued so "late" that squeue misses it twice. With the file "cluster", jobs go there.
const (
	mockSbatch = `#!/bin/sh
cd "$MOCK" || exit
fail() { echo "sbatch: error: $1" >&2; exit 1; }
for arg; do case $arg in
	--array=0-*) last=${arg#*0-} ;;
	--job-name=*) name=${arg#*=} ;;
	--partition=none) fail 'invalid partition' ;;
esac; done
[ "$last" -lt 2 ] || fail 'Invalid job array specification'
if [ -e limit ] && ls ./*.last >/dev/null 2>&1; then fail "$(cat limit)"; fi
if [ -s answers ]; then read -r word complaint <answers; tail -n +2 answers >rest; mv rest answers; fi
[ "$word" != lost ] || fail "$complaint"
[ "$word" != late ] || printf '\n\n' >delay
echo >>submissions
job=$(($(wc -l <submissions)))
cp "$arg" $job.sh && echo "$last" >$job.last && echo $job >"$name"
[ -z "$complaint" ] || fail "$complaint"
if [ -e cluster ]; then echo "$job;$(cat cluster)"; else echo $job; fi
`
	mockSqueue = `#!/bin/sh
cd "$MOCK" || exit
echo >>calls
if [ -e down ] || [ $(($(wc -l <calls) % 3)) = 0 ]; then echo 'Socket timed out' >&2; exit 1; fi
for arg; do case $arg in
	--jobs=*) jobs=$(echo "${arg#*=}" | tr , ' ') ;;
	--name=*) name=${arg#*=} ;;
	--clusters=*) cluster=${arg#*=} ;;
esac; done
if [ -n "$name" ]; then
	if [ -s delay ]; then tail -n +2 delay >rest; mv rest delay
	elif [ -e "$name" ]; then echo "$(cat "$name")_0 PENDING"; fi
	exit
fi
[ "$cluster" = "$(cat cluster 2>/dev/null)" ] || jobs=
known=
for job in $jobs; do
	[ -e $job.last ] || continue
	known=yes
	for i in $(seq 0 "$(cat $job.last)"); do
		if [ -e hold ]; then state=PENDING
		elif [ -e fate ]; then state=$(cat fate)
		elif SLURM_ARRAY_TASK_ID=$i SLURM_CPUS_PER_TASK=1 SLURM_MEM_PER_NODE=1000 sh $job.sh; then state=COMPLETED
		else state=FAILED; fi
		[ -z "$state" ] || echo ${job}_$i "$state"
	done
	[ -e hold ] || rm $job.last
done
[ -n "$known" ] || { echo 'slurm_load_jobs error: Invalid job id specified' >&2; exit 1; }
`
)

type mock struct{ *testing.T }

func newMock(t *testing.T) mock {
	if runtime.GOOS == "windows" {
		t.Skip("needs a shell")
	}
	dir := t.TempDir()
	t.Setenv("MOCK", dir)
	t.Setenv("SBATCH_CLUSTERS", "")
	t.Setenv("PATH", dir+":"+os.Getenv("PATH"))
	t.Setenv("GORACE", "atexit_sleep_ms=0")
	m := mock{t}
	m.set("sbatch", mockSbatch)
	m.set("squeue", mockSqueue)
	m.set("scontrol", "#!/bin/sh\nexit 1\n")
	pause, patience := shortestPause, silence
	t.Cleanup(func() { shortestPause, silence = pause, patience })
	shortestPause = time.Millisecond
	return m
}

func (m mock) set(file, text string) { write(m.T, filepath.Join(os.Getenv("MOCK"), file), text) }
func (m mock) unset(file string)     { os.Remove(filepath.Join(os.Getenv("MOCK"), file)) }

func (m mock) wantSubmissions(want int) {
	m.Helper()
	if got := len(read(os.Getenv("MOCK"), "submissions")); got != want {
		m.Errorf("sbatch took %d jobs, want %d", got, want)
	}
}

// interrupt stops a run once it has seen its tasks wait in the queue.
func (m mock) interrupt(out string, studies []string) {
	m.Helper()
	m.set("hold", "")
	defer m.unset("hold")
	ctx, cancel := context.WithCancel(m.Context())
	defer cancel()
	_, err := Run(ctx, out, studies, Options{Slurm: &Slurm{}, Progress: func(line string) {
		if strings.Contains(line, "pending") {
			cancel()
		}
	}})
	if !errors.Is(err, context.Canceled) || !strings.Contains(err.Error(), ": scancel ") {
		m.Fatalf("got %v", err)
	}
}

func TestSlurmGivesTheLocalTable(t *testing.T) {
	m, in, here, there := newMock(t), awkward(t), t.TempDir(), awkward(t)
	m.set("limit", "QOSMaxSubmitJobPerUserLimit")
	studies := []string{
		smallStudy(t, in+"/a.json", 0.3), write(t, in+"/bad.json", "{"), smallStudy(t, in+"/=1+1", 0.4),
	}
	must(Run(t.Context(), here, studies, Options{Rank: 2, Seed: 5}))
	results := must(Run(t.Context(), there, studies, Options{Rank: 2, Seed: 5, Slurm: &Slurm{}}))
	wantStatuses(t, there, "ok", "failed", "ok")
	m.wantSubmissions(2)
	if a, b := read(here, "cohort.csv"), read(there, "cohort.csv"); a != b {
		t.Errorf("here:\n%s\non Slurm:\n%s", a, b)
	}
	if !errors.Is(results[1].Err, model.ErrInput) || len(results[0].Summary.Eigenvalues) != 2 {
		t.Errorf("got %+v", results)
	}
	if log := read(results[0].Dir, logFile); !strings.Contains(log, "CPUs 1, memory limit 900 MiB") {
		t.Errorf("the task did not keep to its grant:\n%s", log)
	}
	must(Run(t.Context(), there, studies[:1], Options{Rank: 2, Seed: 5, Slurm: &Slurm{}}))
	m.wantSubmissions(2)
}

func TestResubmissionsAreBounded(t *testing.T) {
	for _, c := range []struct {
		fate        string
		submissions int
		remedy      string
	}{
		{"TIMEOUT", maxAttempts, "more time"},
		{"FAILED", maxCrashes, logFile},
		{"", maxCrashes, "left the queue"},
		{"OUT_OF_MEMORY", 1, "more memory"},
		{"CANCELLED", 1, "CANCELLED"},
	} {
		t.Run(c.fate, func(t *testing.T) {
			m := newMock(t)
			m.set("fate", c.fate)
			err := must(Run(t.Context(), t.TempDir(), []string{"a.json"}, Options{Slurm: &Slurm{}}))[0].Err
			if m.wantSubmissions(c.submissions); !strings.Contains(fmt.Sprint(err), c.remedy) {
				t.Errorf("got %v", err)
			}
		})
	}
}

func TestSlurmsOwnFailuresAreReported(t *testing.T) {
	m := newMock(t)
	err := must(Run(t.Context(), t.TempDir(), []string{"a.json"}, Options{Slurm: &Slurm{Partition: "none"}}))[0].Err
	if !strings.Contains(fmt.Sprint(err), "invalid partition") {
		t.Errorf("got %v", err)
	}
	m.set("down", "")
	silence = 0
	_, err = Run(t.Context(), t.TempDir(), []string{"a.json"}, Options{Slurm: &Slurm{}})
	if !strings.Contains(fmt.Sprint(err), "Socket timed out") {
		t.Errorf("got %v", err)
	}
	m.wantSubmissions(1)
}

func TestARerunFollowsQueuedTasks(t *testing.T) {
	m, out := newMock(t), t.TempDir()
	studies := []string{smallStudy(t, t.TempDir()+"/a.json", 0.3)}
	m.interrupt(out, studies)
	m.interrupt(out, studies)
	wantStatuses(t, out, "unfinished")
	m.wantSubmissions(1)
	// The queued task has the old options, so a second must follow it.
	result := must(Run(t.Context(), out, studies, Options{Rank: 2, Slurm: &Slurm{}}))[0]
	if m.wantSubmissions(2); result.Err != nil || len(result.Summary.Eigenvalues) != 2 {
		t.Errorf("got %+v", result)
	}
	// Nor may a queued task replace results that a later run has found up to date.
	m.interrupt(out, studies)
	must(Run(t.Context(), out, studies, Options{Rank: 2, Slurm: &Slurm{}}))
	if m.wantSubmissions(3); read(result.Dir, ticketFile) != "" {
		t.Error("the queued task kept its ticket")
	}
}

func TestALocalRunShutsOutQueuedTasks(t *testing.T) {
	m, out := newMock(t), t.TempDir()
	path := smallStudy(t, t.TempDir()+"/a.json", 0.3)
	m.interrupt(out, []string{path})
	dir := filepath.Join(out, folderName(canonical(path)))
	token := must(load[ticket](filepath.Join(dir, ticketFile))).Token

	// As a running task would, hold the folder until the run says that it waits.
	unlock, waited := must(lockFolder(t.Context(), dir, nil)), false
	must(Run(t.Context(), out, []string{path}, Options{Rank: 2, Progress: func(line string) {
		if strings.Contains(line, "waiting") {
			waited = true
			unlock()
		}
	}}))
	summary := read(dir, "summary.json")
	err := serve(t.Context(), io.Discard, dir, path, token)
	if err != nil || !waited || read(dir, "summary.json") != summary {
		t.Errorf("the task and the local run shared the folder (waited: %v, error: %v)", waited, err)
	}
}
