package krylov

import (
	"context"
	"math"

	"gonum.org/v1/gonum/floats"
)

// restart is the length of a cycle of GMRES.
const restart = 40

// stalled is the share of its start below which a residual that no longer falls is
// taken for the rounding error of A·x.
const stalled = 1e-9

// GMRES sets x to A⁻¹b, and returns the iterations taken. It needs Precondition,
// which it applies on the right, and divides each row by its size. The
// two vectors may be one slice. See Saad and Schultz, SISSC 7, 1986.
func (p Problem) GMRES(ctx context.Context, x, b []float64, w *Work) (int, error) {
	n := len(b)
	rhs, z, sum, rowSize := w.Vector(0, n), w.Vector(1, n), w.Vector(2, n), p.RowSizes
	basis := func(j int) []float64 { return w.Vector(4+j, n) }
	if rowSize == nil {
		rowSize = w.Vector(3, n)
		p.A.Equilibrate(rowSize, z)
	}
	copy(rhs, b)
	floats.DivTo(basis(0), b, rowSize)
	clear(x)
	start := floats.Norm(basis(0), 2)
	if math.IsInf(start, 1) {
		return 0, p.failure(0, start)
	}
	for k, before := 0, math.Inf(1); ; {
		residual := floats.Norm(basis(0), 2)
		if residual <= p.Tolerance*start || residual > before/2 && residual <= stalled*start {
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
			if reached := math.Abs(g[j]) / start; p.hopeless(k, reached) {
				return k, p.failure(k, reached)
			}
			v, column := basis(j+1), &h[j]
			p.Precondition(z, floats.MulTo(sum, basis(j), rowSize))
			p.A.Apply(v, z)
			floats.Div(v, rowSize)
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
		floats.Mul(sum, rowSize)
		p.Precondition(z, sum)
		floats.Add(x, z)
		p.A.Apply(z, x)
		floats.SubTo(basis(0), rhs, z)
		floats.Div(basis(0), rowSize)
	}
}
