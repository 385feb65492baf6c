package inverse

import (
	"cmp"
	"context"
	"errors"
	"math"
	"slices"

	"github.com/pdefit/pdefit/model"
)

// NewtonSettings controls [NewtonCG]. The zero value suits most problems.
type NewtonSettings struct {
	// Tolerance is the factor by which the gradient norm must fall. The fall in
	// cost that a Newton step predicts must also be at most Tolerance times the
	// cost, or times 1000 if that is less. The default is 1e-6.
	Tolerance float64
	// AbsoluteTolerance is a gradient norm that is small enough in any case.
	AbsoluteTolerance float64
	// MaxIterations limits the Newton steps, those before a checkpoint included.
	// The default is 100.
	MaxIterations int
	// MaxCGIterations limits the CG iterations of one step. The default is 200.
	MaxCGIterations int
	// GaussNewtonSteps is the number of Gauss-Newton steps before the first full
	// Newton step; a negative number means none. By default they last while the
	// cost falls quickly. One also follows any full step that meets negative
	// curvature or has to be shortened.
	GaussNewtonSteps int
	// TrustRegion confines CG to a region that adapts to how well the quadratic
	// model predicts the cost. The default is an Armijo line search.
	TrustRegion bool
	// MaxChange caps the change of any one parameter in one step. Values of 1 to
	// 3 suit logarithms. By default the only cap is eight times the largest
	// change so far.
	MaxChange float64
	// Lower and Upper bound the parameters. Each is nil, or has an entry for every
	// parameter, which may be infinite. Equal bounds fix a parameter. The start is
	// moved to the nearest point within the bounds, and the model is never
	// evaluated outside them.
	Lower, Upper []float64
	// Recycle is the number of earlier CG directions that update the
	// preconditioner; a negative number means none. Each takes two vectors, and
	// as many again while CG runs. The default is 256, or as many as fit in 256 MiB.
	Recycle int
	// Guide, if not nil, is a cheaper model of the same parameters, such as one
	// with a coarser state. The first step goes to its minimum, if that lowers the
	// cost. Its Hessian then preconditions CG, for as long as that needs few
	// iterations, and without a TrustRegion. Its work is not counted. By default, a
	// large P2 solver of package tumor, or one of scalars in time from package weak,
	// is guided by its lumped P1 version.
	Guide model.Model
	// Progress is called at the start and after each step. An error from it ends
	// the run, and is returned with the best iterate.
	Progress func(Iteration) error
	// Resume carries on from a checkpoint, in place of the starting point. With
	// the same model and settings, the run follows the unbroken one to within the
	// tolerances of the model's solvers.
	Resume *Checkpoint
}

// NewtonCG minimizes the cost of a model by the inexact Newton method. CG,
// preconditioned by the model's [model.Metric], solves for each step to a
// tolerance that tightens as the gradient falls (Eisenstat and Walker, SIAM J. Sci.
// Comput. 17, 1996). It stops early at negative curvature, and at the cap on a
// change. A failed solve is a rejected step.
//
// A nil error means that the result is near a local minimum, however far off the
// start was: see [NewtonSettings.Tolerance]. A start that is already a minimum is
// returned at once.
//
// A nil start means the prior's mean, or zeros if the model has no prior. Once
// the start has been evaluated, the best iterate is returned with any error:
// [ErrNotConverged], the context's, or that of the Progress callback.
func NewtonCG(ctx context.Context, problem model.Model, start []float64, settings NewtonSettings) (Result, error) {
	if err := checkNonNegative([]string{"MaxCGIterations"}, float64(settings.MaxCGIterations)); err != nil {
		return Result{}, err
	}
	unasked := false
	if own, ok := problem.(guided); ok && settings.Guide == nil {
		settings.Guide, unasked = own.Guide(), true
	}
	n := newNewton(problem, settings)
	n.unasked = unasked
	if settings.Guide != nil && (settings.Resume == nil || len(settings.Resume.state.history) == 1) {
		stop := n.startGuide(ctx, start)
		defer stop()
	}
	defer func() { release(n.guidePoint) }()
	return n.run(ctx, start, settings.Resume)
}

const (
	// newtonPatience is the number of steps at round-off after which Newton's method,
	// which should gain digits with each, gives up.
	newtonPatience = 5
	// loosestForcing is the least reduction that CG must achieve.
	loosestForcing = 0.5
	// farStart is the ratio of an earlier cost to the present one above which the
	// earlier gradient says nothing of how near the minimum is.
	farStart = 1e3
	// Gauss-Newton steps give way to full ones when a step gains less than this
	// share of the cost: the residual, which they neglect, then no longer shrinks.
	slowFall = 0.05
)

type newton struct {
	descent
	settings NewtonSettings
	guided   func() guidance // waits for the fit of the guide; nil without one
	unasked  bool            // the guide is the model's own, and no fault of it ends the run
	// guidePoint is the guide at the iterate that made the history guideStep long.
	guidePoint model.Point
	guideStep  int
}

func newNewton(problem model.Model, settings NewtonSettings) *newton {
	n := &newton{settings: settings, descent: descent{
		problem: problem, progress: settings.Progress, patience: newtonPatience,
		tolerance: settings.Tolerance, absolute: settings.AbsoluteTolerance,
		lower: settings.Lower, upper: settings.Upper,
		maxChange: settings.MaxChange, maxIterations: cmp.Or(settings.MaxIterations, 100),
	}}
	n.Method, n.Full = methodNewton, settings.GaussNewtonSteps < 0
	n.step = n.takeStep
	n.curvature = func(ctx context.Context, v []float64) ([]float64, error) {
		return n.hessian(ctx, v, model.GaussNewton)
	}
	return n
}

func (n *newton) hessian(ctx context.Context, v []float64, kind model.Curvature) ([]float64, error) {
	hv, err := hessian(ctx, n.point, v, kind)
	if err == nil {
		n.HessianActions++
	}
	return hv, err
}

func (n *newton) pairLimit() int {
	return max(0, cmp.Or(n.settings.Recycle, defaultPairs(256, 2*len(n.m))))
}

// forcing returns the factor by which CG must lower its residual: the root of that
// by which the gradient has fallen (Nocedal and Wright, algorithm 7.1). With a guide, CG
// gains digits more cheaply than steps do, and the factor is that itself (their theorem 7.2).
func (n *newton) forcing(guided bool) float64 {
	now := n.last()
	first := slices.IndexFunc(n.history, func(it Iteration) bool {
		return math.Abs(it.Cost.Total()) <= farStart*math.Abs(now.Cost.Total())
	})
	eta := min(loosestForcing, math.Sqrt(now.GradientNorm/n.history[first].GradientNorm))
	if guided {
		eta *= eta
	}
	const nearTarget, margin = 5, 0.05 // multiples of the target
	if eta*now.GradientNorm < nearTarget*n.target() && !n.gradientIsSmall() {
		// A little more CG is cheaper than another Newton step. It will stop
		// earlier, when meetsTarget says so.
		return min(eta, margin*n.target()/now.GradientNorm)
	}
	return eta
}

// meetsTarget tells whether the residual of CG, which predicts the next gradient,
// is safely below the target. The reduction that CG has achieved in its own norm
// saves measuring it when there is no hope.
func (n *newton) meetsTarget(p cgProgress) (bool, error) {
	if p.reduction*n.last().GradientNorm > 2*n.target() {
		return false, nil
	}
	norm, err := dualNorm(n.metric, p.residual)
	return norm <= n.target()/2, err
}

// direction solves the Newton equation as accurately as this step needs.
func (n *newton) direction(ctx context.Context) (newtonStep, error) {
	kind := model.GaussNewton
	if n.Full {
		kind = model.Full
	}
	guide, err := n.newGuideSolver(ctx, kind)
	if err != nil {
		return newtonStep{}, err
	}
	eta := n.forcing(guide != nil)
	sys := newtonSystem{
		problem: n.metric, gradient: n.gradient, pairs: n.pairs, fixed: n.box.active(n.m, n.gradient),
		guide: guide, radius: n.Radius, maxChange: n.changeLimit(),
		maxIterations: cmp.Or(n.settings.MaxCGIterations, 200), keepPairs: n.pairLimit(),
		action: func(v []float64) ([]float64, error) { return n.hessian(ctx, v, kind) },
	}
	sys.enough = func(p cgProgress) (bool, error) {
		if n.probed != nil {
			// The gradient has met its target, yet the cost is known to fall further.
			return p.reduction <= eta && p.fall > n.probed.fall()/2 || p.reduction <= probeReduction, nil
		}
		if p.reduction <= eta {
			return true, nil
		}
		return n.meetsTarget(p)
	}
	if guide != nil {
		sys.maxIterations = min(sys.maxIterations, maxGuidedActions)
	}
	s, err := sys.solveWithin(n.box, n.m)
	if guide != nil && len(s.pairs) < maxGuidedActions {
		s.pairs = guide.found
	}
	if err == nil && n.probed != nil && !n.probed.unscaled && !s.truncated && s.fall() < n.probed.fall()/2 {
		return *n.probed, nil // CG has missed what the stopping rule found
	}
	return s, err
}

func (n *newton) takeStep(ctx context.Context) error {
	if n.guided != nil && len(n.history) == 1 {
		if err := n.follow(ctx); !errors.Is(err, errStalled) && !errors.Is(err, model.ErrSolve) {
			return err
		}
	}
	before := n.HessianActions
	for {
		s, err := n.direction(ctx)
		if err == nil && n.Full && s.unscaled && n.Radius == 0 {
			// Nothing gives this direction a length; Gauss-Newton will.
			n.Full = false
			continue
		}
		if err == nil {
			err = n.checkStart(ctx, s.fall())
		}
		var taken move
		if err == nil {
			record := Iteration{CGIterations: int(n.HessianActions - before), GaussNewton: !n.Full}
			taken, err = n.search(ctx, s.p, record)
		}
		if err == nil {
			n.adapt(s, taken)
			return nil
		}
		retry := errors.Is(err, errStalled) || errors.Is(err, model.ErrSolve)
		if !retry || !n.Full && len(n.pairs) == 0 {
			return err
		}
		n.Full, n.pairs, n.Radius = false, nil, 0
	}
}

// adapt prepares the preconditioner, the radius and the Hessian of the next step.
func (n *newton) adapt(s newtonStep, taken move) {
	if n.settings.TrustRegion && s.norm > 0 {
		n.adaptRadius(s, taken)
	}
	switch {
	case n.curvatureChanged(s, taken):
		if len(n.pairs) > 0 {
			n.Radius = 0 // it was measured in their norm
		}
		n.pairs = nil
	case s.indefinite || len(s.pairs) == 0:
		// Directions next to negative curvature would blow up the preconditioner.
	default:
		n.pairs = n.pairs.with(s.pairs, n.pairLimit())
		if n.Radius > 0 && s.curvature > 0 {
			// The updated preconditioner measures this step by the Hessian.
			n.Radius *= math.Sqrt(s.curvature) / s.norm
		}
	}

	it, steps := n.last(), n.settings.GaussNewtonSteps
	switch {
	case n.Full:
		n.Full = !s.indefinite && taken.length == 1 && !taken.limited
	case steps != 0:
		n.Full = it.Number >= steps
	default:
		slow := taken.decrease <= slowFall*min(math.Abs(it.Cost.Total()), n.fallSoFar())
		n.Full = slow && !taken.limited
	}
}

// curvatureChanged tells whether the step went too far for the curvature behind it
// to be recycled. Far from a minimum, CG with the prior alone as its preconditioner
// takes smooth steps first, and so regularizes them (Hanke, Numer. Funct. Anal.
// Optim. 18, 1997). Stale curvature makes them rough, and the fit then crawls.
func (n *newton) curvatureChanged(s newtonStep, taken move) bool {
	if taken.limited || taken.length < 1 {
		return true
	}
	const quadratic = 1e-3 // the error of a prediction that shows no change in the Hessian
	left := math.Abs(n.last().Cost.Total())
	return taken.decrease > left && math.Abs(taken.decrease-s.fall()) > quadratic*left
}

// adaptRadius compares the decrease with that predicted (Nocedal and Wright,
// algorithm 4.1).
func (n *newton) adaptRadius(s newtonStep, taken move) {
	const poor, good, growth = 0.25, 0.75, 3
	t := taken.length
	ratio := taken.decrease / s.fallAt(t)
	switch {
	case ratio < poor:
		n.Radius = t * s.norm / 2
	case t < 1 && !taken.limited:
		n.Radius = t * s.norm
	case ratio > good:
		n.Radius = max(n.Radius, growth*t*s.norm)
	default:
		n.Radius = max(n.Radius, t*s.norm)
	}
}
