package krylov

import (
	"math"
	"slices"

	"github.com/pdefit/pdefit/internal/linalg/csr"
	"gonum.org/v1/gonum/floats"
)

// ILU returns the preconditioner of the incomplete LU factorization without
// fill (Saad, "Iterative methods for sparse linear systems", 2003, Algorithm 10.4).
// The pattern must hold the diagonal.
func ILU(a *csr.Matrix) func(dst, r []float64) {
	n, lu := a.Rows(), slices.Clone(a.Val)
	diagonal, place := make([]int32, n), slices.Repeat([]int32{-1}, n)
	for i := range int32(n) {
		lo, hi := a.Start[i], a.Start[i+1]
		for k := lo; k < hi; k++ {
			place[a.Col[k]] = k
		}
		diagonal[i] = place[i]
		for k := lo; k < diagonal[i]; k++ {
			j := a.Col[k]
			lu[k] /= lu[diagonal[j]]
			for l := diagonal[j] + 1; l < a.Start[j+1]; l++ {
				if at := place[a.Col[l]]; at >= lo {
					lu[at] -= lu[k] * lu[l]
				}
			}
		}
		const tiny = 1e-8 // a pivot this small beside its row would swamp the preconditioner
		if size := floats.Norm(a.Val[lo:hi], math.Inf(1)); math.Abs(lu[diagonal[i]]) < tiny*size {
			lu[diagonal[i]] = size
		}
	}
	return func(dst, r []float64) {
		for i, sum := range r {
			for k := a.Start[i]; k < diagonal[i]; k++ {
				sum -= lu[k] * dst[a.Col[k]]
			}
			dst[i] = sum
		}
		for i, sum := range slices.Backward(dst) {
			for k := diagonal[i] + 1; k < a.Start[i+1]; k++ {
				sum -= lu[k] * dst[a.Col[k]]
			}
			dst[i] = sum / lu[diagonal[i]]
		}
	}
}
