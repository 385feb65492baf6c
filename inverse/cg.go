package inverse

import (
	"math"

	"github.com/pdefit/pdefit/model"
	"gonum.org/v1/gonum/floats"
)

// newtonSystem is the equation Hp = −g in the free parameters. Its solution
// minimizes the quadratic model gᵀp + ½pᵀHp.
type newtonSystem struct {
	problem  model.Model // its Metric is the preconditioner, before the update by pairs
	gradient []float64
	action   func(v []float64) ([]float64, error) // returns Hv
	pairs    memory
	fixed    activeSet
	guide    *guideSolver // if not nil, it is the preconditioner

	radius        float64 // bounds p in the norm of the preconditioner's inverse, unless it is 0
	maxChange     float64 // bounds each entry of p, unless it is 0
	maxIterations int
	keepPairs     int // how many of the directions to return

	// enough is called after each iteration, and ends CG by returning true.
	enough func(cgProgress) (bool, error)
}

// cgProgress describes an iterate of CG.
type cgProgress struct {
	iterations int
	residual   []float64 // −g − Hp, in the free parameters
	square     float64   // of the residual, in the norm of the preconditioner
	reduction  float64   // of that norm, since the start
	fall       float64   // of the quadratic model
}

// newtonStep is an approximate solution of a newtonSystem.
type newtonStep struct {
	p, hp            []float64 // the step, and Hp
	slope, curvature float64   // gᵀp and pᵀHp
	norm             float64   // of p, by the inverse of the preconditioner
	indefinite       bool      // CG met a direction whose curvature is not positive
	unscaled         bool      // that was its first, so nothing gives p a length
	truncated        bool      // the radius or maxChange ended CG
	pairs            memory
}

// fall returns the decrease in cost that the quadratic model predicts.
func (s *newtonStep) fall() float64 { return s.fallAt(1) }

// fallAt returns the same for t times the step.
func (s *newtonStep) fallAt(t float64) float64 { return -t*s.slope - t*t*s.curvature/2 }

// precondition returns the updated preconditioner times r, in the free parameters.
func (sys *newtonSystem) precondition(r []float64) ([]float64, error) {
	z, err := sys.pairs.apply(r, func(q, _ []float64) ([]float64, error) {
		z, err := precondition(sys.problem, sys.fixed.zeroed(q))
		return sys.fixed.zeroed(z), err
	})
	return sys.fixed.zeroed(z), err
}

// solve runs preconditioned CG, truncated at negative curvature and at the edge
// of the trust region (Steihaug, SIAM J. Numer. Anal. 20, 1983; Nocedal and
// Wright, Numerical Optimization, 2nd edition, algorithm 7.2).
func (sys *newtonSystem) solve() (newtonStep, error) {
	n := len(sys.gradient)
	s := newtonStep{p: make([]float64, n), hp: make([]float64, n)}
	r := scaled(-1, sys.fixed.zeroed(sys.gradient))
	// With a guide, its curvature measures a residual, and a solve with it gives the next direction.
	measure, direct := sys.precondition, sys.precondition
	if sys.guide != nil {
		sys.guide.system.fixed = sys.fixed
		measure, direct = sys.guide.system.precondition, sys.guide.solve
	}
	d, err := direct(r)
	if err != nil {
		return s, err
	}
	rz := floats.Dot(r, d)
	rz0, fall := rz, 0.0
	pp, pd, dd := 0.0, 0.0, rz // products in the norm of the trust region
	for k := 0; k < sys.maxIterations && rz > 0; k++ {
		hd, err := sys.action(d)
		if err != nil {
			return s, err
		}
		dhd := floats.Dot(d, hd)
		alpha := rz / dhd
		s.indefinite = !(dhd > 0) || !finite(alpha)
		s.unscaled = s.indefinite && k == 0
		if !s.indefinite && len(s.pairs) < sys.keepPairs {
			s.pairs = append(s.pairs, pair{s: d, y: sys.fixed.zeroed(hd), sy: dhd})
		}

		bound := sys.radius * sys.radius
		s.truncated = bound > 0 && (s.indefinite || pp+alpha*(2*pd+alpha*dd) >= bound)
		switch {
		case s.truncated:
			alpha = (math.Sqrt(pd*pd+dd*(bound-pp)) - pd) / dd
		case s.unscaled && dhd < 0:
			alpha = -alpha
		case s.unscaled:
			alpha = 1
		case s.indefinite:
			alpha = 0
		}
		if longest := reachOfCap(s.p, d, sys.maxChange); alpha > longest {
			alpha, s.truncated = longest, true
		}
		floats.AddScaled(s.p, alpha, d)
		floats.AddScaled(s.hp, alpha, hd)
		pp += alpha * (2*pd + alpha*dd)
		s.curvature += alpha * alpha * dhd
		if s.truncated || s.indefinite {
			break
		}

		fall += alpha * rz / 2
		floats.AddScaled(r, -alpha, sys.fixed.zeroed(hd))
		z, err := measure(r)
		if err != nil {
			return s, err
		}
		next := max(0, floats.Dot(r, z))
		reduction := math.Sqrt(next / rz0)
		progress := cgProgress{iterations: k + 1, residual: r, square: next, reduction: reduction, fall: fall}
		if done, err := sys.enough(progress); err != nil {
			return s, err
		} else if done {
			break
		}
		beta := next / rz
		if sys.guide != nil { // it varies, which calls for flexible CG (Notay, SISC 22, 2000)
			if z, err = direct(r); err != nil {
				return s, err
			}
			next, beta = floats.Dot(r, z), -floats.Dot(z, hd)/dhd
		}
		pd, dd = beta*(pd+alpha*dd), next+beta*beta*dd
		floats.AddScaled(z, beta, d)
		d, rz = z, next
	}
	s.slope, s.norm = floats.Dot(sys.gradient, s.p), math.Sqrt(pp)
	return s, nil
}

// reachOfCap returns the largest t for which no entry of p + t·d exceeds limit
// in magnitude. A limit of 0 means none.
func reachOfCap(p, d []float64, limit float64) float64 {
	t := math.Inf(1)
	if limit == 0 {
		return t
	}
	for i, di := range d {
		if di != 0 {
			t = min(t, (math.Copysign(limit, di)-p[i])/di)
		}
	}
	return t
}
