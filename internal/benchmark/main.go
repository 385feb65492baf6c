// Command benchmark prints the tables of docs/performance.md from fresh runs.
//
//	PDEFIT_DATA=FOLDER PYTHONPATH=HIPPYLIB go run ./internal/benchmark [-peer=false] [TABLE...]
//
// The tables are rat, patients and scaling; with none it prints all.
//
// It finds the cases and hIPPYlib's script under PDEFIT_DATA. Each measurement
// runs in a process of its own, one after another.
package main

import (
	"bytes"
	"encoding/json"
	"flag"
	"fmt"
	"log"
	"maps"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"slices"
	"strings"
	"time"

	"github.com/pdefit/pdefit/internal/linalg/simd"
	"github.com/pdefit/pdefit/inverse/study"
)

// measurement is what a run reports, in the form of the peer's script.
type measurement struct {
	Seconds map[string]float64 `json:"seconds"`
	PeakMiB float64            `json:"peak_mib"`
	Cost    float64            `json:"cost"`
	Actions int                `json:"hessian_actions"`
	// Last is the last scan of a study.
	Last study.Scan `json:"last"`
}

func check(err error) {
	if err != nil {
		log.Fatal(err)
	}
}

func must[T any](v T, err error) T {
	check(err)
	return v
}

func data(path string) string { return filepath.Join(os.Getenv("PDEFIT_DATA"), path) }

const ratCase = "cases/W05/benchmark.json"

func main() {
	log.SetFlags(0)
	job := flag.String("job", "", "run one measurement and print it as JSON")
	withPeer := flag.Bool("peer", true, "run hIPPYlib too, which takes about 15 minutes")
	withScaling := flag.Bool("scaling", true,
		"among all tables, measure how time and memory grow, which takes about 5 minutes and 10 GiB")
	flag.Parse()
	if _, err := os.Stat(data(ratCase)); err != nil {
		log.Fatalf("%v; set PDEFIT_DATA to the folder that holds cases/ and peer/", err)
	}
	if *job != "" {
		m := runJob(*job)
		m.PeakMiB = peakMiB()
		check(json.NewEncoder(os.Stdout).Encode(m))
		return
	}
	fmt.Printf("%d cores, %s kernels, %s\n\n", runtime.GOMAXPROCS(0), simd.Name(), runtime.Version())
	tables := map[string]func(){"rat": func() { compare(*withPeer) }, "patients": patients, "scaling": scaling}
	names := flag.Args()
	if len(names) == 0 {
		names = []string{"rat", "patients"}
		if *withScaling {
			names = append(names, "scaling")
		}
	}
	for _, name := range names {
		if tables[name] == nil {
			log.Fatalf("there is no table %q; choose rat, patients or scaling", name)
		}
		tables[name]()
	}
}

// peakMiB returns the peak resident memory, or 0 where the system does not tell.
func peakMiB() (mib float64) {
	status, _ := os.ReadFile("/proc/self/status")
	_, line, _ := strings.Cut(string(status), "VmHWM:")
	fmt.Sscan(line, &mib)
	return mib / 1024
}

// measure runs a command whose last line is a measurement, and adds its wall time.
func measure(command *exec.Cmd, env ...string) (m measurement) {
	command.Env, command.Stderr = append(os.Environ(), env...), os.Stderr
	start := time.Now()
	out, err := command.Output()
	if err != nil {
		log.Fatalf("%s: %v; see docs/performance.md for what it needs", command, err)
	}
	elapsed := time.Since(start)
	check(json.Unmarshal(out[bytes.LastIndex(append([]byte("\n"), out...), []byte("\n{")):], &m))
	m.Seconds["wall"] = elapsed.Seconds()
	return m
}

// ours returns the median of some runs of a job, figure by figure.
func ours(job string, runs int, env ...string) measurement {
	var all []measurement
	for range runs {
		all = append(all, measure(exec.Command(must(os.Executable()), "-job", job), env...))
	}
	m := all[0]
	m.Seconds = maps.Clone(m.Seconds)
	for key := range m.Seconds {
		var values []float64
		for _, other := range all {
			values, m.PeakMiB = append(values, other.Seconds[key]), max(m.PeakMiB, other.PeakMiB)
		}
		slices.Sort(values)
		m.Seconds[key] = values[runs/2]
	}
	return m
}

func peer(args ...string) measurement {
	mpi := []string{"--oversubscribe", "--mca", "btl", "self,vader", "-n", fmt.Sprint(runtime.GOMAXPROCS(0)),
		"/usr/bin/python3", data("peer/hippylib_peer.py"), args[0], data(ratCase)}
	if os.Geteuid() == 0 {
		mpi = slices.Insert(mpi, 0, "--allow-run-as-root")
	}
	return measure(exec.Command("mpirun", append(mpi, args[1:]...)...), "OMP_NUM_THREADS=1", "OPENBLAS_NUM_THREADS=1")
}

func compare(withPeer bool) {
	var theirFit, theirOperations measurement
	if withPeer {
		peer("operations") // compiles the forms
		theirOperations, theirFit = peer("operations"), peer("calibrate", "--rank", "20")
	}
	fmt.Println("| Work | hIPPYlib | pdefit | Faster by | Peak memory | Cost; " +
		"Hessian actions |\n|---|---|---|---|---|---|")
	row := func(work string, theirs float64, m measurement, key string) {
		fmt.Printf("| %s | ", work)
		if withPeer {
			fmt.Printf("%.3g s | %.3g s | %.3g× |", theirs, m.Seconds[key], theirs/m.Seconds[key])
		} else {
			fmt.Printf("| %.3g s | |", m.Seconds[key])
		}
		if key == "wall" {
			fmt.Printf(" %.0f MiB | %.6f; %d |\n", m.PeakMiB, m.Cost, m.Actions)
		} else {
			fmt.Println(" | |")
		}
	}
	fit := theirFit.Seconds["calibrate"]
	row("Calibrate the rat, start to exit", fit, ours("rat", 5), "wall")
	operations := ours("operations", 3)
	for _, op := range [][2]string{{"forward", "Forward solve"}, {"gradient", "Gradient after it"},
		{"gauss_newton_action", "Gauss-Newton action"}, {"hessian_action", "Hessian action"}} {
		row(op[1], theirOperations.Seconds[op[0]], operations, op[0])
	}
	row("20 eigenvalues", theirFit.Seconds["laplace"], operations, "laplace")
	row("Calibrate the rat from an integrand", fit, ours("integrand", 3), "wall")
	row("Calibrate the rat with `exact`", fit, ours("exact", 3), "wall")
	row("Calibrate the rat with portable kernels", fit, ours("rat", 1, "PDEFIT_SIMD=portable"), "wall")
	if withPeer {
		fmt.Printf("\nhIPPYlib: cost %.6f, %d Hessian actions, %.0f MiB over all ranks.\n", theirFit.Cost,
			theirFit.Actions, theirFit.PeakMiB)
	}
}

// patients prints the 3D studies, each as its file stands.
func patients() {
	fmt.Println("\n| Study | Time | Peak memory | Last scan | Its Dice | No change |\n|---|---|---|---|---|---|")
	for _, path := range []string{
		"metastasis/study.json", "metastasis/treated.json", "glioma-1/study.json", "glioma-118/study.json",
		"human-simulated/study.json", "W09-3d/study.json",
	} {
		m := ours("cases/"+path, 1)
		role, noChange := "fitted", ""
		if m.Last.Holdout {
			role, noChange = "held out", fmt.Sprintf("%.3f", m.Last.NoGrowthDice)
		}
		fmt.Printf("| `%s` | %.3g s | %.0f MiB | %s | %.3f | %s |\n", path, m.Seconds["wall"], m.PeakMiB, role,
			m.Last.Dice, noChange)
	}
}

func scaling() {
	fmt.Println("\n| Problem | Change | Gradient | Hessian action | Peak memory |\n|---|---|---|---|---|")
	for _, problem := range scalingProblems {
		base := ours(problem.name+"/none", 5) // it is short, and varies most
		fmt.Printf("| %s | none | %.3g s | %.3g s | %.0f MiB |\n", problem.name, base.Seconds["gradient"],
			base.Seconds["hessian_action"], base.PeakMiB)
		for _, change := range []string{"domain", "steps", "refinement"} {
			m := ours(problem.name+"/"+change, 1)
			fmt.Printf("| | 10× %s | %.1f× | %.1f× | %.1f× |\n", change, m.Seconds["gradient"]/base.Seconds["gradient"],
				m.Seconds["hessian_action"]/base.Seconds["hessian_action"], m.PeakMiB/base.PeakMiB)
		}
	}
}
