package main

import (
	"bufio"
	"bytes"
	"context"
	"encoding/json"
	"fmt"
	"io"
	"math"
	"math/rand/v2"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"codeberg.org/sbinet/npyio"
	"gonum.org/v1/gonum/floats"

	"github.com/pdefit/pdefit/internal/testhelp/checktest"
	"github.com/pdefit/pdefit/model"
)

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

// published returns the path of one of the benchmark's files.
func published(t *testing.T, name string) string {
	folder := os.Getenv("PDEFIT_DATA")
	if folder == "" {
		t.Skip("it needs the benchmark's files, in cases/membrane of the folder that PDEFIT_DATA names")
	}
	return filepath.Join(folder, "cases", "membrane", name)
}

func simulatedPosterior() model.Bayesian {
	m := must(newMembrane())
	return must(m.posterior(must(m.simulate(context.Background(), rand.New(rand.NewPCG(1, 0))))))
}

func TestThePublishedTestVectors(t *testing.T) {
	for i := range 5 {
		var printed bytes.Buffer
		if err := run(t.Context(), &printed, options{theta: published(t, fmt.Sprintf("theta%d.txt", i))}); err != nil {
			t.Fatal(err)
		}
		got := must(parseNumbers(printed.String(), numSensors))
		want := must(readNumbers(published(t, fmt.Sprintf("z%d.txt", i)), numSensors))
		if worst := floats.Distance(got, want, math.Inf(1)); !(worst < 1e-8*floats.Min(want)) {
			t.Errorf("vector %d is off by %g", i, worst)
		}
	}
}

func TestDerivatives(t *testing.T) {
	checktest.Derivatives(t, simulatedPosterior(), checktest.Vector(1, numBlocks, 1))
}

func TestAShortRunWritesItsDrawsAndWarns(t *testing.T) {
	if testing.Short() {
		t.Skip("it takes a thousand gradients")
	}
	var printed bytes.Buffer
	o := options{out: filepath.Join(t.TempDir(), "new"), samples: 4, warmUp: -1}
	if err := run(t.Context(), &printed, o); err != nil {
		t.Fatal(err)
	}
	if text := printed.String(); !strings.Contains(text, "simulated") || !strings.Contains(text, "Do not trust") {
		t.Errorf("it printed:\n%s", text)
	}
	reader := must(npyio.NewReader(bytes.NewReader(must(os.ReadFile(filepath.Join(o.out, "draws.npy"))))))
	const length = 4 * perTrajectory
	var draws []float64
	err := reader.Read(&draws)
	if err != nil || !slices.Equal(reader.Header.Descr.Shape, []int{numChains, length, numBlocks}) {
		t.Fatalf("the draws have the shape %v; error %v", reader.Header.Descr.Shape, err)
	}
	means := make([]float64, numBlocks)
	for theta := range slices.Chunk(draws, numBlocks) {
		floats.AddScaled(means, 1.0/(length*numChains), theta)
	}
	if !floats.EqualApprox(must(readNumbers(filepath.Join(o.out, "means.txt"), numBlocks)), means, 1e-12) {
		t.Error("means.txt does not hold the means of draws.npy")
	}
}

// wellDetermined lists the blocks whose θ has no heavy tail.
var wellDetermined = []int{
	2, 3, 4, 5, 6, 9, 10, 15, 16, 17, 23, 24, 31, 32, 39, 40, 47, 48, 55, 57, 58, 59, 60, 61, 62, 63,
}

func TestLongThePublishedMeans(t *testing.T) {
	if os.Getenv("PDEFIT_LONG") == "" {
		t.Skip("set PDEFIT_LONG=1")
	}
	o := options{out: t.TempDir(), seed: 1, samples: defaultSamples, warmUp: defaultWarmUp}
	o.files = []string{published(t, "measured.txt")}
	if err := run(t.Context(), io.Discard, o); err != nil {
		t.Fatal(err)
	}
	errs := must(readNumbers(filepath.Join(o.out, "means.txt"), numBlocks))
	for k, want := range must(readNumbers(published(t, "means.txt"), numBlocks)) {
		errs[k] = math.Abs(errs[k]/want - 1)
	}
	worst := 0.0
	for _, k := range wellDetermined {
		worst = max(worst, errs[k])
	}
	slices.Sort(errs)
	median := (errs[numBlocks/2-1] + errs[numBlocks/2]) / 2
	t.Logf("the worst well-determined mean is off by %.2f%%, and the median of all by %.2f%%", 100*worst, 100*median)
	if worst > 0.02 || median > 0.025 {
		t.Error("want at most 2% and 2.5%")
	}
}

func TestServing(t *testing.T) {
	ctx, stop := context.WithCancel(t.Context())
	defer stop()
	output, printed := io.Pipe()
	go func() { printed.CloseWithError(run(ctx, printed, options{address: "0"})) }()
	var url string
	for lines := bufio.NewScanner(output); url == "" && lines.Scan(); {
		_, url, _ = strings.Cut(lines.Text(), " at ")
	}
	if url == "" {
		t.Fatal("the server did not start")
	}
	evaluate := func(theta []float64) (status int, answer struct{ Output [][]float64 }) {
		body := fmt.Sprintf(`{"name": "forward", "input": [%s]}`, must(json.Marshal(theta)))
		response := must(http.Post(url+"/Evaluate", "application/json", strings.NewReader(body)))
		defer response.Body.Close()
		if err := json.NewDecoder(response.Body).Decode(&answer); err != nil {
			t.Fatal(err)
		}
		return response.StatusCode, answer
	}
	theta := must(exponential(checktest.Vector(2, numBlocks, 2), nil))
	want := must(must(newMembrane()).predict(ctx, theta))
	status, answer := evaluate(theta)
	if status != http.StatusOK || !floats.EqualApprox(answer.Output[0], want, 1e-12) {
		t.Errorf("got %d %v", status, answer)
	}
	theta[5] = -1
	if status, _ := evaluate(theta); status != http.StatusBadRequest {
		t.Errorf("a negative θ gives the status %d", status)
	}
	stop()
	if _, err := io.ReadAll(output); err != nil {
		t.Error(err)
	}
}

func TestReadingNumbers(t *testing.T) {
	for _, c := range []struct{ name, text, problem string }{
		{"plain", "1.5\n-2\n3e-2\n", ""},
		{"from Windows", "\uFEFF1.5\r\n-2\r\n3E-02\r\n\r\n", ""},
		{"UTF-16", "\xff\xfe1\x00.\x005\x00 \x00-\x002\x00 \x00.\x000\x003\x00", ""},
		{"one row", `"1.5", "−2", "0.03"`, ""},
		{"decimal commas", "1,5;-2;0,03", ""},
		{"a title and comments", "Run 7\nz\n1.5 # first\n-2\n0.03", ""},
		{"too few", "1.5 -2", "holds 2 numbers"},
		{"an index column", "1 1.5\n2 -2\n3 0.03", "holds 6 numbers"},
		{"a word", "1.5\nmissing\n0.03", "line 2"},
		{"NaN", "NaN\n-2\n0.03", "line 1"},
		{"huge", strings.Repeat(" ", maxFileSize+1), "1 MiB"},
	} {
		path := filepath.Join(t.TempDir(), "numbers.txt")
		if err := os.WriteFile(path, []byte(c.text), 0o666); err != nil {
			t.Fatal(err)
		}
		got, err := readNumbers(path, 3)
		read := err == nil && slices.Equal(got, []float64{1.5, -2, 0.03})
		refused := err != nil && strings.Contains(err.Error(), c.problem) && strings.Contains(err.Error(), path)
		if c.problem == "" && !read || c.problem != "" && !refused {
			t.Errorf("%s: got %v, with error %v", c.name, got, err)
		}
	}
}

func FuzzParseNumbers(f *testing.F) {
	f.Add("z\n1,5;-2 # note\n3e-2")
	f.Fuzz(func(t *testing.T, text string) {
		if numbers, err := parseNumbers(text, 3); err == nil && (len(numbers) != 3 || floats.HasNaN(numbers)) {
			t.Errorf("got %v", numbers)
		}
	})
}

func BenchmarkGradient(b *testing.B) {
	problem, m, g := simulatedPosterior(), checktest.Vector(1, numBlocks, 1), make([]float64, numBlocks)
	b.ReportAllocs()
	for b.Loop() {
		m[0] = -m[0]
		point := must(problem.At(b.Context(), m))
		if err := point.Gradient(b.Context(), g); err != nil {
			b.Fatal(err)
		}
		point.(model.Releaser).Release()
	}
}
