package report

import (
	"math"
	"slices"
	"strings"
	"testing"
)

// ball is a lesion: its centre in mm from the middle of the grid, and its radius.
type ball struct{ x, y, z, radius float64 }

// depth returns an image of the distance within the nearest ball's surface, in mm.
func depth(g Grid, balls ...ball) []float32 {
	return paint(g, func(x, y, z float64) float64 {
		deepest := math.Inf(-1)
		for _, b := range balls {
			deepest = max(deepest, b.radius-math.Hypot(math.Hypot(x-b.x, y-b.y), z-b.z))
		}
		return deepest
	})
}

// paint returns an image of f, whose arguments are in mm from the middle of the grid.
func paint(g Grid, f func(x, y, z float64) float64) []float32 {
	values := make([]float32, g.Shape[0]*g.Shape[1]*g.Shape[2])
	for v := range values {
		var p [3]float64
		for a, i := range [3]int{v % g.Shape[0], v / g.Shape[0] % g.Shape[1], v / g.Shape[0] / g.Shape[1]} {
			for w := range p {
				p[w] += g.Axes[a][w] * g.Spacing[a] * (float64(i) - float64(g.Shape[a]-1)/2)
			}
		}
		values[v] = float32(f(p[0], p[1], p[2]))
	}
	return values
}

// head has thick slices, and is stored from the top down and then from right to left.
var head = Grid{[3]int{21, 81, 71}, [3]float64{3, 1, 1}, [3][3]float64{{0, 0, -1}, {-1, 0, 0}, {0, 1, 0}}}

func TestViews(t *testing.T) {
	five := []ball{{-30, -25, 0, 4}, {30, 25, 0, 8}, {-30, 25, 0, 6}, {30, -25, 0, 7}, {0, 0, 21, 5}}
	for _, c := range []struct {
		name        string
		scan, model []ball
		want        []ball // the centre of each view, and half its side
		unseen      int
	}{
		{"small", []ball{{10, -5, 6, 3}}, nil, []ball{{10, -5, 6, 16}}, 0},
		{"large", []ball{{0, 0, 0, 20}}, nil, []ball{{0, 0, 0, 26}}, 0},
		{"in a corner", []ball{{38, 33, 27, 5}}, nil, []ball{{37, 32, 27, 16}}, 0},
		{"the forecast is larger", []ball{{0, 0, 0, 3}}, []ball{{0, 0, 0, 20}}, []ball{{0, 0, 0, 26}}, 0},
		{"only a model", nil, []ball{{10, -5, 6, 3}}, []ball{{10, -5, 6, 16}}, 0},
		{"two", []ball{{-25, 0, 0, 3}, {20, 9, 9, 9}}, nil, []ball{{20, 9, 9, 16}, {-25, 0, 0, 16}}, 0},
		{"a speck", []ball{{-25, 0, 0, 0.9}, {20, 9, 9, 9}}, nil, []ball{{20, 9, 9, 16}}, 0},
		{"a satellite", []ball{{0, 0, 0, 10}, {0, 14, 0, 2.5}}, nil, []ball{{0, 0, 0, 16}}, 0},
		{"two that a forecast joins", []ball{{-10, 0, 0, 6}, {10, 0, 0, 5}}, []ball{{0, 0, 0, 20}},
			[]ball{{-10, 0, 0, 26}, {10, 0, 0, 16}}, 0},
		{"five", five, nil, []ball{{30, 25, 0, 16}, {30, -25, 0, 16}, {-30, 25, 0, 16}}, 2},
	} {
		t.Run(c.name, func(t *testing.T) {
			d, f := &Data{Grid: head, Threshold: 1e-6}, head.frame()
			day := Day{Scan: depth(head, c.scan...), Model: depth(head, c.model...)}
			views, unseen := d.views(f, []Day{day})
			if len(views) != len(c.want) || unseen != c.unseen {
				t.Fatalf("got %v, and %d unseen", views, unseen)
			}
			for n, v := range views {
				want := c.want[n]
				if depth(head, ball{want.x, want.y, want.z, 1.5})[f.voxel(v.centre)] < 0 {
					t.Errorf("view %d is centred on the voxel %v", n, v.centre)
				}
				for _, p := range d.planes(f, v) {
					// The sides are whole voxels, of up to 3 mm.
					if max(math.Abs(p.width-2*want.radius), math.Abs(p.height-2*want.radius)) > 3 {
						t.Errorf("view %d, %s: %g by %g mm", n, p.name, p.width, p.height)
					}
				}
			}
		})
	}
}

func TestPlanesFaceAsTheySay(t *testing.T) {
	d, f := &Data{Grid: head}, head.frame()
	toward := map[string][]float32{
		"R": paint(head, func(x, _, _ float64) float64 { return x }),
		"A": paint(head, func(_, y, _ float64) float64 { return y }),
		"S": paint(head, func(_, _, z float64) float64 { return z }),
	}
	var names []string
	for _, p := range d.planes(f, d.domainView(f)) {
		names = append(names, p.name+" "+p.right+p.top)
		across, up := p.sample(toward[p.right]), p.sample(toward[p.top])
		pixelWidth, pixelHeight := float32(p.width)/float32(p.nx), float32(p.height)/float32(p.ny)
		if across[1]-across[0] != pixelWidth || up[0]-up[p.nx] != pixelHeight {
			t.Errorf("%s: a pixel is %g by %g mm", p.name, across[1]-across[0], up[0]-up[p.nx])
		}
	}
	if want := []string{"Axial RA", "Coronal RS", "Sagittal AS"}; !slices.Equal(names, want) {
		t.Errorf("got %q", names)
	}
}

// patient returns made-up label maps of two lesions, each with a core.
func patient() *Data {
	d := &Data{
		Title: "Simulated patient", Grid: head, Warnings: []string{"The model misses the scan of day 30."},
		Outlines: []Outline{{"core", 0.5}, {"whole lesion", 0.1}},
		Anatomy: paint(head, func(x, y, z float64) float64 {
			return 400 + 150*math.Sin(x/3+math.Cos(y/4))*math.Cos(z/5+y/7)
		}),
		Growth: paint(head, func(x, _, _ float64) float64 { return 0.01 + x/2000 }),
		Parameters: []Parameter{
			{"Death rate", "1/day", "Of all tumor cells", Estimate{0.012, &Interval{0.008, 0.02}}},
			{"Clearance rate", "1/day", "Of cells that radiotherapy has damaged", Estimate{Value: 0.03}},
		},
		Backtests: []Backtest{
			{30, 60, 900, Trial{0.8, 950}, Trial{0.6, 500}, Trial{0.85, 880}},
			{60, 90, 1500, Trial{0.9, 1400}, Trial{0.7, 900}, Trial{0.87, 1600}},
		},
	}
	unseen := paint(head, func(_, _, z float64) float64 { return z - 17 })
	for n, role := range []Role{Fitted, Fitted, Holdout, Forecast} {
		r := float64(2 * n)
		day := Day{Day: 30 * float64(n), Role: role, Dice: 0.8, Volume: 500 * (1 + r), ObservedVolume: 450 * (1 + r)}
		day.Scores = []Score{{0.8, 0.6, day.Volume, day.ObservedVolume}, {0.9, 0.7, 4000, 4100}}
		day.Model = depth(head, ball{16, 6, 6, 5 + r}, ball{-26, -12, -12, 2 + r/2})
		for v, mm := range day.Model {
			day.Model[v] = float32(1 / (1 + math.Exp(-float64(mm)/1.7)))
		}
		if role != Forecast {
			day.Scan = depth(head, ball{15, 5, 6, 5 + r}, ball{19, 9, 6, 4 + r/2}, ball{-25, -12, -12, 2 + r/2})
		}
		for v, mm := range day.Scan {
			switch {
			case n == 1 && unseen[v] > 0:
				day.Scan[v] = float32(math.NaN())
			case mm > 0:
				day.Scan[v] = 1
			case mm > -4:
				day.Scan[v] = 0.16
			default:
				day.Scan[v] = 0
			}
		}
		d.Days = append(d.Days, day)
	}
	return d
}

func TestPatientReport(t *testing.T) {
	page := render(t, patient())
	save(t, "patient", page)
	rest := page
	for _, want := range []string{
		"The model misses", "Holdout Dice, core", "0.800", "Holdout Dice, whole lesion", "0.900", "no change: 0.700",
		"No better", "Unknown in the scan", "Lesion 1", "0.800 core, 0.900 whole lesion", "Anatomy, axial",
		`class="scan level1"`, `class="model level1"`, "10 mm", "Lesion 2",
		"41 mm left, 18 mm posterior, 18 mm inferior",
		"4100", "did not beat “steady front”", "Mean", "0.850", "0.650", "0.860",
		"Growth rate G", "Lesion 1", `class="tumor"`, "Lesion 2", `class="tumor"`, "−0.01",
		"Death rate", "0.00800 to 0.0200", "Clearance rate",
	} {
		var found bool
		if _, rest, found = strings.Cut(rest, want); !found {
			t.Fatalf("the report lacks %q, or has it too early", want)
		}
	}
}

func TestLabelsAreOutlinedBetweenVoxels(t *testing.T) {
	d := &Data{Grid: Grid{Shape: [3]int{3, 3, 1}, Spacing: [3]float64{1, 1, 1}}, Outlines: []Outline{{Level: 0.15}}}
	g := newGallery(d)
	on := g.stacks[0].planes[0]
	edema, core := g.mainStroke(on, []float32{4: 0.16, 8: 0}), g.mainStroke(on, []float32{4: 1, 8: 0})
	if want := "M30 20l-10 10 10 10 10 -10z"; edema.path != want || core.path != want {
		t.Errorf("one voxel of edema has the outline %v, and one of core %v", edema, core)
	}
}

func TestVerdict(t *testing.T) {
	nan := math.NaN()
	for _, c := range []struct {
		name  string
		dice  [][3]float64 // of the model, no change and the steady front
		beats bool
		want  string
	}{
		{"none", nil, false, "not been tested"},
		{"no scores", [][3]float64{{nan, 0.5, 0.5}}, false, "not been tested"},
		{"wins", [][3]float64{{0.9, 0.7, 0.8}, {0.8, 0.7, 0.85}}, true,
			"In 2 backtests on this subject, the model beat “no change” (mean Dice 0.850 against 0.700) and “steady"},
		{"loses", [][3]float64{{0.6, 0.7, 0.8}}, false, "did not beat “no change” (mean Dice 0.600 against 0.700) or"},
		{"wins one", [][3]float64{{0.75, 0.7, 0.8}}, false, "against 0.800), though it beat “no change”"},
		{"ties", [][3]float64{{0.801, 0.7, 0.8}}, false, "did not beat “steady front”"},
		{"like with like", [][3]float64{{1, 0.1, nan}, {0.7, 0.1, 0.8}}, false, "0.700 against 0.800"},
	} {
		var tests []Backtest
		for _, x := range c.dice {
			tests = append(tests, Backtest{
				Model: Trial{Dice: x[0]}, NoChange: Trial{Dice: x[1]}, SteadyFront: Trial{Dice: x[2]},
			})
		}
		if text, beats := Verdict(tests); beats != c.beats || !strings.Contains(text, c.want) {
			t.Errorf("%s: got %v, %q", c.name, beats, text)
		}
	}
}
