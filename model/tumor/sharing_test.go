package tumor_test

import (
	"runtime"
	"slices"
	"sync"
	"testing"

	"github.com/pdefit/pdefit/fem"
	"github.com/pdefit/pdefit/internal/testhelp/reference"
	"github.com/pdefit/pdefit/model"
	"github.com/pdefit/pdefit/model/tumor"
	"github.com/pdefit/pdefit/timestep"
	"gonum.org/v1/gonum/floats"
)

// uses returns all that can be done with a point. Each use gives a vector.
func uses(t *testing.T, p reference.Problem, point model.Point) []func() []float64 {
	into := func(f func(dst []float64) error) func() []float64 {
		return func() []float64 {
			dst := make([]float64, len(p.H))
			check(f(dst))
			return dst
		}
	}
	return []func() []float64{
		into(func(dst []float64) error { return point.Gradient(t.Context(), dst) }),
		into(func(dst []float64) error { return point.(model.SecondOrder).Hessian(t.Context(), dst, p.H, model.Full) }),
		into(func(dst []float64) error {
			near := must(point.(model.Neighborhood).Near(t.Context(), floats.AddScaledTo(dst, p.Point, 0.1, p.H)))
			defer near.(model.Releaser).Release()
			return near.Gradient(t.Context(), dst)
		}),
		into(func([]float64) error { point.(model.Releaser).Release(); return nil }),
	}
}

func TestAPointServesSeveralGoroutines(t *testing.T) {
	for e, memory := range map[fem.Element]int64{fem.P2: 0, fem.P1Lumped: 0, fem.P1: 1} {
		p := reference.New(fem.NewSpace(cube(10, 10), e), true, true,
			with(func(_ *tumor.Settings, s *timestep.Settings) { s.Memory = memory }))
		var group sync.WaitGroup
		alone := uses(t, p, must(p.Model.At(t.Context(), p.Point)))
		for k, use := range uses(t, p, must(p.Model.At(t.Context(), p.Point))) {
			want := alone[k]()
			for range 2 {
				group.Go(func() {
					for range 4 {
						if d := floats.Distance(use(), want, 2); !(d <= 1e-9*floats.Norm(want, 2)) {
							t.Errorf("%v: use %d is off by %g", e, k, d)
						}
					}
				})
			}
		}
		group.Wait()
	}
}

func TestMemoryStaysFlatOverSolves(t *testing.T) {
	// On one core the pools fill in the first round.
	defer runtime.GOMAXPROCS(runtime.GOMAXPROCS(1))
	for _, space := range []*fem.Space{fem.NewSpace(cube(12, 12), fem.P2), fem.NewSpace(cube(24, 24), fem.P1Lumped)} {
		p := reference.New(space, true, true, with(nil))
		var live []int
		for range 12 {
			for _, use := range uses(t, p, must(p.Model.At(t.Context(), p.Point))) {
				use()
			}
			var stats runtime.MemStats
			runtime.GC()
			runtime.ReadMemStats(&stats)
			live = append(live, int(stats.HeapAlloc))
		}
		// Losing one state a round would show.
		if grown := slices.Min(live[9:]) - slices.Min(live[2:5]); grown > 5*8*space.NumNodes() {
			t.Errorf("%v: the heap grows: %v", space.Element(), live)
		}
		runtime.KeepAlive(p)
	}
}
