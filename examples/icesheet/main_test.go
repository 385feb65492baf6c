package main

import (
	"bytes"
	"math"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"testing"
)

func TestFindsTheFrictionWithinItsErrorBars(t *testing.T) {
	columns, layers := 80, 4
	if testing.Short() {
		columns, layers = 30, 2
	}
	rng := rand.New(rand.NewPCG(1, 2))
	data := newGlacier(2*columns, 2*layers).simulate(t.Context(), rng)
	e := newGlacier(columns, layers).invert(t.Context(), data, rng)
	rms, covered := e.score()
	if !(rms < 0.15 && covered >= 0.9) {
		t.Errorf("the error is %.3f, and two deviations cover %.2f of the bed", rms, covered)
	}
	if widest := slices.Max(e.deviation); !(widest < 0.5) {
		t.Errorf("a deviation is %.2f, hardly less than the prior's 0.7", widest)
	}
	*out = filepath.Join(t.TempDir(), "icesheet.png")
	if err := e.report(t.Context()); err != nil || !bytes.HasPrefix(must(os.ReadFile(*out)), []byte("\x89PNG")) {
		t.Error("no picture:", err)
	}
}

// Whatever the ice does, the drag of the bed must bear its weight along the slope.
func TestTheBedBearsTheWeight(t *testing.T) {
	const friction = 2
	g := newGlacier(20, 2)
	state := must(g.solver.Solve(t.Context(), slices.Repeat([]float64{math.Log(friction)}, 20))).States().Values[0]
	bed := must(g.space.Mesh().NamedBoundary("ymin"))
	weights := make([]float64, g.space.NumNodes())
	g.space.BoundaryMass(bed).MulVecTo(weights, false, g.velocity(state, 0))
	drag := 0.0
	for _, w := range weights {
		drag += friction * w
	}
	if !(math.Abs(drag-slope*length) < 1e-10) {
		t.Errorf("the drag is %v, want %v", drag, slope*length)
	}
}
