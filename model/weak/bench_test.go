package weak_test

import (
	"math"
	"runtime"
	"slices"
	"sync"
	"testing"

	"github.com/pdefit/pdefit/fem"
	"github.com/pdefit/pdefit/internal/testhelp/checktest"
	"github.com/pdefit/pdefit/model"
	"github.com/pdefit/pdefit/model/weak"
	"github.com/pdefit/pdefit/timestep"
)

// membrane is the benchmark of Aristoff and Bangerth (SIAM Review 65, 2023), with
// no prior and data of zero: Q1 on 32×32 squares, and a stiffness for each of 8×8 blocks.
func membrane() model.Model {
	mesh := must(fem.Grid(fem.Point{}, fem.Point{1, 1}, 32, 32))
	blocks := make([]int, mesh.NumCells())
	for c := range blocks {
		blocks[c] = 8*(c/32/4) + c%32/4
	}
	mesh = must(mesh.WithRegions(blocks, nil))
	space := fem.NewSpace(mesh, fem.Q1)
	p := weak.New(space)
	p.QuadratureDegree = 2
	u, v := p.State("u")
	m := p.Field("m", fem.NewSpace(mesh, fem.PerRegion))
	p.Integrate(weak.Exp(m).Mul(laplace(u, v)).Sub(v.Scale(10)))
	p.Dirichlet(u, weak.Everywhere(), nil)
	var points []fem.Point
	for k := range 169 {
		points = append(points, fem.Point{float64(k/13+1) / 14, float64(k%13+1) / 14})
	}
	solver := must(p.Solver(timestep.Settings{}))
	observation := model.Observation{
		Operator: must(space.Sampler(points)), Data: make([]float64, len(points)), Noise: 0.05,
	}
	return must(model.New(solver, solver, must(model.NewMisfit(observation)), flat(solver.Dim())))
}

// evaluate does what a sampler does for each step.
func evaluate(tb testing.TB, problem model.Model, gradient, m []float64) {
	point := must(problem.At(tb.Context(), m))
	if err := point.Gradient(tb.Context(), gradient); err != nil {
		tb.Error(err)
	}
	point.(model.Releaser).Release()
}

func BenchmarkMembraneGradient(b *testing.B) {
	problem := membrane()
	m, gradient := checktest.Vector(1, problem.Dim(), 2), make([]float64, problem.Dim())
	b.ReportAllocs()
	for b.Loop() {
		evaluate(b, problem, gradient, m)
	}
}

// A point must own its state, its adjoint and the misfit's gradient. It must not
// allocate a matrix or a factor, which take 9 and 30 states' worth.
func TestASmallProblemAllocatesOnlyItsResults(t *testing.T) {
	const evaluations, stateBytes = 20, 8 * 33 * 33
	problem := membrane()
	m, gradient := checktest.Vector(1, problem.Dim(), 2), make([]float64, problem.Dim())
	evaluate(t, problem, gradient, m)
	var before, after runtime.MemStats
	runtime.ReadMemStats(&before)
	for range evaluations {
		evaluate(t, problem, gradient, m)
	}
	runtime.ReadMemStats(&after)
	if states := float64(after.TotalAlloc-before.TotalAlloc) / evaluations / stateBytes; states > 6 {
		t.Errorf("an evaluation allocates as much as %.1f states", states)
	}
}

func TestParallelChainsGetTheResultsOfOne(t *testing.T) {
	const chains, steps = 4, 5
	problem := membrane()
	walk := func(chain int) []float64 {
		m, gradient := checktest.Vector(uint64(chain), problem.Dim(), 2), make([]float64, problem.Dim())
		for range steps {
			evaluate(t, problem, gradient, m)
			for i, g := range gradient {
				m[i] -= 0.1 * math.Tanh(g)
			}
		}
		return m
	}
	var ends [chains][]float64
	var group sync.WaitGroup
	for chain := range ends {
		group.Go(func() { ends[chain] = walk(chain) })
	}
	group.Wait()
	for chain, end := range ends {
		if !slices.Equal(end, walk(chain)) {
			t.Errorf("chain %d ends elsewhere when it runs alone", chain)
		}
	}
}
