package linsolve_test

import (
	"context"
	"fmt"
	"log"

	"github.com/james-bowman/sparse"
	"github.com/pdefit/pdefit/fem/linsolve"
)

// Find the point of the line x + y = 2 that is nearest to (3, 0), with its
// multiplier. The matrix is a saddle point, with a zero on its diagonal.
func ExampleAnalysis_LU() {
	a := sparse.NewCSR(3, 3, []int{0, 2, 4, 6}, []int{0, 2, 1, 2, 0, 1}, []float64{1, 1, 1, 1, 1, 1})
	analysis, err := linsolve.Analyze(a)
	if err != nil {
		log.Fatal(err)
	}
	factor, err := analysis.LU(a)
	if err != nil {
		log.Fatal(err)
	}
	x := make([]float64, 3)
	if err := factor.Solve(x, []float64{3, 0, 2}); err != nil {
		log.Fatal(err)
	}
	fmt.Printf("%.1f\n", x)
	// Output: [2.5 -0.5 0.5]
}

func ExampleCG() {
	a := sparse.NewCSR(2, 2, []int{0, 2, 4}, []int{0, 1, 0, 1}, []float64{2, -1, -1, 2})
	x := make([]float64, 2)
	iterations, err := linsolve.CG(context.Background(), x, a, []float64{3, 0}, linsolve.Settings{})
	if err != nil {
		log.Fatal(err)
	}
	fmt.Printf("%.1f after %d iterations\n", x, iterations)
	// Output: [2.0 1.0] after 2 iterations
}
