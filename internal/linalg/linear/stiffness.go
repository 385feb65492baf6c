package linear

import (
	"math"
	"slices"

	"github.com/pdefit/pdefit/internal/linalg/csr"
	"github.com/pdefit/pdefit/internal/linalg/simd"
)

// The stiffness of a matrix is an estimate of its condition number after diagonal scaling, from the
// energy of the constant vector in a sample of blocks of rows.
const (
	sampledRows, sampleSpacing = 256, 8 * 256
	// A row this many times the smallest of its block holds a penalty, such as a
	// large Robin coefficient. It would hide the others, and is left out.
	penalized = 1e6
)

// rowSums are those of the entries and of their magnitudes, for a block of rows.
type rowSums struct{ sums, sizes [sampledRows]float64 }

// stiffness returns that of the first rows of the block.
func (r *rowSums) stiffness(rows int) float64 {
	sum, size, limit := 0.0, 0.0, penalized*slices.Min(r.sizes[:rows])
	for i := range rows {
		if r.sizes[i] <= limit {
			sum += r.sums[i]
			size += r.sizes[i]
		}
	}
	if !(sum > 0) {
		return math.Inf(1)
	}
	return size / sum
}

// sampledBlocks returns the number of blocks in the sample of a matrix.
func sampledBlocks(a *csr.Matrix) float64 {
	return math.Ceil(float64(a.Rows()) / sampleSpacing)
}

func stiffness(a *csr.Matrix) (mean float64) {
	for lo := 0; lo < a.Rows(); lo += sampleSpacing {
		var block rowSums
		rows := min(sampledRows, a.Rows()-lo)
		for i := range rows {
			_, values := a.Row(lo + i)
			for _, v := range values {
				block.sums[i] += v
				block.sizes[i] += math.Abs(v)
			}
		}
		mean += block.stiffness(rows) / sampledBlocks(a)
	}
	return mean
}

// bundledStiffness returns the stiffness of each matrix of a bundle.
func bundledStiffness(pattern *csr.Matrix, t *csr.Triangle, entries []simd.Bundle, precision simd.Precision) []float64 {
	means, blocks := make([]float64, precision.Matrices()), make([]rowSums, precision.Matrices())
	for lo := 0; lo < pattern.Rows(); lo += sampleSpacing {
		rows := min(sampledRows, pattern.Rows()-lo)
		for i := range rows {
			sums, sizes := precision.Totals(entries, t.Number[pattern.Start[lo+i]:pattern.Start[lo+i+1]])
			for k := range blocks {
				blocks[k].sums[i], blocks[k].sizes[i] = precision.At(&sums, k), precision.At(&sizes, k)
			}
		}
		for k := range blocks {
			means[k] += blocks[k].stiffness(rows) / sampledBlocks(pattern)
		}
	}
	return means
}
