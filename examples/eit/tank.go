package main

import (
	"context"
	"fmt"
	"math"
	"strconv"

	"github.com/pdefit/pdefit/fem"
	"github.com/pdefit/pdefit/model/weak"
	"github.com/pdefit/pdefit/timestep"
	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"
)

// contactImpedance is that of every electrode. It is too small to matter beside the
// water's resistance; the true ones drop out of the difference from the empty tank.
const contactImpedance = 1e-6

// tank is the complete electrode model (Somersalo, Cheney and Isaacson, SIAM J.
// Appl. Math. 52, 1992). Its parameters are a field m and a number w, in
//
//	log σ = w + spread·m,
//
// where the known function spread says how much σ may vary at each place.
//
// It is a model.Operator from the solver's state to the readings, pattern by pattern.
type tank struct {
	solver   *timestep.Solver
	readings *weak.Readings // of the basic patterns
	mix      *mat.Dense     // each pattern as a combination of the basic ones
}

// newTank states the model for the patterns of currents, one a row. The spread lies
// in the space of the field.
func newTank(potentials, field *fem.Space, spread []float64, currents *mat.Dense) (*tank, error) {
	// Voltages are linear in the currents, so a basis of the patterns is enough.
	basis := span(currents.T())
	electrodes, experiments := basis.Dims()

	p := weak.New(potentials)
	p.Experiments, p.QuadratureDegree = experiments, 2*potentials.Element().Degree()
	u, v := p.State("u")
	m, w := p.Field("m", field), p.Scalar("w")
	sigma := weak.Exp(w.Add(weak.Known(field, spread).Mul(m)))
	p.Integrate(sigma.Mul(weak.Grad(u).Dot(weak.Grad(v))))

	ground, groundTest := p.NumberState("ground") // the multiplier of ΣU = 0
	var differences []weak.Expr
	var previous weak.Expr
	for l := range electrodes {
		U, V := p.NumberState(fmt.Sprint("U", l+1))
		p.IntegrateOn(weak.Named(strconv.Itoa(l+1)), u.Sub(U).Mul(v.Sub(V)).Scale(1/contactImpedance))
		p.Add(ground.Sub(weak.PerExperiment(basis.RawRowView(l))).Mul(V).Add(U.Mul(groundTest)))
		if l > 0 {
			differences = append(differences, previous.Sub(U))
		}
		previous = U
	}
	t := &tank{readings: p.Observe(differences...), mix: new(mat.Dense)}
	t.mix.Mul(currents, basis)
	var err error
	t.solver, err = p.Solver(timestep.Settings{FastHessian: true})
	return t, err
}

// span returns an orthonormal basis of the columns of a, which must not be zero.
func span(a mat.Matrix) *mat.Dense {
	const roundOff = 1e-10
	var svd mat.SVD
	var u mat.Dense
	svd.Factorize(a, mat.SVDThinU)
	svd.UTo(&u)
	return mat.DenseCopyOf(u.Slice(0, u.RawMatrix().Rows, 0, svd.Rank(roundOff)))
}

// Dims implements model.Operator.
func (t *tank) Dims() (r, c int) {
	patterns, experiments := t.mix.Dims()
	r, c = t.readings.Dims()
	return r / experiments * patterns, c
}

// MulVecTo implements model.Operator.
func (t *tank) MulVecTo(dst []float64, trans bool, x []float64) {
	patterns, experiments := t.mix.Dims()
	channels := t.readings.Len() / experiments
	basic := mat.NewDense(experiments, channels, nil)
	if trans {
		basic.Mul(t.mix.T(), mat.NewDense(patterns, channels, x))
		t.readings.MulVecTo(dst, true, basic.RawMatrix().Data)
		return
	}
	t.readings.MulVecTo(basic.RawMatrix().Data, false, x)
	var all mat.Dense
	all.Mul(t.mix, basic)
	floats.Add(dst, all.RawMatrix().Data)
}

// predict returns the readings for the field m, where nil is 0, in water of the
// given conductivity.
func (t *tank) predict(ctx context.Context, m []float64, water float64) ([]float64, error) {
	parameters := make([]float64, t.solver.Dim())
	copy(parameters, m)
	parameters[len(parameters)-1] = math.Log(water)
	solution, err := t.solver.Solve(ctx, parameters)
	if err != nil {
		return nil, err
	}
	n, _ := t.Dims()
	readings := make([]float64, n)
	t.MulVecTo(readings, false, solution.States().Values[0])
	return readings, nil
}
