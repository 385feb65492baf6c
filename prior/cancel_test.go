package prior_test

import (
	"context"
	"errors"
	"math/rand/v2"
	"slices"
	"sync/atomic"
	"testing"

	"github.com/pdefit/pdefit/fem"
	"github.com/pdefit/pdefit/internal/testhelp/checktest"
	"github.com/pdefit/pdefit/model"
	"github.com/pdefit/pdefit/prior"
)

// countdown is a context that is cancelled once it has been asked a few times.
type countdown struct {
	context.Context
	left atomic.Int64
}

func (c *countdown) Err() error {
	if c.left.Add(-1) < 0 {
		return context.Canceled
	}
	return nil
}

func TestCancellingStopsASolveUnderWay(t *testing.T) {
	space := box(fem.P1, 64, 64)
	field := must(prior.Laplacian(space, prior.Settings{Gamma: 1, Delta: 1}))
	check(t, field.UseIteration())
	problem := denoising(space, field, model.Observation{Data: field.Mean()})
	g, dst := checktest.Vector(1, space.NumNodes(), 1), field.Mean()
	for name, run := range map[string]func(ctx context.Context) error{
		"covariance": func(ctx context.Context) error { return model.WithContext(ctx, field).Covariance(dst, g) },
		"sample of a product": func(ctx context.Context) error {
			return model.WithContext(ctx, prior.Product(field)).Sample(dst, rand.New(rand.NewPCG(1, 2)))
		},
		"preconditioner of a model": func(ctx context.Context) error {
			return model.WithContext(ctx, problem).(model.Metric).Precondition(dst, g)
		},
		"variance": func(ctx context.Context) error {
			_, err := field.Variance(ctx, rand.New(rand.NewPCG(1, 2)))
			return err
		},
	} {
		ctx := &countdown{Context: t.Context()}
		ctx.left.Store(2)
		if err := run(ctx); !errors.Is(err, context.Canceled) || errors.Is(err, model.ErrSolve) {
			t.Errorf("%s: got %v", name, err)
		}
	}
	check(t, field.Covariance(dst, g)) // the prior itself is not tied
}

// doubled replaces a method of the prior that it embeds.
type doubled struct{ *prior.Field }

func (d doubled) Cost(m []float64) (float64, error) {
	cost, err := d.Field.Cost(m)
	return 2 * cost, err
}

func TestAContextKeepsTheMethodsOfAnEmbeddingType(t *testing.T) {
	var p model.Prior = doubled{must(prior.Laplacian(box(fem.P1, 1), prior.Settings{Gamma: 1}))}
	if cost := must(model.WithContext(t.Context(), p).Cost([]float64{0, 1})); cost != 1 {
		t.Errorf("the cost is %v, want 1", cost)
	}
}

func TestAnImproperPriorSolvesNothing(t *testing.T) {
	field, dst := must(prior.Laplacian(box(fem.P1, 1), prior.Settings{Gamma: 1})), []float64{7, 7}
	err := field.Covariance(dst, []float64{1, 2})
	if !errors.Is(err, model.ErrImproper) || !slices.Equal(dst, []float64{7, 7}) {
		t.Errorf("got %v, with the result %v", err, dst)
	}
}
