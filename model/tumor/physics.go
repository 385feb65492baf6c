package tumor

import (
	"errors"
	"fmt"
	"slices"

	"github.com/pdefit/pdefit/fem"
	"github.com/pdefit/pdefit/internal/assembly/expr"
	"github.com/pdefit/pdefit/internal/assembly/form"
	"github.com/pdefit/pdefit/model"
	"github.com/pdefit/pdefit/timestep"
	"gonum.org/v1/gonum/floats"
)

// errWindow reports that the tumor has reached the rim of its window.
var errWindow = errors.New("the tumor left its window")

// physics adds the checks of the model to either of its discretizations.
type physics struct {
	timestep.Physics
	space    *fem.Space
	settings *Settings
	layout
	rim []int
}

// compile makes the discretization. The tensor is by the cells of p.space.
func (p *physics) compile(tensor func(cell int) fem.Tensor) (err error) {
	if p.space.Element() == fem.P1Lumped {
		p.Physics = newLumped(p, tensor)
	} else if p.Physics, err = p.consistent(tensor); err != nil {
		return fmt.Errorf("%w: %w", model.ErrInput, err)
	}
	return nil
}

// consistent compiles the weak form, with D and G taken at quadrature points.
func (p *physics) consistent(tensor func(cell int) fem.Tensor) (timestep.Physics, error) {
	mesh := p.space.Mesh()
	vertices := fem.NewSpace(mesh, fem.P1)
	coefficient := func(first int) (sum *expr.Node) {
		for group := range p.groups() {
			f := &expr.Field{Space: vertices, Offset: (first + group) * p.perField}
			if p.settings.Constant {
				f.Space = nil
			}
			term := expr.Leaf(expr.Var{Role: expr.Parameter, Field: f})
			if !p.settings.Plain {
				term = expr.Exp(term)
			}
			if p.regions != nil {
				term = expr.Mul(term, expr.Leaf(expr.Var{Role: expr.Region, Axis: p.regions[group]}))
			}
			sum = expr.Add(sum, term)
		}
		return sum
	}
	state := &expr.Field{Name: "u", Space: p.space}
	at := func(role expr.Role, axis int) *expr.Node {
		return expr.Leaf(expr.Var{Role: role, Axis: axis, Field: state})
	}
	entries := [3][3]*expr.Node{{0: expr.Const(1)}, {1: expr.Const(1)}, {2: expr.Const(1)}}
	for a := 0; a < 3 && tensor != nil; a++ {
		for b := range a + 1 {
			f := &expr.Field{PerCell: true, Values: make([]float64, mesh.NumCells())}
			for c := range f.Values {
				f.Values[c] = tensor(c)[a][b]
			}
			entries[a][b] = expr.Leaf(expr.Var{Role: expr.Known, Field: f})
			entries[b][a] = entries[a][b]
		}
	}
	var diffusion *expr.Node
	for a, row := range entries {
		var flux *expr.Node
		for b, entry := range row {
			flux = expr.Add(flux, expr.Mul(entry, at(expr.State, 1+b)))
		}
		diffusion = expr.Add(diffusion, expr.Mul(flux, at(expr.Test, 1+a)))
	}
	u := at(expr.State, 0)
	source := expr.Sub(at(expr.Rate, 0), expr.Mul(coefficient(p.groups()), expr.Sub(u, expr.Mul(u, u))))
	compiled, err := form.New(form.Spec{
		Space: p.space, States: []*expr.Field{state}, Parameters: p.fields() + p.extra, Degree: 4,
		Interior: expr.Add(expr.Mul(source, at(expr.Test, 0)), expr.Mul(coefficient(0), diffusion)),
	})
	if err != nil {
		return nil, err
	}
	compiled.Shape.Symmetric, compiled.Shape.Definite = true, true
	return compiled, nil
}

// largest returns the largest of the fields from an offset on the corners of a cell.
func (p *physics) largest(m []float64, offset, cell int) float64 {
	if p.settings.Constant {
		return m[offset]
	}
	corners := p.space.Mesh().Cell(cell)
	top := m[offset+corners[0]]
	for _, v := range corners[1:] {
		top = max(top, m[offset+v])
	}
	return top
}

func (p *physics) At(m []float64) (timestep.System, error) {
	half := p.fields() / 2
	if lowest := slices.Min(m[:half]); p.settings.Plain && lowest < 0 {
		return nil, fmt.Errorf("%w: the diffusivity falls to %g; it must not be negative, which logarithmic parameters ensure", model.ErrSolve, lowest)
	}
	inner, err := p.Physics.At(m)
	return &guarded{inner, p, m, p.settings.link(slices.Max(m[half : 2*half]))}, err
}

type guarded struct {
	timestep.System
	physics   *physics
	m         []float64
	maxGrowth float64
}

// Admit requires G(1−2u) < 1/Δt wherever u ≤ 0. Then the step's equation is convex
// around u, and u is its one physical root.
func (g *guarded) Admit(u []float64, shift float64) error {
	p, mesh := g.physics, g.physics.space.Mesh()
	for _, i := range p.rim {
		if u[i] > p.settings.Cutoff || u[i] < -p.settings.Cutoff {
			return errWindow
		}
	}
	safe := func(growth, lowest float64) bool {
		return growth < p.settings.MaxStepGrowth*shift && growth*(1-2*min(lowest, 0)) < shift
	}
	if safe(g.maxGrowth, floats.Min(u)) {
		return nil
	}
	for c := range mesh.NumCells() {
		_, offset := p.offsets(mesh, c)
		growth, lowest := p.settings.link(p.largest(g.m, offset, c)), 0.0
		for _, node := range p.space.CellNodes(c) {
			lowest = min(lowest, u[node])
		}
		if !safe(growth, lowest) {
			return fmt.Errorf("%w: near %.4g the growth rate is %.4g and u falls to %.2g, with a step of %.4g; shorten the step", model.ErrStepTooLong, mesh.Center(c), growth, lowest, 1/shift)
		}
	}
	return nil
}
