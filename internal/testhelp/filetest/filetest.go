// Package filetest serves the tests of file formats.
package filetest

import (
	"bytes"
	"compress/gzip"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"testing"
)

// Python runs a script that needs the given modules, and fails the test if the
// script fails. Without the modules it skips the test, unless CI=true.
func Python(t testing.TB, modules, script string, args ...string) {
	t.Helper()
	for _, python := range []string{"/usr/bin/python3", "python3"} {
		if exec.Command(python, "-c", "import "+modules).Run() != nil {
			continue
		}
		if out, err := exec.Command(python, append([]string{script}, args...)...).CombinedOutput(); err != nil {
			t.Fatalf("%s: %v\n%s", script, err, out)
		}
		return
	}
	if os.Getenv("CI") == "true" {
		t.Fatalf("no Python with %s", modules)
	}
	t.Skipf("no Python with %s", modules)
}

// Data returns a path within PDEFIT_DATA, or skips the test if that is not set.
func Data(t testing.TB, name string) string {
	t.Helper()
	dir := os.Getenv("PDEFIT_DATA")
	if dir == "" {
		t.Skip("PDEFIT_DATA is not set")
	}
	return filepath.Join(dir, name)
}

// Load returns the contents of a file.
func Load(t testing.TB, path string) []byte {
	t.Helper()
	data, err := os.ReadFile(path)
	if err != nil {
		t.Fatal(err)
	}
	return data
}

// Save writes a file and returns its path.
func Save(t testing.TB, dir, name string, data []byte) string {
	t.Helper()
	path := filepath.Join(dir, name)
	if err := os.WriteFile(path, data, 0o644); err != nil {
		t.Fatal(err)
	}
	return path
}

// Gzip returns data, followed by some mebibytes of zeros, compressed.
func Gzip(data []byte, mebibytes int) []byte {
	member := func(data []byte) []byte {
		var b bytes.Buffer
		z := gzip.NewWriter(&b)
		z.Write(data)
		z.Close()
		return b.Bytes()
	}
	if mebibytes == 0 {
		return member(data)
	}
	return append(member(data), bytes.Repeat(member(make([]byte, 1<<20)), mebibytes)...)
}

// Allocated returns the mebibytes that run allocates in all.
func Allocated(run func()) uint64 {
	var before, after runtime.MemStats
	runtime.ReadMemStats(&before)
	run()
	runtime.ReadMemStats(&after)
	return (after.TotalAlloc - before.TotalAlloc) >> 20
}
