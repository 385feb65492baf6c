// Package machine tells how much of the computer this process may use.
package machine

import (
	"fmt"
	"io/fs"
	"os"
	"path"
	"runtime/debug"
	"strconv"
	"strings"
	"sync"
)

// assumedMemory is that of a modest laptop, in bytes.
const assumedMemory = 8 << 30

// Memory returns the least of the physical memory, the limits of the process's
// control groups and Go's memory limit, in bytes. Where the system does not tell,
// it assumes 8 GiB.
func Memory() int64 { return min(system(), debug.SetMemoryLimit(-1)) }

var system = sync.OnceValue(func() int64 { return systemMemory(os.DirFS("/")) })

// systemMemory reads the files of Linux under the given root.
func systemMemory(root fs.FS) int64 {
	// A file that cannot be read sets no limit.
	read := func(name string) string {
		text, _ := fs.ReadFile(root, name)
		return strings.TrimSpace(string(text))
	}
	bytes := int64(assumedMemory)
	var kib int64
	if _, err := fmt.Sscanf(read("proc/meminfo"), "MemTotal: %d kB", &kib); err == nil {
		bytes = kib << 10
	}
	for line := range strings.Lines(read("proc/self/cgroup")) {
		for _, name := range limitFiles(strings.TrimSpace(line)) {
			if limit, err := strconv.ParseInt(read(name), 10, 64); err == nil && limit > 0 {
				bytes = min(bytes, limit)
			}
		}
	}
	return bytes
}

// limitFiles returns the files that limit the memory of the group in a line of
// /proc/self/cgroup, and of the groups above it; see cgroups(7). Past memory.high a
// process is not killed, but slowed so much that it might as well be.
func limitFiles(line string) (names []string) {
	fields := strings.SplitN(line, ":", 3)
	if len(fields) < 3 {
		return nil
	}
	controllers, group := fields[1], fields[2]
	mount, files := "sys/fs/cgroup", []string{"memory.max", "memory.high"}
	if controllers != "" { // version 1
		if !strings.Contains(controllers, "memory") {
			return nil
		}
		mount, files = "sys/fs/cgroup/memory", []string{"memory.limit_in_bytes"}
	}
	for dir := path.Clean("/" + group); ; dir = path.Dir(dir) {
		for _, file := range files {
			names = append(names, path.Join(mount, dir, file))
		}
		if dir == "/" {
			return names
		}
	}
}
