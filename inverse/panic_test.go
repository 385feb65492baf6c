package inverse_test

import (
	"context"
	"testing"

	"github.com/pdefit/pdefit/inverse"
	"github.com/pdefit/pdefit/model"
)

type panicking struct{ model.Model }

func (panicking) At(context.Context, []float64) (model.Point, error) { panic("planted") }

func TestAPanicInTheGuideReachesTheCaller(t *testing.T) {
	defer func() {
		if cause := recover(); cause != "planted" {
			t.Errorf("recovered %v", cause)
		}
	}()
	p := deblur(10, true, 0.5)
	_, _ = inverse.NewtonCG(t.Context(), p, nil, inverse.NewtonSettings{Guide: panicking{p}})
}
