package main

import (
	"errors"
	"fmt"
	"math"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/pdefit/pdefit/fem"
	"github.com/pdefit/pdefit/internal/testhelp/checktest"
	"github.com/pdefit/pdefit/internal/testhelp/filetest"
	"github.com/pdefit/pdefit/inverse"
	"github.com/pdefit/pdefit/model"
	"golang.org/x/text/encoding/unicode"
	"gonum.org/v1/gonum/mat"
)

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

func readClasses(t *testing.T, path string) (classes []int) {
	t.Helper()
	for _, word := range strings.Fields(strings.ReplaceAll(string(filetest.Load(t, path)), ",", " ")) {
		classes = append(classes, must(strconv.Atoi(word)))
	}
	if len(classes) != side*side {
		t.Fatalf("%s has %d pixels", path, len(classes))
	}
	return classes
}

// score is that of the Kuopio Tomography Challenge: the structural similarity under a
// Gaussian window of 80 pixels, averaged over the pixels and the two kinds of object.
func score(truth, found []int) (total float64) {
	window := mat.NewDense(side, side, nil)
	window.Apply(func(i, j int, _ float64) float64 {
		if apart := math.Abs(float64(i-j)) / 80; apart <= 2 {
			return math.Exp(-apart * apart / 2)
		}
		return 0
	}, window)
	blur := func(inside func(i int) bool) []float64 {
		image := mat.NewDense(side, side, nil)
		for i := range truth {
			if inside(i) {
				image.Set(i/side, i%side, 1)
			}
		}
		var blurred mat.Dense
		blurred.Product(window, image, window)
		return blurred.RawMatrix().Data
	}
	weights := blur(func(int) bool { return true })
	for _, class := range []int{resistive, conductive} {
		inTruth := blur(func(i int) bool { return truth[i] == class })
		inFound := blur(func(i int) bool { return found[i] == class })
		inBoth := blur(func(i int) bool { return truth[i] == class && found[i] == class })
		for i, w := range weights {
			a, b, both := inTruth[i]/w, inFound[i]/w, inBoth[i]/w
			brightness := (2*a*b + 1e-4) / (a*a + b*b + 1e-4)
			structure := (2*(both-a*b) + 9e-4) / (a - a*a + b - b*b + 9e-4)
			total += brightness * structure / (2 * side * side)
		}
	}
	return total
}

func TestFindsTheSimulatedObjects(t *testing.T) {
	if testing.Short() {
		t.Skip("the fit is slow under the race detector")
	}
	out := t.TempDir()
	if err := run(t.Context(), out, nil); err != nil {
		t.Fatal(err)
	}
	truth := make([]int, side*side)
	for i := range truth {
		truth[i] = phantom(fem.Point{(float64(i%side)+0.5)*2/side - 1, 1 - (float64(i/side)+0.5)*2/side})
	}
	got := score(truth, readClasses(t, filepath.Join(out, "classes.csv")))
	if t.Logf("score %.3f", got); !(got > 0.85) {
		t.Error("want over 0.85")
	}
	if !strings.HasPrefix(string(filetest.Load(t, filepath.Join(out, "eit.png"))), "\x89PNG") {
		t.Error("there is no picture")
	}
}

func TestAnEmptyTankHasNoObjects(t *testing.T) {
	if testing.Short() {
		t.Skip("the fit is slow under the race detector")
	}
	d := must(simulate(t.Context(), func(fem.Point) int { return water }))
	found := must(reconstruct(t.Context(), d))
	if slices.Max(classify(sample(found.space, found.contrast, must(pixelsOf(d.mesh))))) != water {
		t.Errorf("objects were found in a contrast from %v to %v", slices.Min(found.contrast),
			slices.Max(found.contrast))
	}
	if math.Abs(found.water-1) > 0.02 {
		t.Errorf("the water's conductivity is %v, want 1", found.water)
	}
}

func TestGradientWithMissingReadings(t *testing.T) {
	d := must(simulate(t.Context(), phantom))
	d.voltages = blanked(d, 3, false)
	space := fem.NewSpace(d.mesh, fem.P1)
	tank := must(newTank(space, space, fade(space), d.currents))
	problem := must(model.New(tank.solver, tank.solver, must(misfitOf(t.Context(), tank, d, 1)),
		must(priorOf(space, 1))))
	m := checktest.Vector(1, problem.Dim(), 0.1)
	if _, err := inverse.CheckGradient(t.Context(), problem, m, inverse.CheckSettings{}); err != nil {
		t.Error(err)
	}
}

// blanked returns the voltages without the readings of the first electrodes, and if
// asked without the patterns that drive them.
func blanked(d measurements, electrodes int, patternsToo bool) *mat.Dense {
	var voltages mat.Dense
	voltages.Apply(func(k, j int, v float64) float64 {
		drives := slices.ContainsFunc(d.currents.RawRowView(k)[:electrodes], func(i float64) bool { return i != 0 })
		if j < electrodes || patternsToo && drives {
			return math.NaN()
		}
		return v
	}, d.voltages)
	return &voltages
}

func saveTable(t *testing.T, table *mat.Dense) string {
	var text strings.Builder
	for k := range table.RawMatrix().Rows {
		fmt.Fprintln(&text, strings.ReplaceAll(strings.Trim(fmt.Sprint(table.RawRowView(k)), "[]"), " ", ","))
	}
	return filetest.Save(t, t.TempDir(), "table.csv", []byte(text.String()))
}

// realScore returns the mean score on the four real targets, without some electrodes.
func realScore(t *testing.T, missing int) (mean float64) {
	dir := filetest.Data(t, "cases/water-tank")
	for target := 1; target <= 4; target++ {
		name, out := filepath.Join(dir, fmt.Sprint("target", target)), t.TempDir()
		files := []string{filepath.Join(dir, "tank.msh"), filepath.Join(dir, "currents.csv"),
			filepath.Join(dir, "empty.csv")}
		d := must(load(files[0], files[1], files[2], name+".csv"))
		if err := run(t.Context(), out, append(files, saveTable(t, blanked(d, missing, true)))); err != nil {
			t.Fatal(err)
		}
		got := score(readClasses(t, name+"-truth.csv"), readClasses(t, filepath.Join(out, "classes.csv")))
		t.Logf("target %d without %d electrodes: %.3f", target, missing, got)
		mean += got / 4
	}
	t.Logf("mean %.3f", mean)
	return mean
}

func TestRealTank(t *testing.T) {
	if testing.Short() {
		t.Skip("the fits are slow under the race detector")
	}
	if !(realScore(t, 0) > 0.84) {
		t.Error("want a mean over 0.84")
	}
}

func TestLongRealTankWithMissingElectrodes(t *testing.T) {
	if os.Getenv("PDEFIT_LONG") != "1" {
		t.Skip("PDEFIT_LONG is not 1")
	}
	for _, missing := range []int{4, 8, 12} {
		if !(realScore(t, missing) > 0.8) {
			t.Errorf("without %d electrodes, want a mean over 0.8", missing)
		}
	}
}

func TestTablesAsPeopleSaveThem(t *testing.T) {
	for name, text := range map[string]string{
		"plain":          "1.5,NaN\n-2,3e0\n",
		"spreadsheet":    "\uFEFF\"U1-U2\",\"U2-U3\"\r\n\"1.5\",\r\n-2,3\r\n\r\n",
		"decimal commas": "1,5;#N/A\n−2;3",
		"padded":         "Tank,,\n,,\n1.5,,\n-2,3,\n,,\n",
		"tabs":           "1.5\tna\r-2\t3",
		"NumPy":          "# volts\n 1.5  nan\n-2.0  3.0\n",
		"UTF-16": must(unicode.UTF16(unicode.LittleEndian,
			unicode.UseBOM).NewEncoder().String("1.5,nan\n-2,3")),
	} {
		table, err := parseTable([]byte(text), 2, 2)
		if err != nil || fmt.Sprint(table.RawMatrix().Data) != "[1.5 NaN -2 3]" {
			t.Errorf("%s: got %v, %v", name, table, err)
		}
	}
}

// squareTank has an electrode on each of three sides.
const squareTank = `$MeshFormat
2.2 0 8
$EndMeshFormat
$Nodes
4
1 0 0 0
2 1 0 0
3 1 1 0
4 0 1 0
$EndNodes
$Elements
5
1 1 2 1 1 1 2
2 1 2 2 1 2 3
3 1 2 3 1 3 4
4 2 2 9 1 1 2 3
5 2 2 9 1 1 3 4
$EndElements
`

func TestBadFilesAreRefused(t *testing.T) {
	for name, c := range map[string]struct{ currents, voltages, want string }{
		"no numbers":          {"1,-1,0", "U1,U2", "voltages.csv: there are no numbers"},
		"a word":              {"1,-1,0", "1,two", `voltages.csv: line 1: "two"`},
		"ragged":              {"1,-1,0\n0,1,-1", "1,2\n3", "voltages.csv: line 2 has 1 entries"},
		"not differences":     {"1,-1,0", "1,2,3", "give the 2 differences"},
		"all missing":         {"1,-1,0", "nan,nan", "every reading is missing"},
		"current is lost":     {"1,-0.5,0", "1,2", "currents.csv: the currents of pattern 1"},
		"too many electrodes": {"1,-1,0,0", "1,2,3", "tank.msh: "},
		"nothing to go by":    {"1,-1,0", "1,2", "do not follow the model's"},
	} {
		dir := t.TempDir()
		save := func(name, text string) string { return filetest.Save(t, dir, name, []byte(text)) }
		voltages := save("voltages.csv", c.voltages)
		err := run(t.Context(), dir, []string{save("tank.msh", squareTank), save("currents.csv", c.currents),
			voltages, voltages})
		if !errors.Is(err, model.ErrInput) || !strings.Contains(err.Error(), c.want) {
			t.Errorf("%s: got %v, want %q", name, err, c.want)
		}
	}
}

func FuzzParseTable(f *testing.F) {
	f.Add([]byte("a;b\n1,5;nan\n-2;3\n"))
	f.Fuzz(func(t *testing.T, data []byte) {
		table, err := parseTable(data, 2, 2)
		if err == nil && slices.ContainsFunc(table.RawMatrix().Data, func(x float64) bool { return math.IsInf(x, 0) }) {
			t.Error("an infinite number was accepted")
		}
	})
}
