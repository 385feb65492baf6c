// Package form makes a timestep.Physics from a weak form. It differentiates the
// integrand's expression graph, compiles each derivative to a vector program,
// and runs the programs on batches of cells.
package form

import (
	"errors"
	"fmt"
	"math"
	"math/rand/v2"
	"slices"

	"github.com/pdefit/pdefit/fem"
	"github.com/pdefit/pdefit/internal/assembly/element"
	"github.com/pdefit/pdefit/internal/assembly/expr"
	"github.com/pdefit/pdefit/internal/linalg/csr"
	"github.com/pdefit/pdefit/timestep"
)

// Spec is a weak form. Its integrands are linear in the test functions.
type Spec struct {
	Space *fem.Space
	// States are the components, with offsets one space apart.
	States     []*expr.Field
	Parameters int
	// Degree is that of the quadrature. A lumped space uses the vertices instead.
	Degree   int
	Interior *expr.Node
	Boundary []Boundary
}

// Boundary is an integral over facets.
type Boundary struct {
	Facets    []fem.Facet
	Integrand *expr.Node
}

// The kernels of a block.
const (
	residual = iota
	jacobian
	mass
	massTransposed
	tangent
	pull
	curvature
	kernelKinds
)

// Physics is a compiled weak form.
type Physics struct {
	// Shape is what Structure returns. The caller may add to it before use.
	Shape timestep.Structure
	// Dynamic reports whether the form has a time derivative.
	Dynamic bool

	spec     Spec
	pattern  *csr.Matrix
	position [3]*expr.Node
	blocks   []*block
}

// New compiles a weak form.
func New(spec Spec) (*Physics, error) {
	p := &Physics{spec: spec}
	if err := p.findPattern(); err != nil {
		return nil, err
	}
	p.Shape = timestep.Structure{
		Parameters: spec.Parameters, RowStart: p.pattern.Start, Columns: p.pattern.Col,
		Symmetric: true, Linear: true, Autonomous: true, Describe: p.describe,
	}
	mesh := spec.Space.Mesh()
	vertices := fem.NewSpace(mesh, fem.P1)
	for a := range p.position {
		if x := vertices.Interpolate(func(x fem.Point) float64 { return x[a] }); slices.Min(x) != 0 || slices.Max(x) != 0 {
			p.position[a] = expr.Leaf(expr.Var{Role: expr.Known, Field: &expr.Field{Space: vertices, Values: x}})
		}
	}
	cells := make([]int, mesh.NumCells())
	for c := range cells {
		cells[c] = c
	}
	if err := p.addBlocks(spec.Interior, cells, interior); err != nil {
		return nil, err
	}
	for _, integral := range spec.Boundary {
		var byPlace [4][]int
		for _, f := range integral.Facets {
			byPlace[f.Opposite] = append(byPlace[f.Opposite], f.Cell)
		}
		for facet, cells := range byPlace {
			if err := p.addBlocks(integral.Integrand, cells, facet); err != nil {
				return nil, err
			}
		}
	}
	return p, nil
}

// findPattern couples all components at all nodes that share a cell.
func (p *Physics) findPattern() error {
	space := p.spec.Space
	n, cells, perCell := space.NumNodes(), space.Mesh().NumCells(), len(space.CellNodes(0))
	if width := float64(perCell * len(p.spec.States)); float64(cells)*width*width > math.MaxInt32 {
		return fmt.Errorf("%d cells with %v unknowns each pass the limit of 2³¹ entries in the cells' matrices; coarsen the mesh or use P1", cells, width)
	}
	ofCell := csr.Incidence(cells, n, space.CellNodes)
	scalar := csr.Product(ofCell.Transpose(), ofCell)
	k := len(p.spec.States)
	p.pattern = &csr.Matrix{Cols: k * n, Start: make([]int32, 1, k*n+1), Col: make([]int32, 0, k*k*len(scalar.Col))}
	for row := range k * n {
		cols, _ := scalar.Row(row % n)
		for _, state := range p.spec.States {
			for _, j := range cols {
				p.pattern.Col = append(p.pattern.Col, int32(state.Offset)+j)
			}
		}
		p.pattern.Start = append(p.pattern.Start, int32(len(p.pattern.Col)))
	}
	return nil
}

func (p *Physics) describe(i int) string {
	n := p.spec.Space.NumNodes()
	return fmt.Sprintf("node %d of %s, at %.6g", i%n, p.spec.States[i/n].Name, p.spec.Space.Node(i%n))
}

// addBlocks makes a block of the cells, or one for each region if that matters.
func (p *Physics) addBlocks(integrand *expr.Node, cells []int, facet int) error {
	mesh := p.spec.Space.Mesh()
	tags := []int{0}
	byRegion := integrand.Needs()&expr.Of(expr.Region) != 0
	if byRegion {
		tags = mesh.Regions()
	}
	dim := mesh.Dim()
	if facet != interior {
		dim--
	}
	rule := element.Gauss(dim, p.spec.Degree)
	if p.spec.Space.Element() == fem.P1Lumped {
		rule = element.Vertices(dim)
	}
	if facet != interior {
		rule = rule.OnFacet(facet)
	}
	for _, tag := range tags {
		own := slices.DeleteFunc(slices.Clone(cells), func(c int) bool { return byRegion && mesh.Region(c) != tag })
		local := expr.Substitute(integrand, expr.Of(expr.Region, expr.Position), func(v expr.Var) *expr.Node {
			if v.Role == expr.Position {
				return p.position[v.Axis]
			} else if v.Field == nil && v.Axis == tag || v.Field != nil && v.Field.Name == mesh.RegionName(tag) {
				return expr.Const(1)
			}
			return nil
		})
		if len(own) == 0 || local == nil {
			continue
		}
		b := newBlock(mesh, own, facet, rule)
		if err := p.compile(b, b.onReference(local)); err != nil {
			return err
		}
		p.blocks = append(p.blocks, b)
	}
	return nil
}

// as returns the seed that gives a variable another role.
func as(roles map[expr.Role]expr.Role) func(expr.Var) *expr.Node {
	return func(v expr.Var) *expr.Node {
		v.Role = roles[v.Role]
		return expr.Leaf(v)
	}
}

// compile derives the kernels from ℓ = pᵀ(M du/dt + F), where p is the test function.
func (p *Physics) compile(b *block, whole *expr.Node) error {
	state, test, unknown, rate := expr.Of(expr.State), expr.Of(expr.Test), expr.Of(expr.Parameter), expr.Of(expr.Rate)
	for _, partial := range expr.Gradient(whole, rate) {
		if partial.Derivative.Needs()&(state|unknown|rate|expr.Of(expr.Time)) != 0 {
			return errors.New("the factor of a time derivative depends on a state, an unknown or time; divide the equation by it")
		}
	}
	switches := expr.Switches(whole)
	if switches&rate != 0 {
		return errors.New("a condition depends on a time derivative; the form must be linear in Dt")
	}
	p.Shape.Linear = p.Shape.Linear && switches&state == 0
	storage := expr.Tangent(whole, rate, as(map[expr.Role]expr.Role{expr.Rate: expr.State}))
	f := expr.Substitute(whole, rate, func(expr.Var) *expr.Node { return nil })
	shifted := expr.Substitute(whole, rate, func(v expr.Var) *expr.Node {
		v.Role = expr.State
		return expr.Mul(expr.Leaf(expr.Var{Role: expr.Shift}), expr.Leaf(v))
	})
	residuals := expr.Gradient(shifted, test)
	var couplings []coupling
	for _, r := range residuals {
		for _, d := range expr.Gradient(r.Derivative, state) {
			couplings = append(couplings, coupling{r.Var, d.Var, d.Derivative})
			p.Shape.Linear = p.Shape.Linear && d.Derivative.Needs()&state == 0
			p.Shape.Autonomous = p.Shape.Autonomous && d.Derivative.Needs()&expr.Of(expr.Time) == 0
		}
	}
	p.Shape.Symmetric = p.Shape.Symmetric && symmetric(couplings)
	p.Dynamic = p.Dynamic || storage != nil
	change := as(map[expr.Role]expr.Role{expr.State: expr.StateChange, expr.Parameter: expr.ParameterChange})
	b.kernels = [kernelKinds]*kernel{
		residual:       b.vectorKernel(residuals, true),
		jacobian:       b.matrixKernel(p, couplings),
		mass:           b.vectorKernel(expr.Gradient(storage, test), false),
		massTransposed: b.vectorKernel(expr.Gradient(storage, state), false),
		tangent:        b.vectorKernel(expr.Gradient(expr.Add(expr.Tangent(f, unknown, change), expr.Tangent(storage, state, change)), test), true),
		pull:           b.vectorKernel(append(expr.Gradient(f, unknown), expr.Gradient(storage, state)...), true),
		curvature:      b.vectorKernel(expr.Gradient(expr.Tangent(f, state|unknown, change), state|unknown), true),
	}
	b.compileHoister()
	return nil
}

// symmetric tests, at a few arbitrary values, whether each coupling equals its
// mirror image. In doubt it says no, which is only slower.
func symmetric(couplings []coupling) bool {
	rng := rand.New(rand.NewPCG(1, 1))
	for range 4 {
		values := map[expr.Var]float64{}
		value := func(v expr.Var) float64 {
			if values[v] == 0 {
				values[v] = 0.1 + 0.8*rng.Float64()
			}
			return values[v]
		}
		for _, c := range couplings {
			k := slices.IndexFunc(couplings, func(d coupling) bool {
				return d.test.Field == c.trial.Field && d.test.Axis == c.trial.Axis && d.trial.Field == c.test.Field && d.trial.Axis == c.test.Axis
			})
			if k < 0 {
				return false
			}
			if a, b := expr.Probe(c.value, value), expr.Probe(couplings[k].value, value); couplings[k] != c && !(math.Abs(a-b) <= 1e-13*math.Abs(a)) {
				return false
			}
		}
	}
	return true
}
