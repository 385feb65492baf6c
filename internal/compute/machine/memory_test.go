package machine

import (
	"runtime/debug"
	"testing"
	"testing/fstest"
)

func TestSystemMemory(t *testing.T) {
	const physical, v1, v2 = 16 << 30, "4:cpu:/other\n3:memory:/job\n", "0::/user/job\n"
	for _, c := range []struct {
		name, groups string
		limits       map[string]string // under /sys/fs/cgroup
		want         int64
	}{
		{"no groups", "", nil, physical},
		{"no limits", v2, map[string]string{"user/job/memory.max": "max", "user/job/memory.high": "max"}, physical},
		{"max", v2, map[string]string{"user/job/memory.max": "2000", "user/job/memory.high": "max"}, 2000},
		{"high", v2, map[string]string{"user/job/memory.max": "2000", "user/job/memory.high": "1000"}, 1000},
		{"a parent's high", v2, map[string]string{"user/job/memory.max": "2000", "user/memory.high": "500"}, 500},
		{"a container's root", "0::/\n", map[string]string{"memory.high": "700"}, 700},
		{"a sibling's", v2, map[string]string{"user/other/memory.high": "1000"}, physical},
		{"version 1", v1, map[string]string{"memory/job/memory.limit_in_bytes": "3000"}, 3000},
		{"another controller's group", v1, map[string]string{"memory/other/memory.limit_in_bytes": "9"}, physical},
	} {
		root := fstest.MapFS{
			"proc/meminfo":     {Data: []byte("MemTotal:       16777216 kB\nMemFree: 1 kB\n")},
			"proc/self/cgroup": {Data: []byte(c.groups)},
		}
		for name, text := range c.limits {
			root["sys/fs/cgroup/"+name] = &fstest.MapFile{Data: []byte(text + "\n")}
		}
		if got := systemMemory(root); got != c.want {
			t.Errorf("%s: got %d bytes, want %d", c.name, got, c.want)
		}
	}
	if got := systemMemory(fstest.MapFS{}); got != assumedMemory {
		t.Errorf("without Linux's files: got %d bytes", got)
	}
}

func TestMemoryKeepsToGosLimit(t *testing.T) {
	const limit = 100 << 20
	defer debug.SetMemoryLimit(debug.SetMemoryLimit(limit))
	if got := Memory(); got != limit {
		t.Errorf("got %d bytes", got)
	}
}
