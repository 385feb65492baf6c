// Package reference checks a tumor solver against values that hIPPYlib computed
// for a simulated problem. It serves tests only; docs/method.md states the problem.
package reference

import (
	"encoding/json"
	"fmt"
	"math"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"testing"

	"github.com/pdefit/pdefit/fem"
	"github.com/pdefit/pdefit/fem/meshio"
	"github.com/pdefit/pdefit/inverse"
	"github.com/pdefit/pdefit/model"
	"github.com/pdefit/pdefit/prior"
	"github.com/pdefit/pdefit/timestep"
	"gonum.org/v1/gonum/floats"
)

// Solver is both halves of a PDE.
type Solver interface {
	model.ForwardSolver
	model.Adjoint
}

// Build makes the solver under test, for logarithmic parameters or plain ones.
type Build func(space *fem.Space, logarithms bool, time timestep.Settings) (Solver, error)

// Must stops a test at an error.
func Must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

func check(err error) {
	if err != nil {
		panic(err)
	}
}

// Problem is the reference problem on some space.
type Problem struct {
	Model       model.Bayesian
	Solver      Solver
	Point, H, K []float64
}

// New wires the reference problem.
func New(space *fem.Space, logarithms, robin bool, build Build) Problem {
	bump := func(height, rate, x0, y0 float64) []float64 {
		return space.Interpolate(func(x fem.Point) float64 {
			return height * math.Exp(-rate*((x[0]-x0)*(x[0]-x0)+(x[1]-y0)*(x[1]-y0)+x[2]*x[2]))
		})
	}
	vertices := fem.NewSpace(space.Mesh(), fem.P1)
	pair := func(d, g func(x, y, z float64) float64) []float64 {
		return slices.Concat(
			vertices.Interpolate(func(x fem.Point) float64 { return d(x[0], x[1], x[2]) }),
			vertices.Interpolate(func(x fem.Point) float64 { return g(x[0], x[1], x[2]) }))
	}
	unlink := func(x float64) float64 { return x }
	if logarithms {
		unlink = math.Log
	}
	solver := Must(build(space, logarithms, timestep.Settings{Times: []float64{0, 0.5, 1}, Step: 0.125,
		Initial: bump(0.6, 4, 0.2, -0.1)}))
	mass := space.Mass()
	misfit := Must(model.NewMisfit(
		model.Observation{Time: 0.5, Data: bump(0.6, 3, 0.25, -0.1), Noise: 0.02, Precision: mass},
		model.Observation{Time: 1, Data: bump(0.7, 2, 0.3, 0), Noise: 0.02, Precision: mass}))
	belief := prior.Product(
		Must(prior.BiLaplacian(vertices, prior.Settings{Mean: unlink(0.05), Gamma: 0.5, Delta: 2, Robin: robin})),
		Must(prior.BiLaplacian(vertices, prior.Settings{Mean: unlink(1), Gamma: 0.8, Delta: 3, Robin: robin})))
	return Problem{
		Model: Must(model.New(solver, solver, misfit, belief)), Solver: solver,
		Point: pair(func(x, y, _ float64) float64 { return unlink(0.05 * math.Exp(0.3*math.Sin(2*x+y))) },
			func(x, y, z float64) float64 { return unlink(math.Exp(0.2 * math.Cos(x-2*y+z))) }),
		H: pair(func(x, y, _ float64) float64 { return math.Cos(x + y) }, func(x, y, z float64) float64 {
			return 0.5 + math.Sin(2*x-y+z)
		}),
		K: pair(func(x, _, z float64) float64 { return x - z }, func(x, y, _ float64) float64 { return 1 + x*y }),
	}
}

type entry struct {
	Mesh        string
	Degree      int
	Log, Robin  bool
	Eigenvalues []float64
}

// Check compares every value in the folder's values.json.
func Check(t *testing.T, folder string, build Build) {
	text := Must(os.ReadFile(filepath.Join(folder, "values.json")))
	var entries []entry
	var raw []map[string]json.RawMessage
	check(json.Unmarshal(text, &entries))
	check(json.Unmarshal(text, &raw))
	for i, e := range entries {
		t.Run(fmt.Sprintf("%s,P%d,log=%v", e.Mesh, e.Degree, e.Log), func(t *testing.T) {
			space := fem.NewSpace(Must(meshio.Read(filepath.Join(folder, e.Mesh))),
				[]fem.Element{1: fem.P1, 2: fem.P2}[e.Degree])
			got, eigenvalues := measure(t, space, New(space, e.Log, e.Robin, build), raw[i]["map_cost"] != nil,
				len(e.Eigenvalues))
			tolerance := []float64{2: 1e-6, 3: 1e-4}[space.Mesh().Dim()]
			for key, value := range raw[i] {
				var want float64
				if key == "degree" || json.Unmarshal(value, &want) != nil {
					continue
				}
				if key == "prior_trace" || key == "posterior_trace" {
					near(t, key, got[key], want, 1e-3)
				} else {
					near(t, key, got[key], want, tolerance)
				}
			}
			for k, want := range e.Eigenvalues {
				near(t, fmt.Sprint("eigenvalue ", k), eigenvalues[k], want, 1e-3)
			}
		})
	}
}

func near(t *testing.T, what string, got, want, tolerance float64) {
	if e := math.Abs(got/want - 1); e <= tolerance {
		t.Logf("%s: relative error %.1e", what, e)
	} else {
		t.Errorf("%s is %.10g, want %.10g to %g", what, got, want, tolerance)
	}
}

func measure(t *testing.T, space *fem.Space, p Problem, optimize bool, rank int) (got map[string]float64,
	eigenvalues []float64) {
	ctx, rng := t.Context(), rand.New(rand.NewPCG(1, 2))
	point := Must(p.Model.At(ctx, p.Point))
	g, x := make([]float64, len(p.H)), make([]float64, len(p.H))
	check(point.Gradient(ctx, g))
	check(p.Model.(model.Metric).Riesz(x, g))
	got = map[string]float64{
		"state_dofs":     float64(space.NumNodes()),
		"final_integral": Must(space.Integrate(Must(p.Solver.Solve(ctx, p.Point)).States().Values[2], nil)),
		"misfit":         point.Cost().Misfit, "regularization": point.Cost().Regularization,
		"gradient_norm": math.Sqrt(floats.Dot(g, x)), "g_h": floats.Dot(g, p.H),
	}
	for name, kind := range map[string]model.Curvature{"H": model.Full, "GN": model.GaussNewton} {
		check(point.(model.SecondOrder).Hessian(ctx, x, p.H, kind))
		got["h_"+name+"_h"], got["k_"+name+"_h"] = floats.Dot(p.H, x), floats.Dot(p.K, x)
	}
	if !optimize {
		return got, nil
	}
	fit := Must(inverse.NewtonCG(ctx, p.Model, nil, inverse.NewtonSettings{Tolerance: 1e-8}))
	got["map_cost"], got["map_misfit"], got["map_regularization"] = fit.Cost.Total(), fit.Cost.Misfit,
		fit.Cost.Regularization
	if rank == 0 {
		return got, nil
	}
	laplace := Must(inverse.NewLaplace(ctx, p.Model, fit, rng, inverse.LaplaceSettings{Threshold: 1e-3}))
	got["prior_trace"] = Must(p.Model.Prior().(model.Gaussian).Variance(ctx, rng)).Trace
	got["posterior_trace"] = Must(laplace.Variance(ctx, rng)).Trace
	return got, laplace.Eigenvalues()
}
