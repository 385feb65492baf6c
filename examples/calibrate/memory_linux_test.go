package main

import (
	"fmt"
	"math"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/pdefit/pdefit/internal/testhelp/filetest"
	"github.com/pdefit/pdefit/inverse/study"
)

// bounded is a run of the command under -memory. The sizes are in GiB.
type bounded struct {
	peak float64
	// needs holds what each notice asked for.
	needs   []float64
	summary *study.Summary
	output  string
}

var (
	highWater = regexp.MustCompile(`VmHWM:\s*(\d+) kB`)
	notice    = regexp.MustCompile(`needs about ([\d.]+) GiB`)
)

// runBounded runs the command in a process of its own, with draws.
func runBounded(t *testing.T, path string, gib float64) (r bounded) {
	t.Helper()
	dir := t.TempDir()
	cmd := exec.Command(os.Args[0], "-out", dir, "-rank", "10", "-samples", "10", "-memory", fmt.Sprint(gib), path)
	var output strings.Builder
	cmd.Env, cmd.Stdout, cmd.Stderr = append(os.Environ(), "CALIBRATE_AS_COMMAND=1"), &output, &output
	if err := cmd.Start(); err != nil {
		t.Fatal(err)
	}
	// The peak that comes with the exit status would include the memory of this process.
	for ; ; time.Sleep(2 * time.Millisecond) {
		status, _ := os.ReadFile(fmt.Sprintf("/proc/%d/status", cmd.Process.Pid))
		match := highWater.FindSubmatch(status)
		if match == nil {
			break
		}
		kib, _ := strconv.ParseFloat(string(match[1]), 64)
		r.peak = kib / (1 << 20)
	}
	err := cmd.Wait()
	if r.output = output.String(); err == nil {
		r.summary, err = study.ReadSummary(dir)
	}
	if err != nil || r.peak == 0 {
		t.Fatalf("peak %g, error %v\n%s", r.peak, err, r.output)
	}
	for _, match := range notice.FindAllStringSubmatch(r.output, -1) {
		need, _ := strconv.ParseFloat(match[1], 64)
		r.needs = append(r.needs, need)
	}
	t.Logf("-memory %g: peak %.0f MiB, %.0f s, notices %v", gib, 1024*r.peak, r.summary.Seconds["total"], r.needs)
	return r
}

// changedStudy returns the path of a copy of a study, with more keys.
func changedStudy(t *testing.T, path, keys string) string {
	dir := t.TempDir()
	if err := os.CopyFS(dir, os.DirFS(filepath.Dir(path))); err != nil {
		t.Fatal(err)
	}
	text := strings.Replace(string(filetest.Load(t, path)), "{", "{"+keys+",", 1)
	return filetest.Save(t, dir, "changed.json", []byte(text))
}

func TestABoundThatIsTooLowGetsNoticeOfOneThatHolds(t *testing.T) {
	if testing.Short() {
		t.Skip("takes seconds")
	}
	path, err := study.Simulate(t.Context(), t.TempDir(), 1)
	if err != nil {
		t.Fatal(err)
	}
	least := runBounded(t, path, 0.001)
	before, _, _ := strings.Cut(least.output, "\n   0 ")
	if !notice.MatchString(before) {
		t.Fatalf("want a notice before the first iteration:\n%s", least.output)
	}
	need := least.needs[len(least.needs)-1]
	enough, ample := runBounded(t, path, need), runBounded(t, path, 4)
	if max(least.peak, enough.peak) > need || ample.needs != nil {
		t.Errorf("it asked for %g GiB, took %g and %g, and gave the notices %v with 4", need, least.peak, enough.peak,
			ample.needs)
	}
	if math.Abs(least.summary.Cost/ample.summary.Cost-1) > 1e-8 {
		t.Errorf("the cost is %v in the least memory, and %v in ample", least.summary.Cost, ample.summary.Cost)
	}
}

// TestLongMemoryBound measures the table of docs/performance.md.
func TestLongMemoryBound(t *testing.T) {
	if os.Getenv("PDEFIT_LONG") == "" {
		t.Skip("set PDEFIT_LONG and PDEFIT_DATA to run this")
	}
	for _, c := range []struct {
		name, path string
		bounds     []float64
	}{
		{"the exact rat", changedStudy(t, filetest.Data(t, "cases/W05/benchmark.json"), `"exact": true`),
			[]float64{0.35, 0.5, 1}},
		{"the human", filetest.Data(t, "cases/human-simulated/study.json"), []float64{0.15, 0.25, 1}},
		{"glioma 1", filetest.Data(t, "cases/glioma-1/study.json"), []float64{0.45, 0.6, 1}},
	} {
		t.Run(c.name, func(t *testing.T) {
			for _, gib := range c.bounds {
				if r := runBounded(t, c.path, gib); r.peak > gib || r.needs != nil {
					t.Errorf("under %g GiB it took %.3f, and asked for %v", gib, r.peak, r.needs)
				}
			}
		})
	}
}
