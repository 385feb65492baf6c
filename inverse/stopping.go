package inverse

import (
	"cmp"
	"context"
	"errors"
	"math"

	"github.com/pdefit/pdefit/model"
	"gonum.org/v1/gonum/floats"
)

// A small gradient, relative to the first, does not show that a minimum is near:
// the first may be huge. So the stopping rule also tests the fall in cost that a
// Newton step predicts, ½gᵀH⁻¹g, which is half the squared Newton decrement (Boyd
// and Vandenberghe, Convex Optimization, section 9.5.1). It does not depend on the
// units of the parameters, and for a posterior it is half the squared distance to
// the minimum in standard deviations.

const (
	defaultTolerance = 1e-6
	// largeCost caps the cost to which the predicted fall is compared. The cost at
	// the minimum grows with the number of data, but a fall of ½ always means one
	// standard deviation. At the default tolerance this leaves at most 0.05 of one.
	largeCost = 1000
	// unresolved is the share of a cost that summing it in float64 cannot resolve.
	unresolved = 1e-14
	// negligibleChange is the relative size of a step that is lost in the errors of
	// solves that are accurate to about 1e-10.
	negligibleChange = 1e-8

	// The estimate of the fall ends after maxProbeIterations of CG, or when its
	// residual has fallen by probeReduction, if no bound has settled it before.
	maxProbeIterations = 50
	probeReduction     = 1e-9
	// preconditionerDoubt is the factor by which the preconditioner of a prior that
	// is not Gaussian, such as total variation, may understate its inverse Hessian.
	preconditionerDoubt = 1e3
)

// errAtMinimum is how a step reports that none is needed.
var errAtMinimum = errors.New("the iterate is a minimum")

func (d *descent) relativeTolerance() float64 { return cmp.Or(d.tolerance, defaultTolerance) }

// target returns the gradient norm that the tolerances ask for.
func (d *descent) target() float64 {
	return max(d.relativeTolerance()*d.history[0].GradientNorm, d.absolute)
}

func (d *descent) gradientIsSmall() bool { return d.last().GradientNorm <= d.target() }

// allowedFall returns the predicted fall that counts as none, at a tolerance.
func (d *descent) allowedFall(tolerance float64) float64 {
	now, first := math.Abs(d.last().Cost.Total()), math.Abs(d.history[0].Cost.Total())
	// The last term ends a fit whose least cost is 0.
	return tolerance*min(now, largeCost) + unresolved*now + tolerance*tolerance*min(first, 1)
}

// fallSoFar returns by how much the cost has fallen since the start.
func (d *descent) fallSoFar() float64 { return d.history[0].Cost.Total() - d.last().Cost.Total() }

// converged applies the stopping rule. If the gradient is small but a minimum is
// not near, it leaves the step that shows this in d.probed.
func (d *descent) converged(ctx context.Context) (bool, error) {
	d.probed = nil
	if d.last().GradientNorm <= d.absolute {
		return true, nil
	}
	if small := d.gradientIsSmall(); !small || d.rough {
		return small, nil
	}
	step, near, err := d.probe(ctx, d.allowedFall(d.relativeTolerance()))
	d.probed = &step
	return near, err
}

// checkStart returns errAtMinimum if the fit began at a minimum, where the gradient
// need not, and perhaps cannot, fall any further. A loose Tolerance does not widen
// this test. The caller gives a fall that it knows to be within reach, or 0.
func (d *descent) checkStart(ctx context.Context, known float64) error {
	allowed := d.allowedFall(min(d.relativeTolerance(), defaultTolerance)) - max(0, d.fallSoFar())
	if known >= allowed || d.rough || d.probed != nil {
		return nil
	}
	_, near, err := d.probe(ctx, allowed)
	if err == nil && near {
		return errAtMinimum
	}
	return err
}

// limitedByRoundOff tells whether a fit that can make no more progress is as near
// to a minimum as the accuracy of the model can show.
func (d *descent) limitedByRoundOff(ctx context.Context) (bool, error) {
	allowed := d.noise()
	if bound := newFallBound(d.metric); bound.gaussian != nil {
		// The cost is a log density, so its scale is known even if its least value is 0.
		allowed = max(allowed, defaultTolerance*defaultTolerance)
	}
	step, near, err := d.probe(ctx, allowed)
	if err != nil {
		return false, err
	}
	if !near && !step.indefinite && maxAbs(step.p) <= negligibleChange*maxAbs(d.m) {
		// The cost is round-off itself, as with data free of noise. See if it all is.
		allowed = 100 * step.fall()
		if _, near, err = d.probe(ctx, allowed); err != nil {
			return false, err
		}
	}
	startedThere := d.fallSoFar() <= allowed+d.allowedFall(d.relativeTolerance())
	return near && (d.gradientIsSmall() || startedThere), nil
}

// probe tells whether a Newton step predicts a fall of at most allowed. The fall
// that CG has found is a lower bound, and fallBound limits the rest, so it stops as
// soon as either settles the matter: often before the first Hessian action.
func (d *descent) probe(ctx context.Context, allowed float64) (step newtonStep, near bool, err error) {
	bound := newFallBound(d.metric)
	sys := newtonSystem{
		problem: d.metric, gradient: d.gradient, pairs: d.pairs, fixed: d.box.active(d.m, d.gradient),
		maxIterations: maxProbeIterations,
		action:        func(v []float64) ([]float64, error) { return d.curvature(ctx, v) },
	}
	if rest, err := bound.of(sys.fixed.zeroed(d.gradient)); err != nil || rest <= allowed {
		return step, err == nil, err
	}
	settled := false
	sys.enough = func(p cgProgress) (bool, error) {
		if p.fall > allowed {
			return true, nil
		}
		rest, err := bound.of(p.residual)
		settled = p.fall+rest <= allowed
		return settled || p.reduction <= probeReduction, err
	}
	for {
		if step, err = sys.solve(); err != nil {
			return step, false, err
		}
		if step.fall() > allowed || step.unscaled {
			return step, false, nil
		}
		switch {
		case !settled && len(sys.pairs) > 0:
			// Curvature that was met far away can hide a direction from CG.
			sys.pairs = nil
		case d.unfix(sys.fixed, along(d.gradient, 1, step.hp)):
			settled = false
		default:
			return step, true, nil
		}
	}
}

// unfix frees the fixed parameters that the gradient g no longer presses against
// their bounds, and tells whether there were any.
func (d *descent) unfix(fixed activeSet, g []float64) (freed bool) {
	for i, still := range d.box.active(d.m, g) {
		if fixed[i] && !still {
			fixed[i], freed = false, true
		}
	}
	return freed
}

// fallBound bounds ½rᵀH⁻¹r by ½rᵀR⁻¹r, as the Gauss-Newton Hessian H is at least
// the prior's, R.
type fallBound struct {
	gaussian model.Gaussian // the prior, if it has a covariance
	metric   model.Metric   // the prior, if it has a preconditioner
}

func newFallBound(problem model.Model) *fallBound {
	b := new(fallBound)
	if bayesian, ok := problem.(model.Bayesian); ok {
		b.gaussian, _ = bayesian.Prior().(model.Gaussian)
		b.metric, _ = bayesian.Prior().(model.Metric)
	}
	return b
}

// of returns the bound for the residual r, or +Inf if the model gives none.
func (b *fallBound) of(r []float64) (float64, error) {
	z := make([]float64, len(r))
	if b.gaussian != nil {
		if err := b.gaussian.Covariance(z, r); !errors.Is(err, model.ErrImproper) {
			return floats.Dot(r, z) / 2, err
		}
		b.gaussian = nil
	}
	if b.metric == nil {
		return math.Inf(1), nil
	}
	err := b.metric.Precondition(z, r)
	return preconditionerDoubt * floats.Dot(r, z) / 2, err
}
