package inverse_test

import (
	"context"
	"fmt"
	"log"
	"math"
	"math/rand/v2"

	"github.com/pdefit/pdefit/inverse"
	"github.com/pdefit/pdefit/model"
)

func ExampleNewtonCG() {
	// The Rosenbrock function, as a model.Model with no mesh and no prior.
	fit, err := inverse.NewtonCG(context.Background(), rosenbrock{}, []float64{-1.2, 1}, inverse.NewtonSettings{
		Tolerance: 1e-10,
		Progress: func(it inverse.Iteration) error {
			if it.Number == 0 {
				fmt.Println(inverse.IterationHeader)
				fmt.Println(it)
			}
			return nil
		},
	})
	if err != nil {
		log.Fatal(err)
	}
	fmt.Printf("minimum at %.4f\n", fit.Parameters)
	// Output:
	// iter           cost         misfit regularization   gradient   CG      step
	//    0  2.4200000e+01  2.4200000e+01  0.0000000e+00  2.329e+02
	// minimum at [1.0000 1.0000]
}

func ExampleCheckGradient() {
	check, err := inverse.CheckGradient(context.Background(), rosenbrock{}, []float64{-1.2, 1}, inverse.CheckSettings{})
	if err != nil {
		log.Fatal(err) // the text holds the table of errors
	}
	fmt.Printf("slope %.1f: %s\n", check.Slope, check.Reason)
	// Output: slope 1.0: the error falls with slope 1
}

func ExampleNewLaplace() {
	ctx, rng := context.Background(), rand.New(rand.NewPCG(1, 2))
	// A linear model.Bayesian of three parameters, each with prior variance 1.
	problem := withSpectrum([]float64{9, 3, 0.01})
	fit, err := inverse.NewtonCG(ctx, problem, nil, inverse.NewtonSettings{})
	if err != nil {
		log.Fatal(err)
	}
	posterior, err := inverse.NewLaplace(ctx, problem, fit, rng, inverse.LaplaceSettings{Rank: 2})
	if err != nil {
		log.Fatal(err)
	}
	variance, err := posterior.Variance(ctx, rng)
	if err != nil {
		log.Fatal(err)
	}
	fmt.Printf("eigenvalues %.2f, variances %.2f\n", posterior.Eigenvalues(), variance.Pointwise)
	// Output: eigenvalues [9.00 3.00], variances [0.10 0.25 1.00]
}

func ExampleLBFGS_bounds() {
	// The Rosenbrock function again, with x at most 0.5.
	settings := inverse.LBFGSSettings{Upper: []float64{0.5, math.Inf(1)}}
	fit, err := inverse.LBFGS(context.Background(), rosenbrock{}, []float64{-1.2, 1}, settings)
	if err != nil {
		log.Fatal(err)
	}
	fmt.Printf("minimum at %.3f\n", fit.Parameters)
	// Output: minimum at [0.500 0.250]
}

func ExampleCheckTimeStep() {
	ctx := context.Background()
	for _, step := range []float64{1, 0.05} {
		// The parts of a fit of k in u′ = −ku, whose true value is 0.5.
		solver, misfit, prior := decay(step)
		problem, err := model.New(solver, solver, misfit, prior)
		if err != nil {
			log.Fatal(err)
		}
		fit, err := inverse.NewtonCG(ctx, problem, nil, inverse.NewtonSettings{})
		if err != nil {
			log.Fatal(err)
		}
		verdict, err := inverse.CheckTimeStep(ctx, solver, misfit, prior, fit)
		if err != nil {
			log.Fatal(err)
		}
		fmt.Printf("k = %.3f\n%v\n", fit.Parameters[0], verdict)
	}
	// Output:
	// k = 0.649
	// Refining would move the fit by 5.62 posterior deviations: the step is too long; refine it and fit again.
	// k = 0.506
	// Refining would move the fit by 0.30 posterior deviations: the step is short enough.
}

func ExampleNUTS() {
	// A linear model.Bayesian whose posterior has the deviations 0.1 and 0.5.
	problem := withSpectrum([]float64{99, 3})
	chains, err := inverse.NUTS(context.Background(), problem, rand.New(rand.NewPCG(1, 2)), inverse.NUTSSettings{})
	if err != nil {
		log.Fatal(err)
	}
	if diagnostics := chains.Diagnostics(); len(diagnostics.Problems) > 0 {
		log.Fatal(diagnostics)
	}
	fmt.Printf("%d draws with deviations %.1f\n", len(chains.Draws), chains.Std())
	// Output: 4000 draws with deviations [0.1 0.5]
}

func ExampleDiagnose() {
	// Two chains that never meet.
	rng, draws := rand.New(rand.NewPCG(1, 2)), make(inverse.Draws, 2000)
	for i := range draws {
		draws[i] = []float64{float64(10*(i/1000)) + rng.NormFloat64()}
	}
	diagnostics, err := inverse.Diagnose(draws, 2)
	if err != nil {
		log.Fatal(err)
	}
	fmt.Printf("R-hat %.1f, and %d problems\n", diagnostics.RHat[0], len(diagnostics.Problems))
	// Output: R-hat 1.8, and 3 problems
}

func ExampleForecast() {
	// A solver of u = 2m, and three draws of m.
	solver, draws := withSpectrum([]float64{4}).forward, inverse.Draws{{1}, {2}, {6}}
	ensemble, err := inverse.Forecast(context.Background(), solver, draws, rand.New(rand.NewPCG(1, 2)),
		inverse.ForecastSettings{})
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println("mean", ensemble.Mean(), "median", ensemble.Quantile(0.5))
	// Output: mean [6] median [4]
}
