package inverse

import (
	"cmp"
	"context"
	"fmt"
	"math"
	"slices"
)

// roundOff is the size, relative to the largest, of an eigenvalue that cannot be
// told from zero.
const roundOff = 1e-12

// spectrum runs Lanczos until the eigenpairs that the settings ask for have
// converged. It returns them in decreasing order, and the count of actions. With
// [ErrNotConverged] it returns the best that it has.
func (l *lanczos) spectrum(ctx context.Context, s LaplaceSettings) (wanted []ritz, actions int, err error) {
	n := len(l.mean)
	rank, block := min(cmp.Or(s.Rank, n), n), cmp.Or(s.BlockSize, 2)
	limit := cmp.Or(s.MaxHessianActions, max(1000, 5*min(s.Rank, n)))
	defer func() { slices.SortStableFunc(wanted, func(a, b ritz) int { return cmp.Compare(b.value, a.value) }) }()
	for nextTest := 0; ; {
		if err := l.fill(block); err != nil {
			return nil, 0, err
		}
		size := len(l.v) - len(l.columns)
		if err := l.advance(ctx); err != nil {
			return nil, 0, err
		}
		actions += size
		k := len(l.columns)
		complete := k == n || size == 0
		if !complete && k < nextTest && actions < limit {
			continue
		}
		nextTest = k + k/25 // a test costs k³
		pairs, err := l.ritzPairs()
		if err != nil {
			return nil, 0, err
		}
		// Ritz values lie within the spectrum, so one of them is proof.
		if i := slices.IndexFunc(pairs, func(p ritz) bool { return p.value <= -1 }); i >= 0 {
			return nil, 0, fmt.Errorf("%w (an eigenvalue is %.3g or less, and all must exceed -1); "+
				"converge the fit, or use the Gauss-Newton Hessian", ErrIndefinite, pairs[i].value)
		}
		count := 0
		for count < min(rank, k) && math.Abs(pairs[count].value) >= s.Threshold {
			count++
		}
		wanted = pairs[:count]
		// The first eigenvalue under the threshold must be known too.
		needed := min(rank, count+1)
		converged := needed <= k && accurate(pairs[:needed], cmp.Or(s.Tolerance, 1e-3))
		switch {
		case complete, converged && multiplicity(pairs[:needed]) < l.starts:
			return wanted, actions, nil
		case actions >= limit:
			return wanted, actions, fmt.Errorf("%w: the eigenvalues need more than %d Hessian actions; "+
				"raise MaxHessianActions or Threshold, or lower Rank", ErrNotConverged, limit)
		case converged:
			// A repeated eigenvalue may have more copies than the block can find.
			block = 2 * l.starts
			l.basis, l.columns, l.starts, nextTest = basis{}, nil, 0, 0
		}
	}
}

// accurate tells whether all the pairs have converged. The error of an
// eigenvalue is its residual squared over the gap to the unexplored part of the
// spectrum, which is taken to be a tenth of the eigenvalue.
func accurate(pairs []ritz, tolerance float64) bool {
	floor := roundOff * math.Abs(pairs[0].value)
	return !slices.ContainsFunc(pairs, func(p ritz) bool {
		return p.residual > math.Sqrt(tolerance/10)*math.Abs(p.value)+floor
	})
}

// sameEigenvalue is the relative gap below which Lanczos cannot tell two apart.
const sameEigenvalue = 1e-5

// multiplicity returns the size of the largest group of equal eigenvalues. It
// ignores the last group, whose further copies would not be wanted.
func multiplicity(pairs []ritz) int {
	most, first := 0, 0
	for i, p := range pairs {
		lead := math.Abs(pairs[first].value)
		if lead-math.Abs(p.value) > sameEigenvalue*lead+roundOff*math.Abs(pairs[0].value) {
			most, first = max(most, i-first), i
		}
	}
	return most
}
