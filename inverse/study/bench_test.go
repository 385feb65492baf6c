package study

import (
	"os"
	"path/filepath"
	"testing"

	"github.com/pdefit/pdefit/internal/testhelp/reference"
)

func must[T any](v T, err error) T { return reference.Must(v, err) }

// check stops a test whose own preparation failed.
func check(err error) {
	if err != nil {
		panic(err)
	}
}

// data returns a path in the folder of cases and samples, or skips.
func data(t testing.TB, path string) string {
	if os.Getenv("PDEFIT_DATA") == "" {
		t.Skip("set PDEFIT_DATA to run this")
	}
	return filepath.Join(os.Getenv("PDEFIT_DATA"), path)
}

const benchmark = "cases/W05/benchmark.json"

func BenchmarkCalibrate(b *testing.B) {
	path := data(b, benchmark)
	for b.Loop() {
		must(Run(b.Context(), path, Options{Out: b.TempDir()}))
	}
}
