package weak_test

import (
	"math"
	"testing"

	"github.com/pdefit/pdefit/fem"
	"github.com/pdefit/pdefit/model/weak"
	"github.com/pdefit/pdefit/timestep"
	"gonum.org/v1/gonum/floats"
)

func TestSaddlePointsWithPublishedAnswers(t *testing.T) {
	if testing.Short() {
		t.Skip("slow under the race detector")
	}
	middle := []fem.Point{{0.5, 0.5}}
	for _, c := range []struct {
		name            string
		write           func(p *weak.Problem, quadratic, linear *fem.Space) *weak.Readings
		want, tolerance float64
	}{
		// Timoshenko and Woinowsky-Krieger, "Theory of plates and shells".
		{"a clamped plate", func(p *weak.Problem, _, _ *fem.Space) *weak.Readings {
			u, v := p.State("u")
			moment, q := p.State("moment")
			p.Integrate(moment.Mul(q).Sub(laplace(u, q)).Sub(laplace(moment, v)).Add(v))
			p.Dirichlet(u, weak.Everywhere(), nil)
			return p.ObserveAt(middle, u)
		}, 0.00126, 1e-5},
		// The peak of −Δp = 1 on the unit square.
		{"Darcy flow", func(p *weak.Problem, quadratic, linear *fem.Space) *weak.Readings {
			u, v := p.VectorState("u", quadratic)
			pressure, q := p.StateIn("p", linear)
			p.Integrate(u.Dot(v).Sub(pressure.Mul(weak.Div(v))).Add(one.Sub(weak.Div(u)).Mul(q)))
			return p.ObserveAt(middle, pressure)
		}, 0.07367, 5e-4},
		// Ghia, Ghia and Shin, J. Comput. Phys. 48, 1982, for a Reynolds number of 100.
		{"a driven cavity", func(p *weak.Problem, quadratic, linear *fem.Space) *weak.Readings {
			u, v := p.VectorState("u", quadratic)
			pressure, q := p.StateIn("p", linear)
			p.Integrate(weak.VecGrad(u).Inner(weak.VecGrad(v)).Scale(0.01).Add(weak.VecGrad(u).MulVec(u).Dot(v)))
			p.Integrate(pressure.Mul(weak.Div(v)).Add(q.Mul(weak.Div(u))).Neg())
			p.FixVec(u, weak.Named("ymax"), weak.Vec{one})
			p.FixVec(u, weak.Named("xmin", "xmax", "ymin"), weak.Vec{})
			p.Dirichlet(pressure, weak.AtPoint(fem.Point{}), nil)
			return p.ObserveAt([]fem.Point{{0.5, 0.1719}}, u[0])
		}, -0.1015, 1e-3},
		// Under a unit pressure the strain is −1/(2μ + 2λ), about the centre.
		{"a free body, held by multipliers", func(p *weak.Problem, quadratic, _ *fem.Space) *weak.Readings {
			u, v := p.VectorState("u", quadratic)
			p.Integrate(hooke(u, one, one).Inner(weak.VecGrad(v)))
			p.IntegrateOn(weak.Everywhere(), weak.Normal().Dot(v))
			for _, motion := range []weak.Vec{{one}, {1: one}, weak.Cross(weak.Vec{2: one}, weak.Position())} {
				multiplier, test := p.NumberState("multiplier")
				p.Integrate(multiplier.Mul(motion.Dot(v)).Add(test.Mul(motion.Dot(u))))
			}
			return p.ObserveAt([]fem.Point{{0.1, 0.8}}, u[0])
		}, 0.1, 1e-11},
	} {
		t.Run(c.name, func(t *testing.T) {
			quadratic := unit(2, 16, fem.P2)
			p := weak.New(quadratic)
			reading := c.write(p, quadratic, fem.NewSpace(quadratic.Mesh(), fem.P1))
			if got := reading.Values(last(t, p, timestep.Settings{}))[0]; !(math.Abs(got-c.want) < c.tolerance) {
				t.Errorf("got %v, want %v", got, c.want)
			}
		})
	}
}

// The real and the imaginary part of an equation can be paired with their test
// functions in several ways. Some make a symmetric matrix, one with hardly a diagonal.
func TestEveryRealFormOfHelmholtzAgrees(t *testing.T) {
	const wavenumber = 30
	space := unit(2, 20, fem.P2)
	solve := func(pair func(v weak.Vec) (re, im weak.Expr)) []float64 {
		p := weak.New(space)
		u, v := p.VectorState("u", space)
		re, im := pair(v)
		wave := func(u, v weak.Expr) weak.Expr { return laplace(u, v).Sub(u.Mul(v).Scale(wavenumber * wavenumber)) }
		p.Integrate(wave(u[0], re).Add(wave(u[1], im)))
		p.IntegrateOn(weak.Everywhere(), u[0].Mul(im).Sub(u[1].Mul(re)).Scale(wavenumber))
		p.Experiments = 4
		for k := range p.Experiments {
			p.PointSource(fem.Point{0.2 * float64(k+1), 0.3}, weak.InExperiment(k).Mul(re))
		}
		return last(t, p, timestep.Settings{})
	}
	want := solve(func(v weak.Vec) (re, im weak.Expr) { return v[0], v[1] })
	for name, pair := range map[string]func(v weak.Vec) (re, im weak.Expr){
		"conjugated": func(v weak.Vec) (re, im weak.Expr) { return v[0], v[1].Neg() },
		"crossed":    func(v weak.Vec) (re, im weak.Expr) { return v[1], v[0] },
	} {
		if got := solve(pair); !floats.EqualApprox(got, want, 1e-10) {
			t.Errorf("%s: off by %g", name, relativeDistance(got, want))
		}
	}
}
