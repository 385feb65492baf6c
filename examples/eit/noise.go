package main

import (
	"fmt"
	"math"

	"github.com/james-bowman/sparse"
	"github.com/pdefit/pdefit/model"
	"gonum.org/v1/gonum/mat"
)

// The errors that the scatter does not show, as fractions of the empty tank's root
// mean square voltage.
const (
	// modelError is that of any reading.
	modelError = 1e-3
	// contactError is that of a driven channel, whose contact drifts.
	contactError = 0.02
)

// scatterOf estimates the covariance of the channels' errors. Voltages are linear in
// the currents, whatever is in the tank. So where there are more patterns than
// independent ones, what no linear map explains is error.
func scatterOf(currents, change *mat.Dense) *mat.SymDense {
	patterns, channels := change.Dims()
	residuals := mat.NewDense(patterns, channels, nil)
	for j := range channels {
		// Patterns that lack this channel are set to zero, and drop out.
		present, values := mat.DenseCopyOf(currents), mat.NewVecDense(patterns, mat.Col(nil, j, change))
		count := patterns
		for k := range patterns {
			if math.IsNaN(values.AtVec(k)) {
				clear(present.RawRowView(k))
				values.SetVec(k, 0)
				count--
			}
		}
		if count == 0 {
			continue
		}
		basis := span(present)
		var coefficients, explained mat.VecDense
		coefficients.MulVec(basis.T(), values)
		explained.MulVec(basis, &coefficients)
		values.SubVec(values, &explained)
		values.ScaleVec(1/math.Sqrt(float64(max(count-coefficients.Len(), 1))), values)
		residuals.SetCol(j, values.RawVector().Data)
	}
	var covariance mat.SymDense
	covariance.SymOuterK(1, residuals.T())
	return &covariance
}

// precisionOf returns the inverse covariance of the change in the readings. Errors
// are correlated between the channels of a pattern, but not between patterns.
func precisionOf(d measurements) (*sparse.CSR, error) {
	change := d.change()
	patterns, channels := change.Dims()
	scatter, size := scatterOf(d.currents, change), rootMeanSquare(d.empty.RawMatrix().Data)
	start, columns, values := []int{0}, []int{}, []float64{}
	block := mat.NewSymDense(channels, nil)
	for k := range patterns {
		block.CopySym(scatter)
		for j := range channels {
			extra := modelError
			if d.driven(k, j) {
				extra = contactError
			}
			block.SetSym(j, j, block.At(j, j)+math.Pow(extra*size, 2))
		}
		var cholesky mat.Cholesky
		if !cholesky.Factorize(block) || cholesky.InverseTo(block) != nil {
			return nil, fmt.Errorf("%w: the voltages scatter far more than the empty tank's are large; "+
				"give both in the same unit", model.ErrInput)
		}
		for i := range channels {
			for j := range channels {
				columns, values = append(columns, k*channels+j), append(values, block.At(i, j))
			}
			start = append(start, len(columns))
		}
	}
	return sparse.NewCSR(patterns*channels, patterns*channels, start, columns, values), nil
}

// rootMeanSquare leaves out the values that are NaN.
func rootMeanSquare(values []float64) float64 {
	sum, count := 0.0, 0.0
	for _, v := range values {
		if !math.IsNaN(v) {
			sum += v * v
			count++
		}
	}
	return math.Sqrt(sum / count)
}
