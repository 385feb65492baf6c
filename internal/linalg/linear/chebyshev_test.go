package linear

import (
	"math"
	"testing"

	"github.com/pdefit/pdefit/internal/linalg/stencil"
)

func TestShiftedMatricesAreSolvedOrLeftToPrepare(t *testing.T) {
	const side, tolerance = 21, 1e-11
	laplacian := grid(side, 0, 0)
	layout := stencil.New(laplacian, false)
	rest := &stencil.OffDiagonal{Layout: layout, Values: make([]float64, layout.Size()), Radii: laplacian.Diagonal()}
	for k, place := range layout.Place {
		if place >= 0 {
			rest.Values[place] = laplacian.Val[k]
		}
	}
	for _, c := range []struct {
		mass   float64
		method Method
		suits  bool
	}{
		{100, Auto, true}, {0.5, Auto, true}, {0.1, Iterative, true},
		{0.1, Auto, false}, {0.5, Direct, false}, {-1, Iterative, false}, {-9, Auto, false},
		{math.NaN(), Auto, false}, {math.Inf(1), Auto, false},
	} {
		a := grid(side, c.mass, 0)
		diagonal := a.Diagonal()
		plan := NewPlan(a, Options{Symmetric: true, Method: c.method})
		s := plan.PrepareShifted(rest, func(dst []float64, lo, hi int) { copy(dst[lo:hi], diagonal[lo:]) })
		if c.suits != (s != nil) {
			t.Errorf("%+v: the solver is %v", c, s)
		} else if c.suits && !(relativeError(t, s, a, false, tolerance) < tolerance) {
			t.Errorf("%+v: the error is %g", c, relativeError(t, s, a, false, tolerance))
		}
	}
}
