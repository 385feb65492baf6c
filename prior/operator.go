package prior

import (
	"context"
	"fmt"
	"math"
	"sync"

	"github.com/james-bowman/sparse"
	"github.com/pdefit/pdefit/fem"
	"github.com/pdefit/pdefit/internal/compute/par"
	"github.com/pdefit/pdefit/internal/linalg/csr"
	"github.com/pdefit/pdefit/internal/linalg/linear"
	"github.com/pdefit/pdefit/model"
	"gonum.org/v1/gonum/floats"
)

// The tolerances of iterative solves.
const exact, rough = 1e-12, 1e-5

// operator holds the matrices of a Gaussian field, and their solvers.
type operator struct {
	space              *fem.Space
	squared            bool
	gamma, delta, beta float64
	a, mass            *csr.Matrix
	lumped             []float64 // the mass, if it is diagonal

	plan               *linear.Plan
	solver, massSolver *linear.Solver // solver is of A, shifted if that is singular

	varianceMu sync.Mutex
	variance   *model.Variance // once known exactly
}

func newOperator(space *fem.Space, s Settings, squared bool) (*operator, error) {
	o := &operator{space: space, squared: squared, gamma: s.Gamma, delta: s.Delta}
	var boundary []fem.Facet
	assemble := []func() *sparse.CSR{
		func() *sparse.CSR { return space.Stiffness(s.Tensor) },
		space.Mass,
		func() *sparse.CSR { return space.BoundaryMass(boundary) },
	}
	if s.Robin {
		o.beta, boundary = math.Sqrt(s.Gamma*s.Delta)/1.42, space.Mesh().Boundary()
	}
	terms := make([]*csr.Matrix, len(assemble))
	par.Do(len(terms), func(k int) { terms[k] = csr.From(assemble[k]()) })
	o.mass, o.a = terms[1], csr.Sum([]float64{o.gamma, o.delta, o.beta}, terms...).Completed()
	if space.Element() == fem.P1Lumped {
		o.a = o.a.Pruned()
	}
	invertible := o.a
	if o.delta == 0 {
		lo, hi := space.Mesh().Bounds()
		invertible = csr.Sum([]float64{1, o.gamma / math.Pow(floats.Distance(lo[:], hi[:], 2), 2)}, o.a, o.mass).Completed()
	}
	o.plan = linear.NewPlan(invertible, linear.Options{Symmetric: true, Definite: true, Reused: true})
	var err error
	if o.solver, err = o.plan.PrepareValues(invertible.Val); err == nil && space.Element() != fem.P1Lumped {
		o.massSolver, err = o.plan.PrepareValues(o.massOn(invertible))
	}
	if err != nil {
		return nil, fmt.Errorf("%w: the prior's operator cannot be inverted (%w); raise Delta or shorten the correlation length", model.ErrInput, err)
	}
	if o.massSolver == nil {
		o.lumped = o.mass.Diagonal()
	}
	return o, nil
}

// massOn returns the values of the mass matrix on a pattern that holds it.
func (o *operator) massOn(pattern *csr.Matrix) []float64 {
	values := make([]float64, len(pattern.Col))
	for i := range pattern.Rows() {
		cols, vals := o.mass.Row(i)
		for k, j := range cols {
			if at := pattern.Find(i, int(j)); at >= 0 {
				values[at] = vals[k]
			}
		}
	}
	return values
}

func (o *operator) proper() error {
	if o.delta == 0 {
		return fmt.Errorf("%w: its δ is 0; make δ positive, or give a correlation length", model.ErrImproper)
	}
	return nil
}

func solve(solver *linear.Solver, dst, b []float64, tolerance float64) error {
	if err := solver.Solve(context.Background(), dst, b, false, tolerance); err != nil {
		return fmt.Errorf("%w: in the prior: %w", model.ErrSolve, err)
	}
	return nil
}

func (o *operator) solveMass(dst, b []float64) error {
	if o.lumped != nil {
		floats.DivTo(dst, b, o.lumped)
		return nil
	}
	return solve(o.massSolver, dst, b, exact)
}

// precision sets dst to Rv.
func (o *operator) precision(dst, v []float64) error {
	o.a.Apply(dst, v)
	if !o.squared {
		return nil
	}
	t := make([]float64, len(v))
	err := o.solveMass(t, dst)
	o.a.Apply(dst, t)
	return err
}

// inverse sets dst to R⁻¹g.
func (o *operator) inverse(dst, g []float64, tolerance float64) error {
	if err := solve(o.solver, dst, g, tolerance); err != nil || !o.squared {
		return err
	}
	t := make([]float64, len(g))
	o.mass.Apply(t, dst)
	return solve(o.solver, dst, t, tolerance)
}
