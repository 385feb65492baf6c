package direct

import (
	"context"
	"errors"
	"math"
	"math/rand/v2"
	"testing"

	"github.com/pdefit/pdefit/fem"
	"github.com/pdefit/pdefit/internal/linalg/csr"
	"gonum.org/v1/gonum/mat"
)

func TestSelectedInverseMatchesTheDenseOne(t *testing.T) {
	rng := rand.New(rand.NewPCG(3, 4))
	cancelled, cancel := context.WithCancel(t.Context())
	cancel()
	for _, a := range []*csr.Matrix{operator(box(t, 7, 6), fem.P2, 4), operator(box(t, 3, 2, 3), fem.P2, 4),
		scattered(rng, 150, 0.5), scattered(rng, 1, 1)} {
		b := csr.Build(a.Rows(), a.Cols, func(i int, row *csr.Row) {
			cols, _ := a.Row(i)
			for _, j := range cols {
				row.Add(j, 2+math.Sin(float64(i*int(j))))
			}
		})
		f, _ := factor(t, a, Kind{})
		inverse, sandwich, err := f.analysis.SelectedInverse(t.Context(), a.Val, b.Val)
		var wantInverse, wantSandwich mat.Dense
		if err := errors.Join(err, wantInverse.Inverse(a.Sparse().ToDense())); err != nil {
			t.Fatal(err)
		}
		wantSandwich.Product(&wantInverse, b.Sparse().ToDense(), &wantInverse)
		for want, got := range map[*mat.Dense][]float64{&wantInverse: inverse, &wantSandwich: sandwich} {
			scale := mat.Max(want)
			for i := range a.Rows() {
				cols, values := a.With(got).Row(i)
				for k, j := range cols {
					if !(math.Abs(values[k]-want.At(i, int(j))) <= 1e-11*scale) {
						t.Fatalf("%d rows: entry (%d, %d) is %g, want %g", a.Rows(), i, j, values[k],
							want.At(i, int(j)))
					}
				}
			}
		}
		if _, _, err := f.analysis.SelectedInverse(cancelled, a.Val, b.Val); !errors.Is(err, context.Canceled) {
			t.Errorf("cancelled: got %v", err)
		}
	}
}
