package model_test

import (
	"errors"
	"math"
	"slices"
	"strings"
	"testing"

	"github.com/james-bowman/sparse"
	"github.com/pdefit/pdefit/model"
	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"
)

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func matrix(r, c int, data ...float64) model.Operator {
	return model.MatrixOperator(mat.NewDense(r, c, data))
}

// series cuts x into three states of two components with two entries each.
func series(x []float64) model.Series {
	return model.Series{Times: []float64{0, 0.3, 1}, Values: slices.Collect(slices.Chunk(x, 4))}
}

func TestMisfitValueAndDerivatives(t *testing.T) {
	observations := []model.Observation{
		{Time: 0.3, Data: []float64{4, 4}, Noise: 2, Precision: matrix(2, 2, 2, 1, 1, 3), Components: 2},
		{Time: 0.3, Data: []float64{20}, Operator: sparse.NewCSR(1, 2, []int{0, 2}, []int{0, 1}, []float64{1, 2}),
			Component: 1},
		{Time: 1, Data: []float64{0}, Operator: matrix(1, 2, 1, -1), Noise: 0.5},
	}
	u := []float64{1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12}
	h := []float64{1, -1, 2, 0.5, -3, 1, 2, -2, 0.7, 0.1, 5, 1}
	sum := must(model.SumMisfits(must(model.NewMisfit(observations[0])), must(model.NewMisfit(observations[1:]...))))
	for _, f := range []model.Misfit{must(model.NewMisfit(observations...)), sum} {
		if got, want := must(f.Cost(series(u))), 18.0/8+9.0/2+2; got != want {
			t.Errorf("cost %v, want %v", got, want)
		}
		// Central differences of a quadratic are exact. The destinations start dirty.
		up, down := floats.AddTo(slices.Clone(u), u, h), floats.SubTo(slices.Clone(u), u, h)
		g, gUp, hh := slices.Clone(u), slices.Clone(u), slices.Clone(u)
		err := errors.Join(f.Gradient(series(g).Values, series(u)), f.Gradient(series(gUp).Values, series(up)),
			f.Hessian(series(hh).Values, series(u), series(h).Values))
		if err != nil {
			t.Fatal(err)
		}
		got, want := floats.Dot(g, h), (must(f.Cost(series(up)))-must(f.Cost(series(down))))/2
		if math.Abs(got-want) > 1e-12 {
			t.Errorf("slope %v, want %v", got, want)
		}
		if floats.Sub(gUp, g); !floats.EqualApprox(hh, gUp, 1e-12) {
			t.Errorf("Hessian action %v, want %v", hh, gUp)
		}
		if !errors.Is(f.Gradient(nil, series(u)), model.ErrInput) ||
			!errors.Is(f.Hessian(series(g).Values, series(u), nil), model.ErrInput) {
			t.Error("a wrong shape went unseen")
		}
	}
}

func TestBadObservations(t *testing.T) {
	two, four := []float64{1, 2}, []float64{1, 2, 3, 4}
	for text, o := range map[string]model.Observation{
		"no data":              {},
		"of the data is NaN":   {Data: []float64{math.NaN()}},
		"time must be finite":  {Data: four, Time: math.NaN()},
		"noise is -1":          {Data: four, Noise: -1},
		"no component 2":       {Data: two, Component: 2, Components: 2},
		"operator is 1×2":      {Data: two, Operator: matrix(1, 2, 1, 1)},
		"operator's product":   {Data: two[:1], Operator: matrix(1, 2, 1, math.Inf(1))},
		"precision is 1×1":     {Data: two, Precision: matrix(1, 1, 1)},
		"not symmetric":        {Data: two, Precision: matrix(2, 2, 2, 1, 0, 2)},
		"negative eigenvalue":  {Data: two, Precision: matrix(2, 2, -1, 0, 0, -1)},
		"precision is zero":    {Data: two, Precision: matrix(2, 2, 0, 0, 0, 0)},
		"no state at time 2":   {Data: four, Time: 2},
		"Missing has 1":        {Data: two, Missing: []bool{false}},
		"nothing to fit":       {Data: two, Missing: []bool{true, true}},
		"or marked as Missing": {Data: []float64{math.NaN(), 1}, Missing: []bool{false, true}},
		"the parameter 0":      {Data: two, Loss: model.StudentT(0)},
		"Precision couples":    {Data: two, Loss: model.Huber(1), Precision: matrix(2, 2, 2, 1, 1, 2)},
		"set Components":       {Data: two},
	} {
		f, err := model.NewMisfit(o)
		if err == nil {
			_, err = f.Cost(series(make([]float64, 12)))
		}
		if !errors.Is(err, model.ErrInput) || !strings.Contains(err.Error(), text) {
			t.Errorf("got %v, want %q", err, text)
		}
	}
	_, empty := model.NewMisfit()
	_, missing := model.SumMisfits(nil)
	if !errors.Is(empty, model.ErrInput) || !errors.Is(missing, model.ErrInput) {
		t.Errorf("no observations: %v; a nil misfit: %v", empty, missing)
	}
}
