package main

import (
	"math"

	"github.com/pdefit/pdefit/fem"
	"github.com/pdefit/pdefit/model/weak"
)

// system is a weak form with the field of its unknown, and what is read of it.
type system struct {
	problem  *weak.Problem
	field    *fem.Space
	readings *weak.Readings
}

// systems gives each system's mesh file, and its statement.
var systems = map[string]struct {
	mesh  string
	state func(*fem.Mesh) system
}{
	"rubber": {"block.msh", rubber},
	"ice":    {"slab.msh", ice},
	"waves":  {"square.msh", waves},
}

// rubber is a neo-Hookean block of stiffness eᵐ, clamped at one end and sheared at the other.
func rubber(mesh *fem.Mesh) system {
	quadratic, field := fem.NewSpace(mesh, fem.P2), fem.NewSpace(mesh, fem.P1)
	p := weak.New(quadratic)
	u, v := p.VectorState("u", quadratic)
	m := p.Field("m", field)

	f := weak.Identity().Add(weak.VecGrad(u))
	volumetric := weak.Log(f.Det()).Scale(1.5).Sub(weak.Const(1))
	stress := f.Add(f.Inverse().T().Mul(volumetric)).Mul(weak.Exp(m))
	p.Integrate(stress.Inner(weak.VecGrad(v)))
	p.IntegrateOn(side(0, 2), v[2].Scale(0.03))
	p.FixVec(u, side(0, 0), weak.Vec{})

	var points []fem.Point
	for _, x := range []float64{0.5, 1, 1.5, 1.9} {
		for _, y := range []float64{0.2, 0.8} {
			points = append(points, fem.Point{x, y, 0.2}, fem.Point{x, y, 0.8})
		}
	}
	return system{p, field, p.ObserveAt(points, u[0], u[1], u[2])}
}

// ice is Stokes flow with Glen's law, which slides on a bed of friction eᵐ.
func ice(mesh *fem.Mesh) system {
	quadratic, linear := fem.NewSpace(mesh, fem.P2), fem.NewSpace(mesh, fem.P1)
	p := weak.New(quadratic)
	u, v := p.VectorState("u", quadratic)
	pressure, q := p.StateIn("p", linear)
	m := p.Field("m", linear)

	strain := weak.VecGrad(u).Sym()
	viscosity := weak.Pow(strain.Inner(strain).Scale(0.5).Add(weak.Const(0.01)), -1.0/3).Scale(0.5)
	gravity := weak.Vec{weak.Const(0.2), weak.Const(-1)}
	p.Integrate(viscosity.Scale(2).Mul(strain.Inner(weak.VecGrad(v))).Sub(gravity.Dot(v)))
	p.Integrate(pressure.Mul(weak.Div(v)).Add(q.Mul(weak.Div(u))).Neg())
	p.IntegrateOn(side(1, 0), weak.Exp(m).Mul(u[0]).Mul(v[0]))
	p.Dirichlet(u[0], side(0, 0), nil)
	p.Dirichlet(u[1], side(1, 0), nil)

	var points []fem.Point
	for i := 1; i <= 15; i++ {
		points = append(points, fem.Point{0.25 * float64(i), 0.99})
	}
	return system{p, linear, p.ObserveAt(points, u[0], u[1])}
}

// waves is the Helmholtz equation with an absorbing boundary and 16 point sources,
// for the real and imaginary parts of the field.
func waves(mesh *fem.Mesh) system {
	quadratic, cells := fem.NewSpace(mesh, fem.P2), fem.NewSpace(mesh, fem.P0)
	p := weak.New(quadratic)
	u, v := p.VectorState("u", quadratic)
	m := p.Field("m", cells)

	p.Integrate(weak.VecGrad(u).Inner(weak.VecGrad(v)).Sub(weak.Exp(m).Scale(100).Mul(u.Dot(v))))
	p.IntegrateOn(weak.Everywhere(), u[1].Mul(v[0]).Sub(u[0].Mul(v[1])).Scale(10))
	p.Experiments = 16
	for k, source := range ring(p.Experiments, 0.3, 0.25) {
		p.PointSource(source, weak.InExperiment(k).Mul(v[0]))
	}
	return system{p, cells, p.ObserveAt(ring(32, 0.45, 0.1), u[0], u[1])}
}

// side is the part of the boundary where a coordinate has a value.
func side(axis int, value float64) weak.Boundary {
	return weak.Where(func(x fem.Point) bool { return math.Abs(x[axis]-value) < 1e-9 })
}

// ring returns points about the middle of the unit square, turned by a share of their spacing.
func ring(count int, radius, turn float64) (points []fem.Point) {
	for j := range count {
		sin, cos := math.Sincos(2 * math.Pi * (float64(j) + turn) / float64(count))
		points = append(points, fem.Point{0.5 + radius*cos, 0.5 + radius*sin})
	}
	return points
}
