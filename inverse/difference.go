package inverse

import (
	"context"
	"errors"
	"math"

	"github.com/pdefit/pdefit/model"
	"gonum.org/v1/gonum/floats"
)

const (
	// A difference should raise the cost, through curvature alone, by about
	// differenceRise of it: far above round-off, and well within the range where it
	// is quadratic. A rise within a factor of differenceSlack of that will do.
	differenceRise  = 1e-8
	differenceSlack = 1e3
	// maxDifferences limits the lengths that are tried for one action.
	maxDifferences = 6
	// leastDifference is the shortest difference, relative to the parameters that
	// it moves, that keeps a few digits.
	leastDifference = 1e-11
)

// differenceHessian stands in for the Hessian of a model that has only a gradient.
type differenceHessian struct {
	problem     model.Model
	point       model.Point
	m, gradient []float64
	box         box
	evaluations *int64 // counts the solves
}

// action returns Hv by a difference of gradients. The units of the parameters are
// unknown, so it finds the length of the difference from the curvature that it sees.
func (h differenceHessian) action(ctx context.Context, v []float64) (hv []float64, err error) {
	rise := differenceRise * math.Abs(h.point.Cost().Total())
	least := 0.0
	if size := floats.Dot(v, v); size > 0 {
		for i, x := range v {
			least += leastDifference * math.Abs(h.m[i]*x) / size
		}
	} else {
		return make([]float64, len(v)), nil
	}
	// If v is scaled like a Newton step, its curvature is about its slope.
	t := math.Sqrt(2 * rise / math.Abs(floats.Dot(h.gradient, v)))
	if !(t > 0 && finite(t)) {
		t = 1
	}
	for range maxDifferences {
		t = max(t, least)
		hv, err = h.quotient(ctx, t, v)
		if errors.Is(err, model.ErrSolve) {
			t /= differenceSlack
			continue
		} else if err != nil {
			return nil, err
		}
		excess := t * t * math.Abs(floats.Dot(v, hv)) / (2 * rise)
		if !finite(excess) || excess >= 1/differenceSlack && (excess <= differenceSlack || t == least) {
			break
		}
		t /= min(max(math.Sqrt(excess), 1/(differenceSlack*differenceSlack)), differenceSlack*differenceSlack)
	}
	return hv, err
}

// quotient returns the difference quotient of the gradient along v, with the step
// t. Parameters that this would take past a bound are differenced backwards.
func (h differenceHessian) quotient(ctx context.Context, t float64, v []float64) ([]float64, error) {
	forward, backward := scaled(t, v), make([]float64, len(v))
	shrink := 1.0
	for i := range h.box.lower {
		if ahead := h.box.room(i, h.m, forward); ahead < 1 {
			backward[i] = -forward[i]
			behind := h.box.room(i, h.m, backward)
			if shrink = min(shrink, max(ahead, behind)); ahead < behind {
				forward[i] = 0
			} else {
				backward[i] = 0
			}
		}
	}
	hv := make([]float64, len(v))
	for _, part := range []struct {
		step []float64
		sign float64
	}{{forward, 1}, {backward, -1}} {
		if maxAbs(part.step) == 0 {
			continue
		}
		*h.evaluations++
		// No warm start: a solver could accept it unchanged, as the step is small.
		p, err := evaluate(ctx, h.problem, nil, h.box.along(h.m, shrink, part.step))
		if err != nil {
			return nil, err
		}
		g, err := gradient(ctx, p, len(v))
		if release(p); err != nil {
			return nil, err
		}
		floats.AddScaled(hv, part.sign/(shrink*t), along(g, -1, h.gradient))
	}
	return hv, nil
}
