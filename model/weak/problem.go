// Package weak makes a forward solver with exact derivatives from a weak form.
//
// Declare the states and the unknowns on a [Problem], and write the integrand of
// the residual with them. For −∇·(eᵐ∇u) = 1 with u = 0 on the boundary:
//
//	p := weak.New(space)
//	u, v := p.State("u")
//	m := p.Field("m", space)
//	p.Integrate(weak.Exp(m).Mul(weak.Grad(u).Dot(weak.Grad(v))).Sub(v))
//	p.Dirichlet(u, weak.Everywhere(), nil)
//	solver, err := p.Solver(timestep.Settings{})
//
// The integrand is recorded once, differentiated automatically, and run on many
// cells at a time. Whether the problem is linear or symmetric is found from it.
package weak

import (
	"cmp"
	"errors"
	"fmt"
	"slices"

	"github.com/james-bowman/sparse"
	"github.com/pdefit/pdefit/fem"
	"github.com/pdefit/pdefit/internal/assembly/element"
	"github.com/pdefit/pdefit/internal/assembly/expr"
	"github.com/pdefit/pdefit/internal/assembly/form"
	"github.com/pdefit/pdefit/internal/linalg/csr"
	"github.com/pdefit/pdefit/model"
	"github.com/pdefit/pdefit/timestep"
)

// Problem collects a weak form: the sum of its integrals vanishes for all test
// functions. The state vector holds the states one after another, and the
// parameter vector the unknowns, each in the order of declaration. Mistakes are
// reported by [Problem.Solver].
type Problem struct {
	// QuadratureDegree is the degree of polynomials that are integrated exactly,
	// up to 20. It defaults to 4. A lumped space always uses its vertices.
	QuadratureDegree int

	spec       form.Spec
	unknowns   []*expr.Field
	initial    [][2]int // offsets of an unknown initial state, in u and in m
	conditions []condition
	err        error
}

// New starts a problem whose states lie in the space.
func New(space *fem.Space) *Problem { return &Problem{spec: form.Spec{Space: space}} }

var errNoSpace = errors.New("the problem has no space; pass one from fem.NewSpace to weak.New")

func (p *Problem) fail(err error) { p.err = cmp.Or(p.err, err) }

// State declares a component of the state, and returns it and its test function.
func (p *Problem) State(name string) (u, v Expr) {
	if p.spec.Space == nil {
		p.fail(errNoSpace)
		return Expr{err: errNoSpace}, Expr{err: errNoSpace}
	}
	f := &expr.Field{Name: name, Space: p.spec.Space, Offset: len(p.spec.States) * p.spec.Space.NumNodes()}
	p.spec.States = append(p.spec.States, f)
	return leaf(expr.State, 0, f), leaf(expr.Test, 0, f)
}

// Field declares an unknown function in a space on the same mesh.
func (p *Problem) Field(name string, space *fem.Space) Expr {
	if space == nil {
		return Expr{err: fmt.Errorf("the field %s has no space", name)}
	}
	return p.unknown(&expr.Field{Name: name, Space: space}, space.NumNodes())
}

// Scalar declares an unknown number.
func (p *Problem) Scalar(name string) Expr { return p.unknown(&expr.Field{Name: name}, 1) }

func (p *Problem) unknown(f *expr.Field, size int) Expr {
	f.Offset = p.spec.Parameters
	p.spec.Parameters += size
	p.unknowns = append(p.unknowns, f)
	return leaf(expr.Parameter, 0, f)
}

// Values returns the entries of a parameter vector that belong to an unknown: a
// result of Field or Scalar, or a state given to UnknownInitial. They share the
// memory of m. It panics if the expression is none of these, or m is too short.
func (p *Problem) Values(unknown Expr, m []float64) []float64 {
	v, ok := unknown.node.Variable()
	if ok && v.Axis == 0 && v.Role == expr.Parameter && slices.Contains(p.unknowns, v.Field) {
		if v.Field.Space == nil {
			return m[v.Field.Offset : v.Field.Offset+1]
		}
		return m[v.Field.Offset : v.Field.Offset+v.Field.Space.NumNodes()]
	}
	for _, offsets := range p.initial {
		if ok && v.Axis == 0 && v.Role == expr.State && slices.Contains(p.spec.States, v.Field) && v.Field.Offset == offsets[0] {
			return m[offsets[1] : offsets[1]+p.spec.Space.NumNodes()]
		}
	}
	panic("weak: Values needs an unknown of this problem")
}

// UnknownInitial declares the initial value of a state to be an unknown, in the
// space of the states. It is added to the Initial of the settings.
func (p *Problem) UnknownInitial(state Expr) {
	if f := p.state(state, "UnknownInitial"); f != nil {
		if slices.ContainsFunc(p.initial, func(offsets [2]int) bool { return offsets[0] == f.Offset }) {
			p.fail(fmt.Errorf("UnknownInitial was called twice for %s", f.Name))
		}
		p.initial = append(p.initial, [2]int{f.Offset, p.spec.Parameters})
		p.spec.Parameters += f.Space.NumNodes()
	}
}

// state returns the component that e is, or records that it is none.
func (p *Problem) state(e Expr, caller string) *expr.Field {
	if v, ok := e.node.Variable(); ok && v.Role == expr.State && v.Axis == 0 && slices.Contains(p.spec.States, v.Field) {
		return v.Field
	}
	p.fail(fmt.Errorf("%s needs the first result of this problem's State", caller))
	return nil
}

// Integrate adds the integral of an expression over the domain. Each of its
// terms must have one test function, or a gradient of one, as a factor.
func (p *Problem) Integrate(integrand Expr) {
	p.check(integrand)
	if integrand.node.Needs()&expr.Of(expr.Normal) != 0 {
		p.fail(errors.New("the Normal exists only on a boundary; use IntegrateOn"))
	}
	p.spec.Interior = expr.Add(p.spec.Interior, integrand.node)
}

// IntegrateOn adds an integral over a boundary: −g·v for a Neumann condition
// with the inward flux g, and (a·u − g)·v for a Robin condition. Where nothing
// is said, the flux is zero.
func (p *Problem) IntegrateOn(on Boundary, integrand Expr) {
	p.check(integrand)
	p.spec.Boundary = append(p.spec.Boundary, form.Boundary{Facets: p.facets(on), Integrand: integrand.node})
}

func (p *Problem) check(integrand Expr) {
	p.fail(integrand.err)
	if p.spec.Space == nil {
		p.fail(errNoSpace)
		return
	}
	test, mesh := expr.Of(expr.Test), p.spec.Space.Mesh()
	quadratic := func(d expr.Partial) bool { return d.Derivative.Needs()&test != 0 }
	untested := expr.Substitute(integrand.node, test, func(expr.Var) *expr.Node { return nil })
	if untested != nil || expr.Switches(integrand.node)&test != 0 || slices.ContainsFunc(expr.Gradient(integrand.node, test), quadratic) {
		p.fail(errors.New("an integrand is not linear in the test functions; give each term exactly one as a factor"))
	}
	var regions []string
	for _, tag := range mesh.Regions() {
		regions = append(regions, mesh.RegionName(tag))
	}
	for _, v := range expr.Vars(integrand.node, ^expr.Roles(0)) {
		switch f := v.Field; {
		case f == nil:
		case v.Role == expr.Region:
			if !slices.Contains(regions, f.Name) {
				p.fail(fmt.Errorf("the mesh has no region named %q; it has %q", f.Name, regions))
			}
		case f.Space != nil && f.Space.Mesh() != mesh:
			p.fail(fmt.Errorf("%s lives on another mesh; make all spaces from the mesh of the states", f.Name))
		case v.Role != expr.Known && !slices.Contains(p.spec.States, f) && !slices.Contains(p.unknowns, f):
			p.fail(fmt.Errorf("%s was declared on another problem", f.Name))
		}
	}
}

// Solver compiles the problem. The result is the forward solver and the adjoint
// for [model.New]. The settings must have Times exactly if the form has a [Dt].
func (p *Problem) Solver(settings timestep.Settings) (*timestep.Solver, error) {
	physics, err := p.compile(&settings)
	if err != nil {
		return nil, fmt.Errorf("%w: %w", model.ErrInput, err)
	}
	return timestep.New(physics, settings)
}

func (p *Problem) compile(settings *timestep.Settings) (*form.Physics, error) {
	spec := p.spec
	spec.Degree = cmp.Or(p.QuadratureDegree, 4)
	switch {
	case p.err != nil:
		return nil, p.err
	case spec.Interior == nil:
		return nil, errors.New("the problem has no integrand; call State and Integrate")
	case spec.Degree < 1 || spec.Degree > element.MaxDegree:
		return nil, fmt.Errorf("the quadrature degree is %d; it must be from 1 to %d", spec.Degree, element.MaxDegree)
	case p.initial != nil && settings.InitialMap != nil:
		return nil, errors.New("both UnknownInitial and the settings' InitialMap are given; use one")
	}
	physics, err := form.New(spec)
	switch {
	case err != nil:
		return nil, err
	case physics.Dynamic && settings.Times == nil:
		return nil, errors.New("the form has a time derivative, but the settings have no Times")
	case !physics.Dynamic && settings.Times != nil:
		return nil, errors.New("the settings have Times, but the form has no time derivative; add weak.Dt(u).Mul(v)")
	}
	physics.Shape.Fixed, physics.Shape.Impose = constraints(spec.Space, slices.Clone(p.conditions))
	if p.initial != nil {
		settings.InitialMap = p.initialMap()
	}
	return physics, nil
}

func (p *Problem) initialMap() *sparse.CSR {
	n := p.spec.Space.NumNodes()
	return csr.Build(n*len(p.spec.States), p.spec.Parameters, func(i int, row *csr.Row) {
		for _, offsets := range p.initial {
			if offsets[0] == i-i%n {
				row.Add(int32(offsets[1]+i%n), 1)
			}
		}
	}).Sparse()
}
