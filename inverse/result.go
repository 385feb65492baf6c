package inverse

import (
	"errors"
	"fmt"

	"github.com/pdefit/pdefit/model"
)

// ErrNotConverged is returned, with the best result so far, by a method that
// stalled or ran out of iterations. If failed solves held it back, the error
// also wraps the last of them.
var ErrNotConverged = errors.New("not converged")

// Result is the outcome of a minimization. With an error it describes the best
// iterate; its Point is nil only if the start could not be evaluated.
type Result struct {
	// Parameters is the minimizer, and Point the model evaluated there.
	Parameters []float64
	Point      model.Point
	// Cost and InitialCost are the costs at the end and at the start.
	Cost, InitialCost model.Cost
	// GradientNorm and InitialGradientNorm are √(gᵀM⁻¹g) there. Entries of g
	// that press against a bound count as 0.
	GradientNorm, InitialGradientNorm float64
	// Iterations counts accepted steps, Evaluations forward solves, and
	// HessianActions products with a Hessian.
	Iterations, Evaluations, HessianActions int
	// History has the start and every iteration, without Parameters or
	// Checkpoint.
	History []Iteration

	final *finalState // nil unless a minimizer made the Result
}

// finalState is what a minimizer knew at its last iterate, m.
type finalState struct {
	m, gradient []float64
	pairs       memory
	box         box
}

// Iteration describes the state of a minimization after a step.
type Iteration struct {
	// Number is 0 at the start.
	Number int
	// Parameters is a copy of the iterate.
	Parameters []float64
	// Cost and GradientNorm are those of the iterate.
	Cost         model.Cost
	GradientNorm float64
	// CGIterations counts the Hessian actions of this step.
	CGIterations int
	// GaussNewton tells whether the step used the Gauss-Newton Hessian.
	GaussNewton bool
	// StepLength is the fraction of the proposed step that was taken.
	StepLength float64
	// Checkpoint lets a later call carry on from here.
	Checkpoint *Checkpoint
}

// IterationHeader names the columns of [Iteration.String].
const IterationHeader = "iter           cost         misfit regularization   gradient   CG      step"

// String returns a line of the table under [IterationHeader]. Gauss-Newton
// steps end in "GN".
func (it Iteration) String() string {
	line := fmt.Sprintf("%4d %14.7e %14.7e %14.7e %10.3e",
		it.Number, it.Cost.Total(), it.Cost.Misfit, it.Cost.Regularization, it.GradientNorm)
	if it.Number > 0 {
		line += fmt.Sprintf(" %4d %9.3g", it.CGIterations, it.StepLength)
	}
	if it.GaussNewton {
		line += " GN"
	}
	return line
}
