package draw_test

import (
	"errors"
	"maps"
	"math"
	"math/rand/v2"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/pdefit/pdefit/fem"
	"github.com/pdefit/pdefit/fem/draw"
)

// twoChains returns draws of two correlated entries and a constant one.
func twoChains(length int, divergent ...int) draw.Samples {
	rng, s := rand.New(rand.NewPCG(1, 2)), draw.Samples{Chains: 2, Divergent: divergent}
	for range 2 * length {
		x := rng.NormFloat64()
		s.Draws = append(s.Draws, []float64{x, x + rng.NormFloat64(), 3})
	}
	return s
}

func TestPicturesOfChains(t *testing.T) {
	for _, c := range []struct {
		name      string
		panel     draw.Panel
		says      string
		inEach    int // the shapes in each chain's colour
		divergent bool
	}{
		{"a trace", draw.Trace{Samples: twoChains(50), Label: "rate"}, "rate", 1, false},
		{"a constant trace", draw.Trace{Samples: twoChains(50, 99), Entry: 2}, "draw", 1, true},
		{"a pair", draw.Pair{Samples: twoChains(50, 3), Y: 1, YLabel: "a < b"}, "a &lt; b", 50, true},
		{"a long pair, thinned", draw.Pair{Samples: twoChains(6000), Y: 1, XLabel: "rate"}, "rate", 2000, false},
		{"histograms", draw.Pair{Samples: twoChains(50)}, "density", 1, false},
		{"histograms of a constant", draw.Pair{Samples: twoChains(50), X: 2, Y: 2}, "density", 1, false},
	} {
		path := filepath.Join(t.TempDir(), "chains.svg")
		if err := draw.Save(path, c.panel); err != nil {
			t.Fatalf("%s: %v", c.name, err)
		}
		data, err := os.ReadFile(path)
		svg := string(data)
		if err != nil || !strings.Contains(svg, c.says) || strings.Contains(svg, "divergent") != c.divergent {
			t.Errorf("%s: a label is missing or astray; error %v", c.name, err)
		}
		shapes := map[string]int{}
		for _, colour := range regexp.MustCompile(`#[0-9A-F]{6};(fill|stroke)-opacity`).FindAllString(svg, -1) {
			shapes[colour]++
		}
		if got := slices.Collect(maps.Values(shapes)); !slices.Equal(got, []int{c.inEach, c.inEach}) {
			t.Errorf("%s: the shapes by colour are %v, want %d in each of two", c.name, shapes, c.inEach)
		}
	}
}

func TestBadChainsAreRefused(t *testing.T) {
	for name, panel := range map[string]draw.Panel{
		"no draws":        draw.Trace{},
		"uneven chains":   draw.Trace{Samples: draw.Samples{Draws: twoChains(2).Draws, Chains: 3}},
		"no such entry":   draw.Pair{Samples: twoChains(2), Y: 3},
		"no such row":     draw.Pair{Samples: twoChains(2, 4), Y: 1},
		"not a number":    draw.Trace{Samples: draw.Samples{Draws: [][]float64{{math.NaN()}}}},
		"negative chains": draw.Trace{Samples: draw.Samples{Draws: twoChains(2).Draws, Chains: -1}},
	} {
		if err := draw.Save(filepath.Join(t.TempDir(), "chains.png"), panel); !errors.Is(err, fem.ErrInput) {
			t.Errorf("%s: %v", name, err)
		}
	}
}
