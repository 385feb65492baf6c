package prior

import (
	"fmt"
	"math"
	"slices"

	"github.com/pdefit/pdefit/fem"
	"github.com/pdefit/pdefit/model"
	"gonum.org/v1/gonum/floats"
)

// VariationSettings describe a total variation prior, with the cost
//
//	Weight · ∫ (√(|∇m|² + Smoothing²) − Smoothing)
type VariationSettings struct {
	// Weight and Smoothing are positive. Slopes well above Smoothing count as
	// edges; the smaller it is, the more steps a fit takes.
	Weight, Smoothing float64
	// Start is the constant at which fits start. It does not enter the cost.
	Start float64
}

// TotalVariation returns a prior that keeps edges sharp, on a space of degree 1.
// It is not Gaussian, and has no samples.
func TotalVariation(space *fem.Space, s VariationSettings) (model.Prior, error) {
	if space == nil {
		return nil, errNoSpace
	}
	if !positive(s.Weight) || !positive(s.Smoothing) || space.Element() == fem.P2 {
		return nil, fmt.Errorf("%w: total variation needs a P1 space and a positive Weight and Smoothing, not %v, %v and %v", model.ErrInput, space.Element(), s.Weight, s.Smoothing)
	}
	flat, err := Laplacian(space, Settings{Mean: s.Start, Gamma: s.Weight / s.Smoothing})
	if err != nil {
		return nil, err
	}
	return &variation{flat, space.Mesh(), flat.mean, s}, nil
}

type variation struct {
	model.Metric // of the Hessian at a constant field
	mesh         *fem.Mesh
	start        []float64
	VariationSettings
}

// piece is a field on one cell.
type piece struct {
	vertices []int
	basis    [4]fem.Point
	weight   float64 // the cell's volume times Weight
	slope    fem.Point
	length   float64 // of the slope, smoothed
}

func (p *piece) gradient(m []float64) (g fem.Point) {
	for k, v := range p.vertices {
		floats.AddScaled(g[:], m[v], p.basis[k][:])
	}
	return g
}

// test adds the integral of flux·∇φ to dst.
func (p *piece) test(dst []float64, flux fem.Point) {
	for k, v := range p.vertices {
		dst[v] += p.weight / p.length * floats.Dot(flux[:], p.basis[k][:])
	}
}

func (t *variation) each(f func(p *piece), m []float64, others ...[]float64) error {
	if err := checkSizes(len(t.start), append(others, m)...); err != nil {
		return err
	}
	var p piece
	for c := range t.mesh.NumCells() {
		p = piece{vertices: t.mesh.Cell(c), basis: t.mesh.Gradients(c), weight: t.Weight * t.mesh.Volume(c)}
		p.slope = p.gradient(m)
		p.length = math.Sqrt(floats.Dot(p.slope[:], p.slope[:]) + t.Smoothing*t.Smoothing)
		f(&p)
	}
	return nil
}

func (t *variation) Mean() []float64 { return slices.Clone(t.start) }

func (t *variation) Cost(m []float64) (cost float64, err error) {
	err = t.each(func(p *piece) { cost += p.weight * (p.length - t.Smoothing) }, m)
	return cost, err
}

func (t *variation) Gradient(dst, m []float64) error {
	clear(dst)
	return t.each(func(p *piece) { p.test(dst, p.slope) }, m, dst)
}

func (t *variation) Hessian(dst, m, v []float64) error {
	clear(dst)
	return t.each(func(p *piece) {
		flux := p.gradient(v)
		floats.AddScaled(flux[:], -floats.Dot(flux[:], p.slope[:])/(p.length*p.length), p.slope[:])
		p.test(dst, flux)
	}, m, dst, v)
}
