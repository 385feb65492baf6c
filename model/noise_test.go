package model_test

import (
	"errors"
	"math"
	"slices"
	"testing"

	"github.com/pdefit/pdefit/model"
	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"
)

func steady(u []float64) model.Series {
	return model.Series{Times: []float64{0}, Values: [][]float64{u}}
}

func TestNoiseModelsValueAndDerivatives(t *testing.T) {
	// The residuals are 0.5, −6 and 1.
	u, data, gap := []float64{1.5, -4, 4}, []float64{1, 2, 3}, []float64{1, math.NaN(), 3}
	var correlated mat.Dense
	if err := correlated.Inverse(mat.NewDense(3, 3, []float64{2, 1, 1, 1, 3, 1, 1, 1, 4})); err != nil {
		t.Fatal(err)
	}
	for name, c := range map[string]struct {
		observation model.Observation
		cost        float64
	}{
		"missing": {model.Observation{Data: gap, Noise: 0.5}, (1 + 4) / 2.0},
		// The readings that remain have the covariance [2 1; 1 4].
		"missing, correlated": {model.Observation{Data: gap, Precision: model.MatrixOperator(&correlated)},
			(4*0.25 - 2*0.5 + 2) / 7 / 2},
		"missing, outside the precision's region": {
			model.Observation{Data: gap, Precision: matrix(3, 3, 2, 0, 1, 0, 0, 0, 1, 0, 2)}, (0.5 + 1 + 2) / 2},
		"Huber": {model.Observation{Data: data, Noise: 0.5, Loss: model.Huber(1.5)}, 0.5 + 1.5*11.25 + 1.5*1.25},
		"Student": {model.Observation{Data: data, Loss: model.StudentT(4)},
			2.5 * math.Log((1+0.25/4)*(1+36.0/4)*(1+1.0/4))},
		"Student, weighted and missing": {
			model.Observation{Data: gap, Loss: model.StudentT(1), Precision: matrix(3, 3, 4, 0, 0, 0, 1, 0, 0, 0, 9)},
			math.Log(2 * 10)},
	} {
		t.Run(name, func(t *testing.T) {
			c.observation.Missing = model.MissingWhereNaN(c.observation.Data)
			f := must(model.NewMisfit(c.observation))
			if got := must(f.Cost(steady(u))); math.Abs(got-c.cost) > 1e-11 {
				t.Errorf("cost %v, want %v", got, c.cost)
			}
			const h = 1e-5
			v := []float64{1, -2, 0.7}
			up, down := floats.AddScaledTo(slices.Clone(u), u, h, v), floats.AddScaledTo(slices.Clone(u), u, -h, v)
			g, gUp, gDown, hv := slices.Clone(u), slices.Clone(u), slices.Clone(u), slices.Clone(u)
			err := errors.Join(f.Gradient([][]float64{g}, steady(u)), f.Gradient([][]float64{gUp}, steady(up)),
				f.Gradient([][]float64{gDown}, steady(down)), f.Hessian([][]float64{hv}, steady(u), [][]float64{v}))
			if err != nil {
				t.Fatal(err)
			}
			slope := (must(f.Cost(steady(up))) - must(f.Cost(steady(down)))) / (2 * h)
			if got := floats.Dot(g, v); math.Abs(got-slope) > 1e-7 {
				t.Errorf("slope %v, want %v", got, slope)
			}
			floats.Sub(gUp, gDown)
			floats.Scale(1/(2*h), gUp)
			if !floats.EqualApprox(hv, gUp, 1e-7) {
				t.Errorf("Hessian action %v, want %v", hv, gUp)
			}
		})
	}
}

func TestComponentsOfDifferentSizes(t *testing.T) {
	u := steady([]float64{1, 2, 3, 4, 5, 6})
	u.Sizes = []int{3, 2, 1}
	for name, c := range map[string]struct {
		observation model.Observation
		cost        float64 // 0 for an error
	}{
		"the second":       {model.Observation{Data: []float64{0, 0}, Component: 1}, (16 + 25) / 2.0},
		"the last":         {model.Observation{Data: []float64{0}, Component: 2}, 18},
		"the whole":        {model.Observation{Data: []float64{0}, Operator: matrix(1, 6, 1, 0, 0, 0, 0, 1)}, 24.5},
		"as if alike":      {model.Observation{Data: []float64{0, 0, 0}, Component: 1}, 0},
		"one past the end": {model.Observation{Data: []float64{0}, Component: 3}, 0},
	} {
		cost, err := must(model.NewMisfit(c.observation)).Cost(u)
		if cost != c.cost || errors.Is(err, model.ErrInput) != (c.cost == 0) {
			t.Errorf("%s: got %v, %v; want %v", name, cost, err, c.cost)
		}
	}
}
