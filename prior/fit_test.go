package prior_test

import (
	"errors"
	"math"
	"math/rand/v2"
	"testing"

	"github.com/pdefit/pdefit/fem"
	"github.com/pdefit/pdefit/internal/testhelp/checktest"
	"github.com/pdefit/pdefit/inverse"
	"github.com/pdefit/pdefit/model"
	"github.com/pdefit/pdefit/model/weak"
	"github.com/pdefit/pdefit/prior"
	"github.com/pdefit/pdefit/timestep"
	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"
)

// denoising observes the unknown field itself.
func denoising(space *fem.Space, belief model.Prior, o model.Observation) model.Bayesian {
	p := weak.New(space)
	u, v := p.State("u")
	p.Integrate(u.Sub(p.Field("m", space)).Mul(v))
	solver := must(p.Solver(timestep.Settings{}))
	return must(model.New(solver, solver, must(model.NewMisfit(o)), belief))
}

func TestImproperPriorsRegularizeButHaveNoSamples(t *testing.T) {
	space := box(fem.P1Lumped, 20, 10)
	edge := space.Interpolate(func(x fem.Point) float64 { return 3 + math.Round(x[0]) })
	data := floats.AddTo(make([]float64, len(edge)), edge, checktest.Vector(1, len(edge), 0.2))
	errs := map[string]float64{}
	for name, belief := range map[string]model.Prior{
		"Laplacian":    must(prior.Laplacian(space, prior.Settings{Gamma: 10})),
		"bi-Laplacian": must(prior.BiLaplacian(space, prior.Settings{Gamma: 0.1})),
		"variation":    must(prior.TotalVariation(space, prior.VariationSettings{Weight: 100, Smoothing: 0.05})),
	} {
		fit := must(inverse.NewtonCG(t.Context(), denoising(space, belief, model.Observation{Data: data, Noise: 0.1}),
			nil, inverse.NewtonSettings{}))
		errs[name] = floats.Distance(fit.Parameters, edge, 2) / floats.Distance(data, edge, 2)
		// A constant costs nothing, so the fit keeps the data's mean.
		if got, want := floats.Sum(fit.Parameters), floats.Sum(data); math.Abs(got/want-1) > 1e-5 {
			t.Errorf("%s: the fit sums to %v and the data to %v", name, got, want)
		}
		p, rng, x := prior.Product(belief), rand.New(rand.NewPCG(1, 1)), make([]float64, len(data))
		_, err := p.Variance(t.Context(), rng)
		for _, err := range []error{err, p.Sample(x, rng), p.Covariance(x, data)} {
			if !errors.Is(err, model.ErrImproper) {
				t.Errorf("%s: got %v, want ErrImproper", name, err)
			}
		}
	}
	if !(errs["variation"] < 0.5 && errs["variation"] < min(errs["Laplacian"], errs["bi-Laplacian"])) {
		t.Errorf("total variation should keep the edge best; the errors over the noise are %v", errs)
	}
}

func TestTotalVariationOfARamp(t *testing.T) {
	space := box(fem.P1, 2, 3, 2)
	p := must(prior.TotalVariation(space, prior.VariationSettings{Weight: 2, Smoothing: 12}))
	cost := must(p.Cost(space.Interpolate(func(x fem.Point) float64 { return 3*x[0] - 4*x[2] })))
	if math.Abs(cost-2*(13-12)) > 1e-12 {
		t.Errorf("the cost is %v, want 2", cost)
	}
}

func TestPCNAcceptanceStaysFlatUnderRefinement(t *testing.T) {
	if testing.Short() {
		t.Skip("it takes 7200 samples")
	}
	mesh := box(fem.P1, 6, 6).Mesh()
	var rates []float64
	for range 3 {
		space := fem.NewSpace(mesh, fem.P1Lumped)
		belief := must(prior.BiLaplacian(space, prior.Settings{Std: 1, CorrelationLength: 1, Robin: true}))
		data := space.Interpolate(func(x fem.Point) float64 { return x[0] - x[1] })
		problem := denoising(space, belief, model.Observation{Data: data, Precision: space.Mass(), Noise: 0.15})
		chains := must(inverse.MCMC(t.Context(), problem, rand.New(rand.NewPCG(1, 2)),
			inverse.MCMCSettings{Chains: 2, Samples: 1200, Step: 0.3}))
		rates, mesh = append(rates, floats.Sum(chains.Acceptance)/2), must(mesh.Refine())
	}
	t.Log("acceptance", rates)
	if floats.Min(rates) < 0.1 || floats.Max(rates) > 0.8 || floats.Max(rates)-floats.Min(rates) > 0.05 {
		t.Error("the acceptance is not flat")
	}
}

func TestBadInputIsAnError(t *testing.T) {
	space := box(fem.P1, 2, 2)
	failure := func(_ model.Prior, err error) error { return err }
	field := must(prior.BiLaplacian(space, prior.Settings{Gamma: 1, Delta: 1}))
	errs := []error{
		failure(prior.Laplacian(space, prior.Settings{Std: 1, CorrelationLength: 1})),
		failure(prior.TotalVariation(space, prior.VariationSettings{Weight: 1})),
		failure(prior.TotalVariation(box(fem.P2, 1, 1), prior.VariationSettings{Weight: 1, Smoothing: 1})),
		failure(prior.Independent(space, 0, 1)),
		failure(prior.Independent(box(fem.P0, 2), 0, 0)),
		failure(prior.BiLaplacian(box(fem.PerRegion, 2), prior.Settings{Gamma: 1})),
		failure(prior.Normal(0, -1)),
		failure(prior.Normal(math.NaN(), 1)),
		failure(prior.Dense([]float64{0, 0}, mat.NewSymDense(2, []float64{1, 2, 2, 1}))),
		failure(prior.Dense([]float64{0, 0}, mat.NewSymDense(2, []float64{1, math.NaN(), math.NaN(), 1}))),
		failure(field.Rescaled(0, 0)),
		field.Gradient(make([]float64, 9), make([]float64, 8)),
		prior.Product(field, field).Gradient(field.Mean(), field.Mean()),
		prior.Product(field).Sample(field.Mean(), nil),
		must(prior.Normal(0, 1)).Sample([]float64{0}, nil),
	}
	for _, s := range []prior.Settings{
		{}, {Gamma: 1, Delta: -1}, {Std: 1}, {Std: 1, CorrelationLength: 1, Gamma: 1}, {Gamma: 1, Mean: math.Inf(1)},
		{Gamma: 1, MeanField: []float64{1}}, {Gamma: 1, Tensor: func(int) fem.Tensor { return fem.Tensor{{1}} }},
	} {
		errs = append(errs, failure(prior.BiLaplacian(space, s)))
	}
	for k, err := range errs {
		if !errors.Is(err, model.ErrInput) {
			t.Errorf("case %d gave %v", k, err)
		}
	}
}

// Fifteen readings of one number lie about 1, and one is 100. The fit starts far from all.
func TestRobustLossesIgnoreAnOutlier(t *testing.T) {
	space := box(fem.P1, 15)
	p := weak.New(space)
	u, v := p.State("u")
	p.Integrate(u.Sub(p.Scalar("level")).Mul(v))
	solver := must(p.Solver(timestep.Settings{}))
	data := space.Interpolate(func(x fem.Point) float64 { return 1 + 0.1*math.Sin(2*math.Pi*x[0]) })
	data[0] = 100
	for name, c := range map[string]struct {
		loss            model.Loss
		level, accuracy float64
	}{
		"Gaussian": {model.Loss{}, 115.0 / 16, 1e-3},
		"Huber":    {model.Huber(1.345), 1 + 0.1345/15, 1e-3},
		"Student":  {model.StudentT(4), 1, 1e-3},
	} {
		misfit := must(model.SumMisfits(must(model.NewMisfit(model.Observation{Data: data, Noise: 0.1, Loss: c.loss}))))
		problem := must(model.New(solver, solver, misfit, must(prior.Normal(-20, 100))))
		checktest.Derivatives(t, problem, []float64{1.5})
		fit, err := inverse.NewtonCG(t.Context(), problem, nil, inverse.NewtonSettings{})
		if err != nil || math.Abs(fit.Parameters[0]-c.level) > c.accuracy || fit.Iterations > 10 {
			t.Errorf("%s: %v after %d steps, want %v; error %v", name, fit.Parameters, fit.Iterations, c.level, err)
		}
	}
}
