package report

import (
	"bytes"
	"flag"
	"io"
	"math"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"testing"
)

var keep = flag.String("keep", "", "a folder in which to keep the sample reports")

func render(t *testing.T, d *Data) string {
	t.Helper()
	var b bytes.Buffer
	if err := Write(&b, d); err != nil {
		t.Fatal(err)
	}
	return b.String()
}

// save keeps a page to be looked at, if the flag -keep asks for that.
func save(t *testing.T, name, page string) {
	if *keep != "" {
		if err := os.WriteFile(filepath.Join(*keep, name+".html"), []byte(page), 0o666); err != nil {
			t.Fatal(err)
		}
	}
}

func TestSections(t *testing.T) {
	for name, g := range map[string]Grid{"area": grid2D, "volume": grid3D} {
		page := render(t, sample(g, 6))
		for _, want := range []string{
			"Tumor " + name, "outside the mask", "no change: 0.810", "D (mm²/day), log scale", "G (1/day)",
			"Holdout scan", "Resection", "widened", "Double dose", "0.0300 (0.0200 to 0.0450)", "−141.3",
			"Eigenvalue", "log G", "prior.growth", "median: 0.4, log_std: 0.3", "day: 2, file: /data/b.nii",
			"not a medical device",
		} {
			if !strings.Contains(page, want) {
				t.Errorf("the %s report lacks %q", name, want)
			}
		}
		// 5 scans, 6 models, 6 probabilities and 4 maps, on each plane.
		want := map[string]int{"area": 21, "volume": 63}[name]
		if got := strings.Count(page, `class="slice"`); got != want {
			t.Errorf("the %s report has %d slices, want %d", name, got, want)
		}
		if strings.Contains(page, "://") || strings.Contains(page, "ZgotmplZ") {
			t.Error("the report holds an address, or a value that the template refused")
		}
		save(t, name, page)
	}
	if page := render(t, &Data{Grid: grid2D}); strings.Contains(page, "<h2>") {
		t.Error("a report of nothing has sections")
	}
}

func TestTextStaysText(t *testing.T) {
	const name = `"><script>x</script>`
	d := sample(Grid{[3]int{8, 8, 1}, grid2D.Spacing, upright}, 4)
	d.Figures, d.Outlines, d.Parameters = make([]Figure, 1), make([]Outline, 2), make([]Parameter, 1)
	d.Days[1].Scores = make([]Score, 2)
	d.Settings = []byte("{" + strconv.Quote(name) + ":" + strconv.Quote(name) + "}")
	shown := strings.Count(render(t, d), "&lt;script&gt;x")
	for n, text := range []*string{
		&d.Title, &d.Subtitle, &d.Warnings[0], &d.Days[1].Date, &d.Equation, &d.Verdict,
		&d.Figures[0].Label, &d.Figures[0].Value, &d.Figures[0].Note, &d.Outlines[0].Name, &d.Outlines[1].Name,
		&d.Parameters[0].Name, &d.Parameters[0].Unit, &d.Parameters[0].Note, &d.Tissues[0].Name,
		&d.Sensitivities[0].Name, &d.Sensitivities[0].Unit, &d.Comparison[0].Name, &d.Scenarios[0].Name,
	} {
		*text = name
		page, before := render(t, d), shown
		if shown = strings.Count(page, "&lt;script&gt;x"); shown <= before || strings.Contains(page, "<script") {
			t.Errorf("text %d is not shown, or is shown as markup", n)
		}
	}
}

func TestStorageOrderDoesNotShow(t *testing.T) {
	for want, other := range map[Grid]Grid{
		grid2D: {[3]int{1, 80, 64}, [3]float64{1, 0.25, 0.25}, [3][3]float64{{0, 0, 1}, {0, -1, 0}, {-1, 0, 0}}},
		grid3D: {[3]int{18, 40, 48}, [3]float64{8, 4, 4}, [3][3]float64{{0, 0, -1}, {-1, 0, 0}, {0, 1, 0}}},
	} {
		if render(t, sample(want, 4)) != render(t, sample(other, 4)) {
			t.Errorf("grids %v and %v give different reports", want, other)
		}
	}
}

func TestOutlineEnclosesTheArea(t *testing.T) {
	// A ring of radii 6 and 14, whose hole must run the other way round.
	pixels := make([]float32, 40*36)
	for i := range pixels {
		pixels[i] = float32(5 - math.Abs(math.Hypot(float64(i%40)-19.3, float64(i/40)-17)-10))
	}
	path, area := outline(pixels, 40, 36, 1), 0.0
	for loop := range strings.SplitSeq(strings.NewReplacer("M", "", "l", " ").Replace(path), "z") {
		var x, y float64
		for pair := range slices.Chunk(strings.Fields(loop)[min(len(loop), 2):], 2) {
			dx, _ := strconv.ParseFloat(pair[0], 64)
			dy, _ := strconv.ParseFloat(pair[1], 64)
			area, x, y = area+(x*dy-y*dx)/2/subpixels/subpixels, x+dx, y+dy
		}
	}
	if want := math.Pi * (14*14 - 6*6); strings.Count(path, "z") != 2 || math.Abs(math.Abs(area)/want-1) > 0.005 {
		t.Errorf("%d loops enclose %g, want 2 and %g", strings.Count(path, "z"), area, want)
	}
}

func TestManyDays(t *testing.T) {
	page := render(t, sample(grid2D, 50))
	if got := strings.Count(page, `class="card"`); got != 2*maxPictured+4 || len(page) > 600<<10 {
		t.Errorf("%d cards in %d bytes", got, len(page))
	}
	if !strings.Contains(page, `role holdout`) || !strings.Contains(page, `role forecast`) {
		t.Error("the holdout or the forecast is not pictured")
	}
}

func TestOddNumbers(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	odd := []float64{0, 0, -1, 1e-300, 1e300, math.NaN(), math.Inf(1), math.Inf(-1), 1}
	for range 60 {
		shape := [3]int{1 + random.IntN(5), 1 + random.IntN(5), 1 + random.IntN(3)}
		d := sample(Grid{shape, [3]float64{1, 1, 1}, upright}, 3)
		d.Anatomy = make([]float32, len(d.Growth))
		usual := odd[random.IntN(len(odd))]
		draw := func() float64 { return []float64{usual, usual, odd[random.IntN(len(odd))]}[random.IntN(3)] }
		for _, image := range [][]float32{d.Anatomy, d.Diffusivity, d.LogGrowthStd, d.Days[0].Scan, d.Days[1].Model} {
			for i := range image {
				image[i] = float32(draw())
			}
		}
		for i := range d.Iterations {
			d.Iterations[i], d.Eigenvalues[i], d.Curve.Volumes[i] = Iteration{usual, draw()}, draw(), draw()
		}
		d.Backtests = []Backtest{{Model: Trial{draw(), draw()}, NoChange: Trial{draw(), draw()}}, {Day: draw()}}
		d.Days[1].Volume, d.Days[1].Dice, d.Days[1].Plain.Hi = draw(), draw(), draw()
		for part := range strings.SplitSeq(render(t, d), "base64,") {
			if _, text, _ := strings.Cut(part, `"`); strings.Contains(text, "NaN") || strings.Contains(text, "Inf") {
				t.Fatalf("the page holds a number that is not finite: %s", text)
			}
		}
	}
}

func TestMismatchedData(t *testing.T) {
	for _, d := range []*Data{{}, {Grid: grid2D, Growth: []float32{1}}, {Grid: grid2D, Settings: []byte("{")},
		{Grid: grid2D, Curve: Curve{Days: []float64{1}}}, {Grid: grid2D, Days: []Day{{Role: 7}}},
		{Grid: grid2D, Anatomy: []float32{1}}, {Grid: grid2D, Days: []Day{{Scores: []Score{{}}}}}} {
		var b bytes.Buffer
		if err := Write(&b, d); err == nil || b.Len() > 0 {
			t.Errorf("%+v gives %d bytes and error %v", d, b.Len(), err)
		}
	}
}

func BenchmarkWrite(b *testing.B) {
	for name, g := range map[string]Grid{"2D": grid2D, "3D": {[3]int{98, 116, 94}, [3]float64{2, 2, 2}, upright}} {
		b.Run(name, func(b *testing.B) {
			d := sample(g, 6)
			for b.Loop() {
				if err := Write(io.Discard, d); err != nil {
					b.Fatal(err)
				}
			}
		})
	}
}
