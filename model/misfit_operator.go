package model

import (
	"fmt"
	"math"
	"math/rand/v2"

	"github.com/james-bowman/sparse"
	"github.com/james-bowman/sparse/blas"
	"github.com/pdefit/pdefit/internal/compute/par"
	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"
)

// Operator is a linear map. A *sparse.CSR is one, and [MatrixOperator] makes
// one from any gonum matrix. It must be safe for use by several goroutines.
type Operator interface {
	// Dims returns the numbers of rows and columns.
	Dims() (r, c int)
	// MulVecTo adds Ax to dst, or Aᵀx if trans is set.
	MulVecTo(dst []float64, trans bool, x []float64)
}

// MatrixOperator returns a as an [Operator]. It does not copy a.
func MatrixOperator(a mat.Matrix) Operator {
	if op, ok := a.(Operator); ok {
		return op
	}
	return matrixOperator{a}
}

type matrixOperator struct{ mat.Matrix }

func (o matrixOperator) MulVecTo(dst []float64, trans bool, x []float64) {
	a := o.Matrix
	if trans {
		a = a.T()
	}
	var product mat.VecDense
	product.MulVec(a, mat.NewVecDense(len(x), x))
	floats.Add(dst, product.RawVector().Data)
}

// apply returns op times x. If op is nil it returns x itself.
func apply(op Operator, trans bool, x []float64) []float64 {
	if op == nil {
		return x
	}
	r, c := op.Dims()
	if trans {
		r = c
	}
	y := make([]float64, r)
	if a, ok := op.(*sparse.CSR); ok {
		multiply(y, a.RawMatrix(), trans, x)
	} else {
		op.MulVecTo(y, trans, x)
	}
	return y
}

// addTransposed adds opᵀy to dst. A nil op is the identity.
func addTransposed(dst []float64, op Operator, y []float64) {
	switch a := op.(type) {
	case nil:
		floats.Add(dst, y)
	case *sparse.CSR:
		multiply(dst, a.RawMatrix(), true, y)
	default:
		op.MulVecTo(dst, true, y)
	}
}

// multiply stands in for the CSR's own product, which runs on one core and, when
// transposed, loses entries that a row holds twice.
func multiply(y []float64, a *blas.SparseMatrix, trans bool, x []float64) {
	if !trans {
		par.Range(a.I, 4096, func(lo, hi int) {
			for i := lo; i < hi; i++ {
				from, to := a.Indptr[i], a.Indptr[i+1]
				y[i] = blas.Dusdot(a.Data[from:to], a.Ind[from:to], x, 1)
			}
		})
		return
	}
	for i, xi := range x {
		for k := a.Indptr[i]; k < a.Indptr[i+1]; k++ {
			y[a.Ind[k]] += a.Data[k] * xi
		}
	}
}

// probe returns a fixed vector with no pattern that a matrix could share.
func probe(n int) []float64 {
	rng := rand.New(rand.NewPCG(1, 2))
	x := make([]float64, n)
	for i := range x {
		x[i] = rng.NormFloat64()
	}
	return x
}

func checkOperator(b Operator, n int) error {
	r, c := b.Dims()
	if r != n || c < 1 {
		return fmt.Errorf("%w: the operator is %d×%d and there are %d data; it needs a row for each",
			ErrInput, r, c, n)
	}
	return checkVector("operator's product with a finite vector", apply(b, false, probe(c)), n)
}

// checkPrecision tests w on one vector. That finds any asymmetry, but only
// gross indefiniteness.
func checkPrecision(w Operator, n int) error {
	if r, c := w.Dims(); r != n || c != n {
		return fmt.Errorf("%w: the precision is %d×%d and there are %d data; it needs a row and a column for each",
			ErrInput, r, c, n)
	}
	x := probe(n)
	y := apply(w, false, x)
	if err := checkVector("precision's product with a finite vector", y, n); err != nil {
		return err
	}
	size := floats.Norm(y, 2)
	if gap := floats.Distance(y, apply(w, true, x), 2); !(gap <= 1e-8*size) {
		return fmt.Errorf("%w: the precision is not symmetric (relative difference %.1e); "+
			"give both triangles, or use (W+Wᵀ)/2", ErrInput, gap/size)
	}
	if size == 0 {
		return fmt.Errorf("%w: the precision is zero, so the data would be ignored; is its region empty?", ErrInput)
	}
	if floats.Dot(x, y) < -1e-12*size*math.Sqrt(float64(n)) {
		return fmt.Errorf("%w: the precision has a negative eigenvalue; it must be positive semidefinite", ErrInput)
	}
	return nil
}
