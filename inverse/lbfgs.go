package inverse

import (
	"cmp"
	"context"
	"errors"
	"math"

	"github.com/pdefit/pdefit/model"
	"gonum.org/v1/gonum/floats"
)

// LBFGSSettings controls [LBFGS]. The zero value suits most problems.
type LBFGSSettings struct {
	// Tolerance, AbsoluteTolerance and MaxChange are as in [NewtonSettings].
	Tolerance, AbsoluteTolerance, MaxChange float64
	// Lower and Upper are as in [NewtonSettings].
	Lower, Upper []float64
	// MaxIterations limits the steps. The default is 1000.
	MaxIterations int
	// Memory is the number of steps remembered, at three vectors each. The
	// default is 40, or as many as fit in 256 MiB.
	Memory int
	// Progress is as in [NewtonSettings].
	Progress func(Iteration) error
	// Resume carries on from a checkpoint that LBFGS made.
	Resume *Checkpoint
}

// LBFGS minimizes the cost of a model from gradients alone, by the limited-memory
// BFGS method (Nocedal and Wright, Numerical Optimization, 2nd edition, algorithm
// 7.5). Its first guess of the inverse Hessian is a multiple of the model's
// preconditioner, so its iteration count does not grow with the mesh. With bounds
// it is a two-metric projection method (Gafni and Bertsekas, SIAM J. Control Optim.
// 22, 1984).
//
// The start, the stopping rule, the result and the errors are as for [NewtonCG].
// Where the rule needs a Hessian action, a difference of gradients stands in.
func LBFGS(ctx context.Context, problem model.Model, start []float64, settings LBFGSSettings) (Result, error) {
	if err := checkNonNegative([]string{"Memory"}, float64(settings.Memory)); err != nil {
		return Result{}, err
	}
	return newLBFGS(problem, settings).run(ctx, start, settings.Resume)
}

const (
	// lbfgsPatience is the number of steps at round-off after which L-BFGS gives up.
	// Its gradient does not fall with every step.
	lbfgsPatience = 50
	// concaveGrowth lengthens the next step where the cost is concave.
	concaveGrowth = 4
)

type lbfgs struct {
	descent
	limit int
	z     []float64 // the preconditioner times the gradient
}

func newLBFGS(problem model.Model, settings LBFGSSettings) *lbfgs {
	l := &lbfgs{limit: settings.Memory, descent: descent{
		problem: problem, progress: settings.Progress, patience: lbfgsPatience,
		tolerance: settings.Tolerance, absolute: settings.AbsoluteTolerance,
		lower: settings.Lower, upper: settings.Upper,
		maxChange: settings.MaxChange, maxIterations: cmp.Or(settings.MaxIterations, 1000),
	}}
	l.Method, l.step = methodLBFGS, l.takeStep
	l.curvature = func(ctx context.Context, v []float64) ([]float64, error) {
		return differenceHessian{l.problem, l.point, l.m, l.gradient, l.box, &l.Evaluations}.action(ctx, v)
	}
	return l
}

// direction returns the quasi-Newton step of a fit without bounds. The pairs hold
// all that it needs of the preconditioner.
func (l *lbfgs) direction() ([]float64, error) {
	return l.pairs.apply(scaled(-1, l.gradient), func(_, alpha []float64) ([]float64, error) {
		pq := scaled(-l.Scale, l.z)
		for i, a := range alpha {
			floats.AddScaled(pq, -l.Scale*a, l.pairs[i].py)
		}
		return pq, nil
	})
}

// directionWithin returns the quasi-Newton step in the free parameters. It fixes
// those on a bound that the step would take past it.
func (l *lbfgs) directionWithin(fixed activeSet) (p []float64, err error) {
	for range maxFaces {
		pairs := l.pairs.restricted(fixed)
		p, err = pairs.apply(scaled(-1, fixed.zeroed(l.gradient)), func(q, _ []float64) ([]float64, error) {
			z, err := precondition(l.metric, q)
			return scaled(l.Scale, fixed.zeroed(z)), err
		})
		if err != nil {
			return nil, err
		}
		var grew bool
		if fixed, grew = l.box.blocked(l.m, p, fixed); !grew {
			break
		}
	}
	return fixed.zeroed(p), nil
}

func (l *lbfgs) takeStep(ctx context.Context) (err error) {
	m, g := l.m, l.gradient
	fixed := l.box.active(m, g)
	if l.z == nil {
		if l.z, err = precondition(l.metric, fixed.zeroed(g)); err != nil {
			return err
		}
	}
	z := l.z
	gz := floats.Dot(fixed.zeroed(g), z)
	if l.Scale == 0 {
		// At most the step to the bottom of a parabola whose least value is 0.
		l.Scale = cmp.Or(min(1, 2*math.Abs(l.last().Cost.Total())/gz), 1)
	}
	var p []float64
	if l.box.bounded() {
		p, err = l.directionWithin(fixed)
	} else {
		p, err = l.direction()
	}
	if err != nil {
		return err
	}
	fall := -floats.Dot(g, p) / 2
	if l.probed != nil && !l.probed.unscaled && l.probed.fall() > fall {
		p = l.probed.p // the memory has missed what the stopping rule found
	}
	if len(l.pairs) == 0 {
		fall = 0 // without curvature it is only a guess
	}
	if err := l.checkStart(ctx, fall); err != nil {
		return err
	}
	if _, err = l.search(ctx, p, Iteration{}); errors.Is(err, errStalled) && len(l.pairs) > 0 {
		l.pairs = nil
		return l.takeStep(ctx)
	} else if err != nil {
		return err
	}
	return l.remember(along(l.m, -1, m), g, gz, fixed)
}

// remember updates the memory and the scale after the step s. The gradient before
// it was g, of squared norm gz in the parameters that were not fixed.
func (l *lbfgs) remember(s, g []float64, gz float64, fixed activeSet) (err error) {
	z, next := l.z, pair{s: s, y: along(l.gradient, -1, g)}
	y := fixed.zeroed(next.y)
	if l.box.bounded() {
		l.z = nil
		next.py, err = precondition(l.metric, y)
	} else if l.z, err = precondition(l.metric, l.gradient); err == nil {
		next.py = along(l.z, -1, z)
	}
	if err != nil {
		return err
	}
	next.sy = floats.Dot(next.s, next.y)
	if scale := next.sy / floats.Dot(y, next.py); next.sy > 0 && scale > 0 && finite(scale) {
		l.Scale = scale
		l.pairs = l.pairs.with(memory{next}, cmp.Or(l.limit, defaultPairs(40, 3*len(s))))
	} else {
		// The cost is concave here: forget its curvature and take a longer step.
		l.pairs, l.Scale = nil, concaveGrowth*math.Abs(floats.Dot(g, s))/gz
	}
	return nil
}
