package krylov

import (
	"context"
	"math"

	"gonum.org/v1/gonum/floats"
)

// restart is the length of a cycle of GMRES.
const restart = 40

// GMRES sets x to A⁻¹b, and returns the iterations taken. It needs Precondition,
// which it applies on the right. The two vectors may be one slice.
func (p Problem) GMRES(ctx context.Context, x, b []float64, w *Work) (int, error) {
	n := len(b)
	rhs, z, sum := w.Vector(0, n), w.Vector(1, n), w.Vector(2, n)
	basis := func(j int) []float64 { return w.Vector(3+j, n) }
	copy(rhs, b)
	copy(basis(0), b)
	clear(x)
	start := floats.Norm(rhs, 2)
	if math.IsInf(start, 1) {
		return 0, p.failure(0, start)
	}
	for k, before := 0, math.Inf(1); ; {
		residual := floats.Norm(basis(0), 2)
		// A residual that stalls this low is the rounding error of A·x.
		if residual <= p.Tolerance*start || residual > before/2 && residual <= 1e-9*start {
			return k, nil
		}
		if k >= p.MaxIterations || !(residual < before) {
			return k, p.failure(k, residual/start)
		}
		before = residual
		floats.Scale(1/residual, basis(0))
		var h [restart][restart + 1]float64 // by columns, rotated to a triangle
		var cos, sin [restart]float64
		g := [restart + 1]float64{residual}
		j := 0
		for ; j < restart && k < p.MaxIterations && math.Abs(g[j]) > p.Tolerance*start; j, k = j+1, k+1 {
			if err := ctx.Err(); err != nil {
				return k, err
			}
			v, column := basis(j+1), &h[j]
			p.Precondition(z, basis(j))
			p.A.Apply(v, z)
			for i := range j + 1 {
				column[i] = floats.Dot(v, basis(i))
				floats.AddScaled(v, -column[i], basis(i))
			}
			length := floats.Norm(v, 2)
			if length > 0 {
				floats.Scale(1/length, v)
			}
			for i := range j {
				column[i], column[i+1] = cos[i]*column[i]+sin[i]*column[i+1], cos[i]*column[i+1]-sin[i]*column[i]
			}
			pivot := math.Hypot(column[j], length)
			cos[j], sin[j], column[j] = column[j]/pivot, length/pivot, pivot
			g[j], g[j+1] = cos[j]*g[j], -sin[j]*g[j]
		}
		clear(sum)
		for j--; j >= 0; j-- {
			y := g[j] / h[j][j]
			floats.AddScaled(g[:j], -y, h[j][:j])
			floats.AddScaled(sum, y, basis(j))
		}
		p.Precondition(z, sum)
		floats.Add(x, z)
		p.A.Apply(z, x)
		floats.SubTo(basis(0), rhs, z)
	}
}
