package tumor_test

import (
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/pdefit/pdefit/fem"
	"github.com/pdefit/pdefit/inverse"
	"github.com/pdefit/pdefit/model"
	"github.com/pdefit/pdefit/model/tumor"
	"github.com/pdefit/pdefit/prior"
	"github.com/pdefit/pdefit/timestep"
)

// twoMeshes fits D and G on one mesh, and a death rate, with the state on another.
func twoMeshes(parameterCells, stateCells int) (model.Bayesian, *model.Mapped) {
	coarse := fem.NewSpace(cube(parameterCells, parameterCells), fem.P1)
	fine := fem.NewSpace(cube(stateCells, stateCells), fem.P1Lumped)
	bump := func(height, rate, centre float64) []float64 {
		return fine.Interpolate(func(x fem.Point) float64 {
			return height * math.Exp(-rate*(math.Pow(x[0]-centre, 2)+x[1]*x[1]))
		})
	}
	time := timestep.Settings{Times: []float64{0, 1}, Step: 0.125, Initial: bump(0.6, 6, 0)}
	solver := must(tumor.New(fine, tumor.Settings{Death: tumor.Sensitivity{Unknown: true}}, time))
	var nodes []fem.Point
	for i := range fine.NumNodes() {
		nodes = append(nodes, fine.Node(i))
	}
	interpolation := must(coarse.Sampler(nodes))
	mapped := must(model.NewMapped(solver, solver,
		model.Block{Operator: interpolation, Offset: slices.Repeat([]float64{-3}, len(nodes))},
		model.Block{Operator: interpolation}))
	field := must(prior.BiLaplacian(coarse, prior.Settings{Std: 0.4, CorrelationLength: 1, Robin: true}))
	misfit := must(model.NewMisfit(model.Observation{Time: 1, Data: bump(0.7, 3, 0.1), Noise: 0.02,
		Precision: fine.Mass()}))
	return must(model.New(mapped, mapped, misfit, prior.Product(field, field, must(prior.Normal(-2, 1))))), mapped
}

func TestDerivativesOnTwoMeshes(t *testing.T) {
	problem, _ := twoMeshes(4, 11)
	m := problem.Prior().Mean()
	check(problem.Prior().(model.Gaussian).Sample(m, rand.New(rand.NewPCG(1, 1))))
	checkDerivatives(t, problem, m)
}

// Neither mesh changes the work, the minimum or the posterior by much.
func TestCountsStayFlatOnTwoMeshes(t *testing.T) {
	if testing.Short() {
		t.Skip("takes seconds")
	}
	var actions, costs, leading, spreads []float64
	for _, cells := range [][2]int{{8, 20}, {8, 40}, {16, 40}} {
		problem, solver := twoMeshes(cells[0], cells[1])
		rng := rand.New(rand.NewPCG(1, 1))
		fit := must(inverse.NewtonCG(t.Context(), problem, nil, inverse.NewtonSettings{}))
		laplace := must(inverse.NewLaplace(t.Context(), problem, fit, rng, inverse.LaplaceSettings{}))
		draws := must(inverse.Forecast(t.Context(), solver, laplace, rng, inverse.ForecastSettings{
			Samples: 40,
			Quantity: func(_ []float64, u model.Series) ([]float64, error) {
				return []float64{slices.Max(u.Values[1])}, nil
			},
		}))
		actions = append(actions, float64(fit.HessianActions))
		costs = append(costs, fit.Cost.Total())
		leading = append(leading, laplace.Eigenvalues()[0])
		spreads = append(spreads, draws.Quantile(0.75)[0]-draws.Quantile(0.25)[0])
	}
	for _, c := range []struct {
		name   string
		values []float64
		factor float64
	}{
		{"Hessian actions", actions, 1.3},
		{"costs", costs, 1.15},
		{"leading eigenvalues", leading, 1.1},
		{"spreads of the peak", spreads, 2}, // from 40 draws each
	} {
		if !(slices.Max(c.values) < c.factor*slices.Min(c.values)) {
			t.Errorf("the %s are %v", c.name, c.values)
		}
	}
}
