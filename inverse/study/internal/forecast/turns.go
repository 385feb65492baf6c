package forecast

import (
	"context"

	"github.com/pdefit/pdefit/model"
)

// inTurns is a model of which only so many evaluations run at once, for the sake of memory.
// Each finds the gradient too, and keeps nothing else.
type inTurns struct {
	model.Model
	running chan struct{}
}

func (t inTurns) At(ctx context.Context, m []float64) (model.Point, error) {
	t.running <- struct{}{}
	defer func() { <-t.running }()
	point, err := t.Model.At(ctx, m)
	if err != nil {
		return nil, err
	}
	defer point.(model.Releaser).Release()
	done := evaluated{point.Cost(), make([]float64, len(m))}
	return done, point.Gradient(ctx, done.gradient)
}

type evaluated struct {
	cost     model.Cost
	gradient []float64
}

func (e evaluated) Cost() model.Cost { return e.cost }

func (e evaluated) Gradient(_ context.Context, dst []float64) error {
	copy(dst, e.gradient)
	return nil
}
