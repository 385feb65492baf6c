package prior

import "github.com/pdefit/pdefit/internal/linalg/linear"

// UseIteration gives a field the solver that it would have on a large 3D mesh.
func (f *Field) UseIteration() (err error) {
	options := linear.Options{Symmetric: true, Definite: true, Method: linear.Iterative}
	f.solver, err = linear.NewPlan(f.a, options).PrepareValues(f.a.Val)
	return err
}
