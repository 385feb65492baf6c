package inverse_test

import (
	"context"
	"fmt"
	"log"
	"math/rand/v2"

	"github.com/pdefit/pdefit/inverse"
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
