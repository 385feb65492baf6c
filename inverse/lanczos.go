package inverse

import (
	"cmp"
	"context"
	"fmt"
	"math"
	"math/rand/v2"
	"slices"

	"github.com/pdefit/pdefit/internal/compute/par"
	"github.com/pdefit/pdefit/model"
	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"
)

// basis holds vectors v that are orthonormal in the prior's precision R, and
// their duals w = Rv, so that R itself is never applied.
type basis struct{ v, w [][]float64 }

// grain is the least number of entries that are worth a goroutine.
const grain = 4096

// dots returns the product of x with each of vectors.
func dots(vectors [][]float64, x []float64) []float64 {
	c := make([]float64, len(vectors))
	par.Range(len(vectors), 1+8*grain/len(x), func(lo, hi int) {
		for i := lo; i < hi; i++ {
			c[i] = floats.Dot(vectors[i], x)
		}
	})
	return c
}

// addCombination adds scale·Σ c[i]·vectors[i] to dst.
func addCombination(dst []float64, scale float64, c []float64, vectors [][]float64) {
	par.Range(len(dst), grain, func(lo, hi int) {
		for i, ci := range c {
			floats.AddScaled(dst[lo:hi], scale*ci, vectors[i][lo:hi])
		}
	})
}

// lanczos is the block Lanczos method for Hv = λRv, with full
// reorthogonalization (Golub and Van Loan, Matrix Computations, 4th edition, section
// 10.3). Each vector costs one action of H and one of R⁻¹.
type lanczos struct {
	basis
	prior  model.Gaussian
	mean   []float64
	action func(v []float64) ([]float64, error)
	rng    *rand.Rand

	// columns[j][i−j] is vᵢᵀHvⱼ for i ≥ j; entries past its end are 0. The vectors
	// from len(columns) on are the next block.
	columns [][]float64
	starts  int // random vectors so far: the highest multiplicity that can be seen
}

func covariance(prior model.Gaussian, w []float64) ([]float64, error) {
	return compute("prior's covariance action", len(w), func(dst []float64) error { return prior.Covariance(dst, w) })
}

const (
	// A vector whose squared norm falls by this factor has lost digits to cancellation,
	// and is orthogonalized again.
	cancellation = 1e-4
	// One that keeps less than this share of it is round-off, and is dropped.
	dependence = 1e-24
)

// candidate is a vector on its way into the basis.
type candidate struct {
	v, w    []float64
	removed float64 // the squared norm that orthogonalization took from it
}

func (c *candidate) square() float64 { return floats.Dot(c.v, c.w) }

// orthogonalize removes the basis from c.w, and computes c.v from what is left.
func (l *lanczos) orthogonalize(c *candidate) (err error) {
	for range 2 {
		coefficients := dots(l.v, c.w)
		addCombination(c.w, -1, coefficients, l.w)
		c.removed += floats.Dot(coefficients, coefficients)
	}
	c.v, err = covariance(l.prior, c.w)
	return err
}

// extend adds to the basis whatever is new in the dual vectors.
func (l *lanczos) extend(duals [][]float64) error {
	old := len(l.v)
	block := make([]candidate, len(duals))
	err := par.Try(len(block), func(i int) error {
		block[i].w = slices.Clone(duals[i])
		return l.orthogonalize(&block[i])
	})
	if err != nil {
		return err
	}
	for _, c := range block {
		if len(l.v) == len(l.mean) {
			break
		}
		before := c.square()
		coefficients := dots(l.v[old:], c.w)
		addCombination(c.v, -1, coefficients, l.v[old:])
		addCombination(c.w, -1, coefficients, l.w[old:])
		c.removed += floats.Dot(coefficients, coefficients)
		if c.square() < cancellation*before {
			if err := l.orthogonalize(&c); err != nil {
				return err
			}
		}
		if square := c.square(); square > dependence*c.removed {
			floats.Scale(1/math.Sqrt(square), c.v)
			floats.Scale(1/math.Sqrt(square), c.w)
			l.v, l.w = append(l.v, c.v), append(l.w, c.w)
		}
	}
	return nil
}

// fill tops the next block up to size with draws from the prior, which favour no
// direction whatever the units of the parameters.
func (l *lanczos) fill(size int) error {
	n := len(l.mean)
	duals := make([][]float64, max(0, min(len(l.columns)+size, n)-len(l.v)))
	for i := range duals {
		x, err := deviation(l.prior, l.mean, l.rng)
		if err != nil {
			return err
		}
		if duals[i], err = precision(l.prior, l.mean, x); err != nil {
			return err
		}
	}
	l.starts += len(duals)
	return l.extend(duals)
}

// advance applies H to the next block, and makes the block after it.
func (l *lanczos) advance(ctx context.Context) error {
	if err := ctx.Err(); err != nil {
		return err
	}
	first := len(l.columns)
	images := make([][]float64, len(l.v)-first)
	err := par.TryTasks(len(images), func(i int) (err error) {
		images[i], err = l.action(l.v[first+i])
		return err
	})
	if err == nil {
		err = l.extend(images)
	}
	if err != nil {
		return err
	}
	for i, image := range images {
		l.columns = append(l.columns, dots(l.v[first+i:], image))
	}
	return nil
}

// ritz is an approximate eigenpair, in the coordinates of the basis.
type ritz struct {
	value, residual float64
	vector          []float64
}

// ritzPairs returns the approximate eigenpairs, by decreasing magnitude.
func (l *lanczos) ritzPairs() ([]ritz, error) {
	k := len(l.columns)
	if k == 0 {
		return nil, inputError("the prior's samples or covariance are zero or not positive definite")
	}
	t := mat.NewSymDense(k, nil)
	for j, column := range l.columns {
		for i, x := range column[:min(len(column), k-j)] {
			t.SetSym(j, j+i, x)
		}
	}
	var eigen mat.EigenSym
	if !finite(mat.Norm(t, 1)) || !eigen.Factorize(t, true) {
		return nil, fmt.Errorf("%w: the eigenvalues of the projected Hessian could not be found", model.ErrSolve)
	}
	var vectors mat.Dense
	eigen.VectorsTo(&vectors)
	pairs := make([]ritz, k)
	for i, value := range eigen.Values(nil) {
		y, outside := mat.Col(nil, i, &vectors), make([]float64, len(l.v)-k)
		for j, column := range l.columns {
			if tail := len(column) - (k - j); tail > 0 {
				floats.AddScaled(outside[:tail], y[j], column[k-j:])
			}
		}
		pairs[i] = ritz{value, floats.Norm(outside, 2), y}
	}
	slices.SortStableFunc(pairs, func(a, b ritz) int { return cmp.Compare(math.Abs(b.value), math.Abs(a.value)) })
	return pairs, nil
}

// vectors returns the pairs' eigenvectors.
func (l *lanczos) vectors(pairs []ritz) basis {
	b := basis{make([][]float64, len(pairs)), make([][]float64, len(pairs))}
	par.Do(len(pairs), func(i int) {
		b.v[i], b.w[i] = make([]float64, len(l.mean)), make([]float64, len(l.mean))
		addCombination(b.v[i], 1, pairs[i].vector, l.v)
		addCombination(b.w[i], 1, pairs[i].vector, l.w)
	})
	return b
}

// deviation returns a draw from the prior less its mean.
func deviation(prior model.Gaussian, mean []float64, rng *rand.Rand) ([]float64, error) {
	x, err := compute("prior's sample", len(mean), func(dst []float64) error { return prior.Sample(dst, rng) })
	if err == nil {
		floats.Sub(x, mean)
	}
	return x, err
}

// precision returns the prior's Hessian at m times v.
func precision(prior model.Prior, m, v []float64) ([]float64, error) {
	return compute("prior's Hessian action", len(v), func(dst []float64) error { return prior.Hessian(dst, m, v) })
}
