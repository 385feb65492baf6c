package slurm

import (
	"fmt"
	"os"
	"strconv"
	"strings"
)

// Task is one element of an array.
type Task struct {
	// Env holds NAME=value pairs for the program. Only the values are quoted.
	Env []string
	// Log is the file to which the program's output is appended.
	Log string
}

// Script returns a batch script in which task i runs program as tasks[i] says.
func Script(program string, tasks []Task) string {
	var b strings.Builder
	b.WriteString("#!/bin/sh\nlf='\n'\ncr=$(printf '\\r')\ncase $SLURM_ARRAY_TASK_ID in\n")
	for i, task := range tasks {
		fmt.Fprintf(&b, "%d)\n\texec >>%s 2>&1\n", i, quote(task.Log))
		for _, pair := range task.Env {
			name, value, _ := strings.Cut(pair, "=")
			fmt.Fprintf(&b, "\texport %s=%s\n", name, quote(value))
		}
		b.WriteString("\t;;\n")
	}
	fmt.Fprintf(&b, "*) exit 2 ;;\nesac\nexec %s\n", quote(program))
	return b.String()
}

// Line breaks become variables: sbatch knows no quoting, so it would obey a line
// of a name that began with #PBS, and it refuses a script that holds CR LF.
var escapes = strings.NewReplacer(`'`, `'\''`, "\n", `'"$lf"'`, "\r", `'"$cr"'`)

func quote(text string) string { return "'" + escapes.Replace(text) + "'" }

// Granted returns the CPUs and the bytes of memory that Slurm gave to the running
// task. Each is zero if Slurm does not say.
func Granted() (cpus int, memory int64) {
	number := func(name string) int64 {
		n, err := strconv.ParseUint(os.Getenv(name), 10, 31)
		if err != nil {
			return 0
		}
		return int64(n)
	}
	n := number("SLURM_CPUS_PER_TASK")
	if n == 0 {
		n = number("SLURM_CPUS_ON_NODE")
	}
	mib := number("SLURM_MEM_PER_NODE")
	if mib == 0 {
		mib = number("SLURM_MEM_PER_CPU") * max(n, 1)
	}
	return int(n), min(mib, 1<<40) << 20
}
