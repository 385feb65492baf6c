// Package machine tells how much of the computer this process may use.
package machine

import (
	"fmt"
	"os"
	"path"
	"runtime/debug"
	"strconv"
	"strings"
	"sync"
)

// Memory returns the least of the physical memory, the limits of the process's
// control groups and Go's memory limit, in bytes. Where the system does not tell,
// it assumes 8 GiB.
func Memory() int64 { return min(system(), debug.SetMemoryLimit(-1)) }

var system = sync.OnceValue(func() int64 {
	bytes := int64(8 << 30)
	if text, err := os.ReadFile("/proc/meminfo"); err == nil {
		var kib int64
		if _, err := fmt.Sscanf(string(text), "MemTotal: %d kB", &kib); err == nil {
			bytes = kib << 10
		}
	}
	groups, _ := os.ReadFile("/proc/self/cgroup")
	for line := range strings.Lines(string(groups)) {
		fields := strings.SplitN(strings.TrimSpace(line), ":", 3)
		if len(fields) < 3 {
			continue
		}
		for dir := path.Clean("/" + fields[2]); ; dir = path.Dir(dir) {
			for _, file := range []string{dir + "/memory.max", "/memory" + dir + "/memory.limit_in_bytes"} {
				text, _ := os.ReadFile("/sys/fs/cgroup" + file)
				if limit, err := strconv.ParseInt(strings.TrimSpace(string(text)), 10, 64); err == nil && limit > 0 {
					bytes = min(bytes, limit)
				}
			}
			if dir == "/" {
				break
			}
		}
	}
	return bytes
})
