package simd

import (
	"fmt"
	"testing"
)

func randomBundles(p Precision, n int) []Bundle {
	bundles, values := make([]Bundle, n), random(n*p.Matrices())
	for i := range bundles {
		for k, x := range values[i*p.Matrices():][:p] {
			if p == Single {
				numbers[float32](&bundles[i])[k] = float32(x)
			} else {
				bundles[i][k] = x
			}
		}
	}
	return bundles
}

func flatten(p Precision, bundles []Bundle) (values []float64) {
	for i := range bundles {
		for matrix := range p.Matrices() {
			values = append(values, p.At(&bundles[i], matrix))
		}
	}
	return values
}

func TestBundleArithmetic(t *testing.T) {
	for p, tolerance := range map[Precision]float64{Double: 1e-13, Single: 1e-5} {
		for m := 1; m <= 8; m++ {
			for _, fromZero := range []bool{false, true} {
				agree(t, fmt.Sprint("product ", p, m, fromZero), tolerance, 1, func() []float64 {
					c := randomBundles(p, 50)
					p.DeductProduct(fromZero, m, 1+5*m%13, c, 6, randomBundles(p, 120), randomBundles(p, 60), 15)
					return flatten(p, c)
				})
			}
			agree(t, fmt.Sprint("elimination ", p, m), tolerance, 1, func() []float64 {
				a := randomBundles(p, 60)
				for range 4 { // makes the diagonal dominant
					for j := range 4 {
						p.ExtendAdd(a[6*j:], 1, []Bundle{p.One()}, 1, []int32{0}, 1, 0)
					}
				}
				p.EliminateFour(a, 5, m-1)
				return flatten(p, a)
			})
			agree(t, fmt.Sprint("scatter ", p, m), 0, 0, func() []float64 {
				dst, index := randomBundles(p, 7), make([]int32, 4*m)
				for k := range index {
					index[k] = int32(k * k % len(dst)) // some twice in a row
				}
				p.ScatterAdd(dst, index, random((p.Matrices()+1)*len(index)))
				return flatten(p, dst)
			})
			agree(t, fmt.Sprint("move ", p, m), 0, 0, func() []float64 {
				dst, target := randomBundles(p, 9), []int32{8, 0, 3, 4, 1, 7, 2, 6}
				MoveBundles(dst, target[:m], randomBundles(p, 14), []int32{2, 13, 5, 0, 7, 1, 12, 3})
				return flatten(p, dst)
			})
			agree(t, fmt.Sprint("totals ", p, m), 0, 0, func() []float64 {
				bundles := randomBundles(p, 14)
				p.DeductProduct(true, 1, 1, bundles[3:], 4, bundles, bundles[8:], 1) // makes four negative
				sums, sizes := p.Totals(bundles, []int32{2, 3, 5, 6, 7, 10, 12, 13}[:m])
				return flatten(p, []Bundle{sums, sizes})
			})
			agree(t, fmt.Sprint("extend-add ", p, m), 0, 0, func() []float64 {
				dst := randomBundles(p, 200)
				p.ExtendAdd(dst, 13, randomBundles(p, 80), 9, []int32{2, 3, 5, 6, 7, 10, 12, 13}, m, 2)
				return flatten(p, dst)
			})
		}
	}
}

func TestUnbundle(t *testing.T) {
	for _, c := range []struct {
		p      Precision
		single bool
	}{{Double, false}, {Double, true}, {Single, true}} {
		agree(t, fmt.Sprint("unbundle ", c), 0, 0, func() (all []float64) {
			var tiles [Single]*Tiles
			for k := range tiles {
				tiles[k] = &Tiles{Double: make([]float64, 80)}
				if c.single {
					tiles[k] = &Tiles{Single: make([]float32, 80)}
				}
			}
			c.p.Unbundle(&tiles, 16, randomBundles(c.p, 70), 5, 3)
			for _, one := range tiles {
				all = append(all, one.Double...)
				for _, x := range one.Single {
					all = append(all, float64(x))
				}
			}
			return all
		})
	}
}
