package inverse

import (
	"cmp"
	"context"
	"math"

	"github.com/pdefit/pdefit/model"
	"gonum.org/v1/gonum/floats"
)

// newtonStep is an approximate solution p of Hp = −g.
type newtonStep struct {
	p                []float64
	slope, curvature float64 // gᵀp and pᵀHp
	norm             float64 // of p, by the inverse of the preconditioner
	indefinite       bool    // CG met negative curvature
	blind            bool    // it did so in its first direction
	pairs            memory
}

// forcing returns the factor by which CG must lower its residual.
func (n *newton) forcing() float64 {
	norm := n.last().GradientNorm
	eta := min(0.5, math.Sqrt(norm/n.history[0].GradientNorm))
	if eta*norm < 5*n.target() {
		// A little more CG is cheaper than another Newton step. It will stop
		// earlier, when finished says so.
		return min(eta, 0.05*n.target()/norm)
	}
	return eta
}

// finished tells whether the residual r, which predicts the next gradient,
// meets the stopping rule. The reduction that CG has achieved in its own norm
// saves measuring r when there is no hope.
func (n *newton) finished(r []float64, reduction float64) (bool, error) {
	if reduction*n.last().GradientNorm > 2*n.target() {
		return false, nil
	}
	norm, err := dualNorm(n.problem, r)
	return norm <= n.target()/2, err
}

// solve runs Steihaug's preconditioned CG. A radius of 0 means no bound.
func (n *newton) solve(ctx context.Context) (newtonStep, error) {
	kind := model.GaussNewton
	if n.Full {
		kind = model.Full
	}
	base := func(q, _ []float64) ([]float64, error) { return precondition(n.problem, q) }
	s := newtonStep{p: make([]float64, len(n.m))}
	r := scaled(-1, n.gradient)
	d, err := n.pairs.apply(r, base)
	if err != nil {
		return s, err
	}
	rz := floats.Dot(r, d)
	rz0, eta := rz, n.forcing()
	pp, pd, dd := 0.0, 0.0, rz // products in the norm of the trust region
	for k := range cmp.Or(n.settings.MaxCGIterations, 200) {
		hd, err := hessian(ctx, n.point, d, kind)
		if err != nil {
			return s, err
		}
		n.HessianActions++
		dhd := floats.Dot(d, hd)
		alpha := rz / dhd
		s.indefinite = !(dhd > 0) || !finite(alpha)
		s.blind = s.indefinite && k == 0
		if !s.indefinite && len(s.pairs) < n.pairLimit() {
			s.pairs = append(s.pairs, pair{s: d, y: hd, sy: dhd})
		}
		bound := n.Radius * n.Radius
		outside := bound > 0 && (s.indefinite || pp+alpha*(2*pd+alpha*dd) >= bound)
		switch {
		case outside:
			alpha = (math.Sqrt(pd*pd+dd*(bound-pp)) - pd) / dd
		case s.blind && dhd < 0:
			alpha = -alpha
		case s.blind:
			alpha = 1
		case s.indefinite:
			alpha = 0
		}
		floats.AddScaled(s.p, alpha, d)
		pp += alpha * (2*pd + alpha*dd)
		s.curvature += alpha * alpha * dhd
		if outside || s.indefinite {
			break
		}

		floats.AddScaled(r, -alpha, hd)
		z, err := n.pairs.apply(r, base)
		if err != nil {
			return s, err
		}
		next := floats.Dot(r, z)
		reduction := math.Sqrt(max(next, 0) / rz0)
		if reduction <= eta {
			break
		}
		if done, err := n.finished(r, reduction); err != nil {
			return s, err
		} else if done {
			break
		}
		beta := next / rz
		pd, dd = beta*(pd+alpha*dd), next+beta*beta*dd
		floats.AddScaled(z, beta, d)
		d, rz = z, next
	}
	s.slope, s.norm = floats.Dot(n.gradient, s.p), math.Sqrt(pp)
	return s, nil
}
