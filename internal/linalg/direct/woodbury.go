package direct

import (
	"errors"
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"
)

// remedy says what to do about a small pivot: one below the threshold is raised
// by the amount. Both are relative to the pivot's scale.
type remedy struct {
	threshold, amount float64
	limit             int // of the changes in one task
}

var (
	// exact makes large changes, which keep the factor stable and which Woodbury's
	// formula then undoes (Stewart, "Modifying pivot elements in Gaussian
	// elimination", Math. Comp. 28, 1974). Each costs a vector of memory, and a pass
	// over it in every solve.
	exact = remedy{threshold: 1e-7, amount: 1, limit: 64}
	// static is for a matrix that needs more changes than that. They are near the
	// root of the rounding error, and are left to iterative refinement (Li and
	// Demmel, "SuperLU_DIST", ACM TOMS 29, 2003).
	static = remedy{threshold: 1e-8, amount: -4e-8, limit: math.MaxInt}
)

// change is an entry of the matrix that was raised.
type change struct{ row, column int32 }

var errManyChanges = errors.New("too many pivots were changed")

// runWithChanges factors a matrix that may lack pivots.
func (f *factorization) runWithChanges() error {
	f.scales = resized(f.scales, f.analysis.pattern.Rows())
	if row := f.analysis.pivotScales(f.scales, f.values, !f.kind.LU); row >= 0 {
		return &PivotError{row, ErrSingular}
	}
	f.remedy = exact
	err := f.run()
	if err != nil && err != errManyChanges {
		return err
	}
	if changes := slices.Concat(f.changes...); err == nil && len(changes) <= exact.limit {
		return f.correct(changes)
	}
	f.remedy = static
	if err := f.run(); err != nil {
		return err
	}
	if changes := slices.Concat(f.changes...); len(changes) > 0 {
		f.perturbed = int(changes[len(changes)-1].row)
	}
	return nil
}

// invertChanging inverts a diagonal tile, and raises its entries as needed. The
// rows are those of the matrix; the rest of the tile is padding.
func (f *factorization) invertChanging(
	w *eliminator, inverses *[2]tile, signs *[4]float64, upper, lower []float64, lda int, rows []int32,
) error {
	scale := [4]float64{1, 1, 1, 1}
	for c, row := range rows {
		scale[c] = f.scales[row]
	}
	for attempt := 0; ; attempt++ {
		var i, j int
		var ok bool
		if f.kind.LU {
			i, j, ok = invertGeneral(inverses, upper, lower, lda, &scale, f.remedy.threshold)
		} else {
			i, ok = invertSymmetric(&inverses[0], signs, upper, lda, &scale, f.remedy.threshold)
			j = i
		}
		switch {
		case ok:
			return nil
		case attempt == 2*len(scale) || max(i, j) >= len(rows): // only NaN resists so long
			return &PivotError{int(rows[min(j, len(rows)-1)]), ErrSingular}
		case len(f.changes[w.task]) == f.remedy.limit:
			return errManyChanges
		}
		f.changes[w.task] = append(f.changes[w.task], change{rows[i], rows[j]})
		if amount := f.remedy.amount * scale[i] * scale[j]; i > j {
			lower[j*lda+i] += amount
		} else {
			upper[i*lda+j] += amount
		}
	}
}

// woodbury turns solves with the factor of F = A + UVᵀ into solves with A:
//
//	A⁻¹ = F⁻¹ + F⁻¹U C⁻¹ VᵀF⁻¹,   C = I − VᵀF⁻¹U.
//
// Each column of U and of V has one entry. Index 1 serves the transposed solves.
type woodbury [2]struct {
	picks   []int32     // the rows of the entries of V
	weights []float64   // their values
	spikes  [][]float64 // F⁻¹U
	inverse mat.Matrix  // C⁻¹
}

// correct prepares to undo the changes. A is singular exactly if C is.
func (f *factorization) correct(changes []change) error {
	k := len(changes)
	if k == 0 {
		return nil
	}
	w := new(woodbury)
	for side := range f.sides {
		half := &w[side]
		for _, c := range changes {
			if side == 1 {
				c.row, c.column = c.column, c.row
			}
			spike := make([]float64, len(f.scales))
			spike[c.row] = f.scales[c.row]
			f.Solve(spike, spike, side == 1)
			half.picks = append(half.picks, c.column)
			half.weights = append(half.weights, f.scales[c.column])
			half.spikes = append(half.spikes, spike)
		}
	}
	capacitance := mat.NewDense(k, k, nil)
	for i, row := range w[0].picks {
		for j, spike := range w[0].spikes {
			capacitance.Set(i, j, -w[0].weights[i]*spike[row])
		}
		capacitance.Set(i, i, 1+capacitance.At(i, i))
	}
	var inverse mat.Dense
	if err := inverse.Inverse(capacitance); err != nil || !(mat.Norm(&inverse, 1)*cancelled < 1) {
		return &PivotError{int(changes[k-1].row), ErrSingular}
	}
	w[0].inverse, w[1].inverse = &inverse, inverse.T()
	if f.kind.Signed {
		w[1] = w[0]
	}
	f.correction = w
	return nil
}

// apply turns x = F⁻¹b into A⁻¹b. A nil w does nothing.
func (w *woodbury) apply(x []float64, transposed bool) {
	if w == nil {
		return
	}
	half := &w[0]
	if transposed {
		half = &w[1]
	}
	picked := make([]float64, len(half.picks))
	for i, row := range half.picks {
		picked[i] = half.weights[i] * x[row]
	}
	for j, spike := range half.spikes {
		amount := 0.0
		for i, value := range picked {
			amount += half.inverse.At(j, i) * value
		}
		floats.AddScaled(x, amount, spike)
	}
}
