package inverse

import (
	"math"
	"math/rand/v2"
	"slices"

	"github.com/pdefit/pdefit/internal/compute/par"
	"gonum.org/v1/gonum/stat"
)

// Sampler draws parameters. A [model.Gaussian], a [*Laplace] and [Draws] are
// samplers. It must be safe for use by several goroutines.
type Sampler interface {
	// Sample sets dst to a draw.
	Sample(dst []float64, rng *rand.Rand) error
}

// Draws holds samples of a vector, one a row. All rows have the same length;
// equal rows may share storage.
type Draws [][]float64

// maxStored bounds the numbers in the Draws of one call: 2 GiB.
const maxStored = 1 << 28

func checkStorage(rows, length int) error {
	// A row's slice header takes as much as three numbers.
	if float64(rows)*float64(length+3) > maxStored {
		return inputError("%d draws of %d numbers would take more than 2 GiB; keep fewer draws, or a smaller Quantity",
			rows, length)
	}
	return nil
}

// Sample sets dst to a row chosen at random.
func (d Draws) Sample(dst []float64, rng *rand.Rand) error {
	if len(d) == 0 {
		return inputError("there are no draws to sample")
	}
	if rng == nil {
		return errNoRand
	}
	row := d[rng.IntN(len(d))]
	copy(dst, row)
	return checkInput("stored draw", row, len(dst))
}

// columns returns f of each column, which f may reorder.
func (d Draws) columns(f func(column []float64) float64) []float64 {
	if len(d) == 0 {
		return nil
	}
	result, column := make([]float64, len(d[0])), make([]float64, len(d))
	for j := range result {
		for i, row := range d {
			column[i] = row[j]
		}
		result[j] = f(column)
	}
	return result
}

// Mean returns the mean of each entry.
func (d Draws) Mean() []float64 {
	return d.columns(func(x []float64) float64 { return stat.Mean(x, nil) })
}

// Std returns the sample standard deviation of each entry, or 0 for one draw.
func (d Draws) Std() []float64 {
	return d.columns(func(x []float64) float64 {
		if len(x) < 2 {
			return 0
		}
		return math.Sqrt(max(0, stat.Variance(x, nil)))
	})
}

// Quantile returns the p-quantile of each entry. It interpolates between the
// sorted draws, placing the k-th of n at k/(n+1), so that an interval from few
// draws holds a new draw as often as it claims to. It panics if p is outside
// [0, 1].
func (d Draws) Quantile(p float64) []float64 {
	if !(p >= 0 && p <= 1) {
		panic("inverse: a quantile must be between 0 and 1")
	}
	return d.columns(func(x []float64) float64 {
		slices.Sort(x)
		position := max(0, p*float64(len(x)+1)-1)
		i := int(position)
		if i >= len(x)-1 {
			return x[len(x)-1]
		}
		return x[i] + (position-float64(i))*(x[i+1]-x[i])
	})
}

// checkQuantity reports a value of a user's Quantity that cannot be summarized.
func checkQuantity(q []float64, earlier Draws) error {
	if len(earlier) > 0 && len(q) != len(earlier[0]) {
		return inputError("the Quantity returned %d numbers and then %d; it must always return as many",
			len(earlier[0]), len(q))
	}
	if i := par.FirstNonFinite(q); i >= 0 {
		return inputError("entry %d of the Quantity is %v; every entry must be finite", i, q[i])
	}
	return nil
}
