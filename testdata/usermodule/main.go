// This program stands for a user's module. It has a PDE, a Misfit and a Prior of
// its own, and finds the two coefficients of −∇·(eᵃ∇u) + eᵇu³ = 20.
package main

import (
	"context"
	"fmt"
	"log"
	"math"

	"github.com/james-bowman/sparse"
	"github.com/pdefit/pdefit/fem"
	"github.com/pdefit/pdefit/inverse"
	"github.com/pdefit/pdefit/model"
	"github.com/pdefit/pdefit/model/weak"
	"github.com/pdefit/pdefit/timestep"
)

// robust is the misfit Σ w·log cosh(u − d), which forgives outliers.
type robust struct {
	data    []float64
	weights *sparse.CSR
}

func (r robust) Cost(u model.Series) (cost float64, err error) {
	for i, x := range u.Values[0] {
		cost += r.weights.At(i, i) * math.Log(math.Cosh(x-r.data[i]))
	}
	return cost, nil
}

func (r robust) Gradient(dst [][]float64, u model.Series) error {
	for i, x := range u.Values[0] {
		dst[0][i] = r.weights.At(i, i) * math.Tanh(x-r.data[i])
	}
	return nil
}

func (r robust) Hessian(dst [][]float64, u model.Series, du [][]float64) error {
	for i, x := range u.Values[0] {
		dst[0][i] = r.weights.At(i, i) * du[0][i] / math.Pow(math.Cosh(x-r.data[i]), 2)
	}
	return nil
}

// well is the prior w·Σ cosh m.
type well float64

func (well) Mean() []float64 { return []float64{0, 0} }

func (w well) Cost(m []float64) (float64, error) {
	return float64(w) * (math.Cosh(m[0]) + math.Cosh(m[1])), nil
}

func (w well) Gradient(dst, m []float64) error {
	dst[0], dst[1] = float64(w)*math.Sinh(m[0]), float64(w)*math.Sinh(m[1])
	return nil
}

func (w well) Hessian(dst, m, v []float64) error {
	dst[0], dst[1] = float64(w)*math.Cosh(m[0])*v[0], float64(w)*math.Cosh(m[1])*v[1]
	return nil
}

func main() {
	ctx := context.Background()
	space := fem.NewSpace(must(fem.Box(fem.Point{}, fem.Point{1, 1}, 12, 12)), fem.P1)
	p := weak.New(space)
	u, v := p.State("u")
	a, b := weak.Exp(p.Scalar("a")), weak.Exp(p.Scalar("b"))
	p.Integrate(a.Mul(weak.Grad(u).Dot(weak.Grad(v))).Add(b.Mul(weak.Pow(u, 3)).Sub(weak.Const(20)).Mul(v)))
	p.Dirichlet(u, weak.Named("xmin", "ymin"), nil)
	solver := must(p.Solver(timestep.Settings{}))

	data := must(solver.Solve(ctx, []float64{-0.5, 0.7})).States().Values[0]
	problem := must(model.New(solver, solver, robust{data, space.Mass()}, well(1e-6)))
	must(inverse.CheckGradient(ctx, problem, []float64{0.2, -0.3}, inverse.CheckSettings{}))
	must(inverse.CheckHessian(ctx, problem, []float64{0.2, -0.3}, inverse.CheckSettings{}))
	fmt.Printf("fitted %.2f\n", must(inverse.NewtonCG(ctx, problem, nil, inverse.NewtonSettings{})).Parameters)
}

func must[T any](v T, err error) T {
	if err != nil {
		log.Fatal(err)
	}
	return v
}
