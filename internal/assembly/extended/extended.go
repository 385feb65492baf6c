// Package extended is what a compiled weak form tells package timestep beyond
// the public timestep.Physics: experiments, readings, and the kinds of its rows.
//
// The pattern, the fixed rows and Impose of such a physics are those of one
// experiment. Every state vector holds all experiments, one after another.
package extended

import (
	"github.com/pdefit/pdefit/internal/linalg/direct"
	"github.com/pdefit/pdefit/internal/linalg/multigrid"
	"github.com/pdefit/pdefit/internal/linalg/simd"
	"github.com/pdefit/pdefit/internal/linalg/stencil"
)

// Physics is a timestep.Physics whose systems implement [System], and whose
// sweeps implement [Sweep].
type Physics interface {
	Layout() Layout
}

// Layout describes the vectors and the matrices of a [Physics].
type Layout struct {
	// Operators lists the experiments that share each Jacobian.
	Operators [][]int
	// Readings is the number of values that follow the experiments in a reported state.
	Readings int
	// Sizes are the lengths of the parts of a reported state, or nil if they are all alike.
	Sizes []int
	// Tied are the rows of an experiment whose residual is uᵢ − g(m, t). The
	// entries that the Jacobian has in these rows are ignored.
	Tied []int
	// Roles tell the ordering about the rows of an experiment. They may be nil.
	Roles []direct.Role
	// Modes returns the rigid motions, and is nil if no state is a vector.
	Modes func() *multigrid.Modes
}

// System is a timestep.System with experiments and readings y(u, m, t).
type System interface {
	// ExperimentJacobian is Jacobian for one of the experiments in u.
	ExperimentJacobian(experiment int, values, u []float64, t, shift float64)
	// Read sets dst to y.
	Read(dst, u []float64, t float64)
}

// Instant is where a Jacobian is taken.
type Instant struct {
	State       []float64
	Time, Shift float64
}

// Bundler is a timestep.System that may assemble several symmetric Jacobians side by side.
type Bundler interface {
	// Bundles reports whether it does. If not, the other methods must not be called.
	Bundles() bool
	// Jacobians lends use the entries of up to precision.Matrices() Jacobians, in the order of
	// csr.Triangle. It may change them. The last Jacobian fills any lanes to spare.
	Jacobians(at []Instant, precision simd.Precision, use func(triangles []simd.Bundle))
	// JacobianProduct sets dst to a Jacobian times x, without assembling it.
	JacobianProduct(dst, x []float64, at Instant)
}

// Shifted is a timestep.System whose Jacobians differ only in their diagonals.
type Shifted interface {
	// OffDiagonal returns what they share.
	OffDiagonal() *stencil.OffDiagonal
	// Diagonal sets the rows of dst from lo up to hi.
	Diagonal(dst []float64, at Instant, lo, hi int)
}

// Sweep is a timestep.Sweep that differentiates readings too.
type Sweep interface {
	// ReadTangent sets dst to the derivative of y along du and the sweep's direction.
	ReadTangent(dst, u, du []float64, t float64)
	// ReadPull adds ∂(wᵀy)/∂u to dst, and gathers ∂(wᵀy)/∂m.
	ReadPull(dst, u, w []float64, t float64)
	// ReadCurvature is ReadPull for the derivative of wᵀy along du and the direction.
	ReadCurvature(dst, u, w, du []float64, t float64)
}
