package simd

import (
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	"gonum.org/v1/gonum/mat"
)

func random(n int) []float64 {
	rng := rand.New(rand.NewPCG(1, uint64(n)))
	v := make([]float64, n)
	for i := range v {
		v[i] = rng.Float64() + 0.1
	}
	return v
}

// agree checks that f gives the portable result with each instruction set that
// this processor has, to a tolerance relative to the result or to floor.
func agree(t *testing.T, what string, tolerance, floor float64, f func() []float64) {
	t.Helper()
	best := active
	defer func() { active = best }()
	active = portable
	want := f()
	for active = portable + 1; active <= best; active++ {
		for i, got := range f() {
			if w := want[i]; got != w && !(math.IsNaN(got) && math.IsNaN(w)) &&
				!(math.Abs(got-w) <= tolerance*max(math.Abs(w), floor)) {
				t.Fatalf("%s with %s: entry %d is %v, want %v", what, Name(), i, got, w)
			}
		}
	}
}

func TestGemm(t *testing.T) {
	for m := 4; m <= 60; m += 4 {
		for n := 1; n <= 9; n++ {
			for mode := Store; mode <= Deduct; mode++ {
				k := 1 + (m+n)%7
				agree(t, fmt.Sprint("gemm ", mode, m, n, k), 1e-14, 1, func() []float64 {
					c := random(n * 63)
					Gemm(mode, m, n, k, c, 63, random(k*61), 61, random(200), 2, 19)
					return c
				})
			}
		}
	}
	a, b, c := random(8*3), random(3*5), make([]float64, 8*5)
	Gemm(Store, 8, 5, 3, c, 8, a, 8, b, 3, 1)
	var want mat.Dense
	want.Mul(mat.NewDense(5, 3, b), mat.NewDense(3, 8, a))
	if !mat.EqualApprox(&want, mat.NewDense(5, 8, c), 1e-14) {
		t.Error("Gemm differs from gonum's product")
	}
}

func TestTiles(t *testing.T) {
	for blocks := 1; blocks <= 3; blocks++ {
		for groups := blocks; groups <= 6; groups++ {
			size := 16 + PanelSize(blocks, groups)
			for _, tiles := range []Tiles{{Double: make([]float64, size)}, {Single: make([]float32, size)}} {
				agree(t, fmt.Sprint("tiles ", blocks, groups), 1e-11, 1, func() []float64 {
					for b := range blocks {
						tiles.Pack(16+PanelSize(b, groups), random(120+b), 29, groups-b)
					}
					x, y := random(4*groups), random(4*groups)
					tiles.Lower(x, 16, blocks)
					tiles.Upper(y, 16, blocks)
					unpacked := make([]float64, 16*blocks*groups)
					tiles.Unpack(unpacked, 16, blocks, groups)
					return slices.Concat(x, y, unpacked)
				})
			}
		}
	}
}

func TestSweeps(t *testing.T) {
	// Two panels: three unknowns with six rows below, then eight with three below.
	s := &Sweep{
		Shapes: []Shape{{1, 2}, {2, 1}},
		Index:  []int32{5, 2, 9, 5, 6, 8, 9, 13, 14, 16, 17, 17, 0, 1, 3, 4, 6, 7, 8, 10, 14, 15, 16, 17},
		Panels: [2]int{16, 16 + PanelSize(1, 3) + PanelSize(2, 3)}, Unknowns: [2]int{2, 14},
	}
	double, single := Tiles{Double: random(s.Panels[1])}, Tiles{}
	for _, x := range double.Double {
		single.Single = append(single.Single, float32(x))
	}
	for _, tiles := range []Tiles{double, single} {
		agree(t, "sweeps", 1e-11, 1, func() []float64 {
			y, v, x := random(18), random(11), make([]float64, 12)
			tiles.Forward(s, y, v, x)
			after := slices.Concat(y, x)
			tiles.Backward(s, y, v, x)
			return slices.Concat(after, y, v)
		})
	}
}

func TestMix(t *testing.T) {
	for rows := 1; rows <= 14; rows++ {
		sources := []int{4, 0, 2, 3}
		weights := [][]float64{random(rows), make([]float64, rows), random(rows), random(rows)}
		src := random(5 * Lanes)
		agree(t, fmt.Sprint("mix ", rows), 1e-15, 1, func() []float64 {
			dst := random(15 * Lanes)
			NewMix(sources, weights).Apply(dst, src)
			last := rows*Lanes - 1
			want := weights[0][rows-1] * (src[5*Lanes-1] + src[3*Lanes-1] + src[4*Lanes-1])
			if math.Abs(dst[last]-want) > 1e-14 {
				t.Errorf("%d rows with %s: the last entry is %v, want %v", rows, Name(), dst[last], want)
			}
			return dst
		})
	}
}

func TestRuns(t *testing.T) {
	r := Runs{Start: []int32{0, 2, 2, 5, 6}, Columns: []int32{0, 7, 12, 3, 4, 9}, Width: 16}
	agree(t, "runs", 1e-15, 1, func() []float64 {
		dst, values := random(16), random(24)
		r.Combine(dst, values, random(17), random(18), dst, &[3]float64{2, 3, 5}, 1, 4)
		r.Relax(dst, values, random(21), random(22), random(23), dst, &[2]float64{0.3, 0.7}, 0, 3)
		r.AddOuter(values, random(19), random(20), 0, 3)
		return slices.Concat(dst, values)
	})
}

func TestProgram(t *testing.T) {
	var p Program
	for op := Mul; op <= Exp; op++ {
		p.Append(op, 9+3*int(op), 3, Operand{0, op == Add}, Operand{3, op%2 == 0}, Operand{6, op == MulSub})
	}
	agree(t, "program", 1e-15, 1, func() []float64 {
		memory := random(33 * Lanes)
		p.Run(memory)
		return memory
	})
}

func TestExpOverItsWholeRange(t *testing.T) {
	var p Program
	p.Append(Exp, 0, 100, Operand{})
	agree(t, "exp", 5e-16, 1e-307, func() []float64 {
		memory := make([]float64, 100*Lanes)
		for i := range memory {
			memory[i] = -750 + 1459*float64(i)/float64(len(memory))
		}
		copy(memory, []float64{math.NaN(), math.Inf(1), math.Inf(-1), 0, 1e-20, 711, 1e300, -1e300})
		p.Run(memory)
		return memory
	})
}

func BenchmarkGemm(b *testing.B) {
	const m, n, k = 192, 64, 64
	c, x, y := random(m*n), random(m*k), random(n*k)
	for b.Loop() {
		Gemm(Deduct, m, n, k, c, m, x, m, y, 1, n)
	}
	b.ReportMetric(2*m*n*k*float64(b.N)/float64(b.Elapsed().Nanoseconds()), "GFlop/s")
}
