package inverse

import (
	"cmp"
	"fmt"
	"math"

	"github.com/pdefit/pdefit/model"
	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"
)

// leastCurvature replaces smaller eigenvalues of a Hessian whose diagonal is 1. They
// are round-off, as where two parameters have the same effect.
const leastCurvature = 1e-14

// solveDense solves the system through its whole matrix, at an action for each free
// parameter. Unlike CG without a good preconditioner, it works in any units. Negative
// eigenvalues count by their magnitude, so the step always descends (Nocedal and
// Wright, Numerical Optimization, 2nd edition, section 3.4).
func (sys *newtonSystem) solveDense() (newtonStep, error) {
	n := len(sys.gradient)
	step := newtonStep{p: make([]float64, n), hp: make([]float64, n)}
	var (
		free    []int
		columns [][]float64
		scale   []float64 // makes the diagonal 1
	)
	for i := range n {
		if sys.fixed != nil && sys.fixed[i] {
			continue
		}
		unit := make([]float64, n)
		unit[i] = 1
		column, err := sys.action(unit)
		if err != nil {
			return step, err
		}
		free, columns = append(free, i), append(columns, column)
		scale = append(scale, 1/math.Sqrt(cmp.Or(math.Abs(column[i]), 1)))
	}
	if free == nil {
		return step, nil
	}
	h, g := mat.NewSymDense(len(free), nil), make([]float64, len(free))
	for a, i := range free {
		g[a] = scale[a] * sys.gradient[i]
		for b, j := range free[:a+1] {
			h.SetSym(a, b, scale[a]*(columns[a][j]+columns[b][i])/2*scale[b])
		}
	}
	var eigen mat.EigenSym
	if !finite(mat.Norm(h, 1)) || !eigen.Factorize(h, true) {
		return step, fmt.Errorf("%w: the eigenvalues of the Hessian could not be found", model.ErrSolve)
	}
	var vectors mat.Dense
	eigen.VectorsTo(&vectors)
	for k, value := range eigen.Values(nil) {
		vector := mat.Col(nil, k, &vectors)
		length := -floats.Dot(vector, g) / max(math.Abs(value), leastCurvature)
		for a, i := range free {
			step.p[i] += length * scale[a] * vector[a]
		}
		step.slope += length * floats.Dot(vector, g)
	}
	for a, i := range free {
		floats.AddScaled(step.hp, step.p[i], columns[a])
	}
	step.curvature = -step.slope
	return step, nil
}
