package csr

import (
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/james-bowman/sparse"
	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"
)

// random returns a matrix with about half of its entries set, and a dense copy.
func random(rng *rand.Rand, rows, cols int) (*Matrix, *mat.Dense) {
	dense := mat.NewDense(rows, cols, nil)
	return Build(rows, cols, func(i int, row *Row) {
		for range rng.IntN(cols + 1) {
			j, v := rng.IntN(cols), rng.NormFloat64()
			row.Add(int32(j), v)
			dense.Set(i, j, dense.At(i, j)+v)
		}
	}), dense
}

func fromRows(rows ...[]float64) *Matrix {
	return Build(len(rows), len(rows[0]), func(i int, row *Row) {
		for j, v := range rows[i] {
			row.Add(int32(j), v)
		}
	})
}

func TestOperationsMatchDenseOnes(t *testing.T) {
	rng := rand.New(rand.NewPCG(1, 2))
	a, denseA := random(rng, 7, 60)
	b, denseB := random(rng, 60, 60)
	var product, sum mat.Dense
	product.Mul(denseA, denseB)
	sum.Scale(-2, denseB.T())
	sum.Add(&sum, denseB)
	for _, c := range []struct {
		name string
		got  *Matrix
		want mat.Matrix
	}{
		{"Build", a, denseA},
		{"Transpose", a.Transpose(), denseA.T()},
		{"Product", Product(a, b), &product},
		{"Sum", Sum([]float64{1, -2}, b, b.Transpose()), &sum},
		{"Completed", b.Completed(), denseB},
		{"From", From(sparse.NewCSR(1, 3, []int{0, 3}, []int{2, 0, 2}, []float64{1, 2, 3})),
			mat.NewDense(1, 3, []float64{2, 0, 4})},
	} {
		t.Run(c.name, func(t *testing.T) {
			if !mat.EqualApprox(c.got.Sparse(), c.want, 1e-13) {
				t.Error("the entries differ")
			}
			for i := range c.got.Rows() {
				cols, _ := c.got.Row(i)
				if !slices.IsSorted(cols) || len(slices.Compact(slices.Clone(cols))) != len(cols) {
					t.Errorf("row %d has the columns %v", i, cols)
				}
				for j := range c.got.Cols {
					want := slices.Index(cols, int32(j))
					if want >= 0 {
						want += int(c.got.Start[i])
					}
					if got := c.got.Find(i, j); got != want {
						t.Fatalf("Find(%d, %d) is %d, want %d", i, j, got, want)
					}
				}
			}
		})
	}
}

func TestProductsWithVectors(t *testing.T) {
	a := fromRows([]float64{1, 0, 2}, []float64{0, -1, 3})
	y, x := []float64{9, 9}, []float64{1, 1, 1}
	a.Apply(y, []float64{1, 2, 3})
	a.AddTransposed(x, []float64{1, 2})
	if !slices.Equal(y, []float64{7, 7}) || !slices.Equal(x, []float64{2, -1, 9}) {
		t.Errorf("Apply gave %v and AddTransposed %v", y, x)
	}
}

func TestCompletedHasASymmetricPatternAndADiagonal(t *testing.T) {
	a := Build(3, 3, func(i int, row *Row) { row.Add(2, 1) }).Completed()
	if want := []int32{0, 2, 1, 2, 0, 1, 2}; !slices.Equal(a.Col, want) {
		t.Errorf("the columns are %v, want %v", a.Col, want)
	}
}

func TestRoundOffIsToldFromEntries(t *testing.T) {
	for _, c := range []struct {
		name         string
		upper, lower float64
		symmetric    bool
		pruned       int // entries that are left
	}{
		{"equal", 0.5, 0.5, true, 4},
		{"round-off", 1e-17, -1e-17, true, 2},
		{"small, but no round-off", 1e-9, 0, false, 4},
	} {
		a := fromRows([]float64{1, c.upper}, []float64{c.lower, 2})
		if a.Symmetric() != c.symmetric || len(a.Pruned().Col) != c.pruned {
			t.Errorf("%s: symmetric is %v, and pruning leaves %d entries", c.name, a.Symmetric(), len(a.Pruned().Col))
		}
	}
}

func TestEquilibrate(t *testing.T) {
	for _, c := range []struct {
		name          string
		a             *Matrix
		rows, columns []float64
	}{
		{"a full diagonal", fromRows([]float64{1e20, -1}, []float64{-1, 2}), []float64{1e20, 3}, []float64{1, 1}},
		{"a pressure and its mean", fromRows([]float64{1e14, 2, 0}, []float64{2, 0, 4}, []float64{0, 4, 0}),
			[]float64{1e14, 2, 2e14}, []float64{1, 5e13, 0.5}},
		{"no diagonal", fromRows([]float64{0, 3}, []float64{0, 0}), []float64{3, 1}, []float64{1, 1}},
	} {
		rows, columns := make([]float64, c.a.Cols), make([]float64, c.a.Cols)
		c.a.Equilibrate(rows, columns)
		if !floats.EqualApprox(rows, c.rows, 1e-14) || !floats.EqualApprox(columns, c.columns, 1e-14) {
			t.Errorf("%s: got %v and %v, want %v and %v", c.name, rows, columns, c.rows, c.columns)
		}
	}
}
