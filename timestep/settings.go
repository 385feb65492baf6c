package timestep

import "github.com/james-bowman/sparse"

// MaxSteps is the most time steps that a solver takes.
const MaxSteps = 100_000

// defaultTolerance leaves room for checks of derivatives by differences, and is
// still above the rounding error of most solves.
const defaultTolerance = 1e-12

// Scheme is a method of stepping in time.
type Scheme int

const (
	// ImplicitEuler is of first order.
	ImplicitEuler Scheme = iota
	// BDF2 is the backward difference formula of second order, on uneven steps.
	// It takes an Euler step at the start, around a [Loss], and where a step is
	// more than twice as long as the one before.
	BDF2
)

// Method is a way to solve the linear systems.
type Method int

const (
	// Automatic factors small and plane problems, saddle points, and solids whose
	// factor fits the Memory. It iterates on the others.
	Automatic Method = iota
	// Direct uses sparse Cholesky, its signed form for indefinite matrices, or LU.
	Direct
	// Iterative uses CG, with multigrid if the system is stiff, or else GMRES.
	Iterative
)

// Settings describe a solve. The zero value solves a steady problem.
type Settings struct {
	// Times are the increasing times at which states are reported. The first is
	// the start. Nil makes the problem steady.
	Times []float64
	// Stops are further times that steps land on.
	Stops []float64
	// Step is the longest step: each gap between times is cut into equal steps.
	//
	// Zero takes a single step across each gap. That is rarely accurate enough, and
	// a fit hides the error in its unknowns: a diffusivity can come out at half its
	// value, converged and with narrow error bars. Set Step, and confirm it with
	// inverse.CheckTimeStep.
	Step   float64
	Scheme Scheme

	// Initial is the state at the start, or the first guess of a steady solve.
	// Nil is zero.
	Initial []float64
	// InitialMap, if not nil, adds its product with m to the initial state.
	InitialMap *sparse.CSR
	// Losses scale the state between steps.
	Losses []Loss

	// Tolerance bounds the error of each nonlinear solve, relative to the largest
	// entry of the state, and that of the adjoint solves. It defaults to 10⁻¹².
	Tolerance float64
	// FastHessian gives Hessian actions to about 10⁻⁵ in place of Tolerance, by
	// single-precision factors and shorter iterations. Costs and gradients keep
	// their accuracy. Leave it off to check derivatives.
	FastHessian bool
	Method      Method
	// Memory is the budget in bytes for the states and factors of one solution.
	// What does not fit is computed again when needed, and about 6√steps states
	// always stay. It defaults to a third of what the process may use.
	Memory int64
}

// Loss is a decay that is applied exactly, before each step: entry i of the
// state is multiplied by exp(−Amount·Profile[i]·s). A state reported at the time
// of a sudden loss is the one before it.
type Loss struct {
	// Amount returns the loss from one time up to, but not including, another.
	Amount func(from, to float64) float64
	// Profile defaults to 1 everywhere. In a known loss, +Inf removes an entry.
	Profile []float64
	// If Unknown, s is exp(m[Parameter]). Otherwise it is 1.
	Unknown   bool
	Parameter int
}
