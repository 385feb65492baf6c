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

// LBFGS minimizes the cost of a model from gradients alone, by the
// limited-memory BFGS method. Its first guess of the inverse Hessian is a
// multiple of the model's preconditioner, so its iteration count does not grow
// with the mesh. The start, the result and the errors are as for [NewtonCG].
func LBFGS(ctx context.Context, problem model.Model, start []float64, settings LBFGSSettings) (Result, error) {
	if err := checkNonNegative([]string{"Memory"}, float64(settings.Memory)); err != nil {
		return Result{}, err
	}
	l := &lbfgs{limit: settings.Memory, descent: descent{
		problem: problem, progress: settings.Progress, patience: 50,
		tolerance: settings.Tolerance, absolute: settings.AbsoluteTolerance,
		maxChange: settings.MaxChange, maxIterations: cmp.Or(settings.MaxIterations, 1000),
	}}
	l.Method = methodLBFGS
	return l.run(ctx, start, settings.Resume, l.step)
}

type lbfgs struct {
	descent
	limit int
	z     []float64 // the preconditioner times the gradient
}

func (l *lbfgs) step(ctx context.Context) (err error) {
	if l.z == nil {
		if l.z, err = precondition(l.problem, l.gradient); err != nil {
			return err
		}
	}
	m, g, z := l.m, l.gradient, l.z
	gz := floats.Dot(g, z)
	if l.Scale == 0 {
		// At most the step to the bottom of a parabola whose least value is 0.
		l.Scale = cmp.Or(min(1, 2*math.Abs(l.last().Cost.Total())/gz), 1)
	}
	p, err := l.pairs.apply(g, func(_, alpha []float64) ([]float64, error) {
		pq := scaled(l.Scale, z)
		for i, a := range alpha {
			floats.AddScaled(pq, -l.Scale*a, l.pairs[i].py)
		}
		return pq, nil
	})
	if err != nil {
		return err
	}
	floats.Scale(-1, p)
	if _, err = l.search(ctx, p, Iteration{}); errors.Is(err, errStalled) && len(l.pairs) > 0 {
		l.pairs = nil
		return l.step(ctx)
	} else if err != nil {
		return err
	}
	if l.z, err = precondition(l.problem, l.gradient); err != nil {
		return err
	}

	next := pair{s: along(l.m, -1, m), y: along(l.gradient, -1, g), py: along(l.z, -1, z)}
	next.sy = floats.Dot(next.s, next.y)
	if scale := next.sy / floats.Dot(next.y, next.py); next.sy > 0 && scale > 0 && finite(scale) {
		l.Scale = scale
		l.pairs = l.pairs.with(memory{next}, cmp.Or(l.limit, defaultPairs(40, 3*len(m))))
	} else {
		// The cost is concave here: forget its curvature and take a longer step.
		l.pairs, l.Scale = nil, 4*math.Abs(floats.Dot(g, next.s))/gz
	}
	return nil
}
