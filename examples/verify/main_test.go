package main

import (
	"math"
	"path/filepath"
	"testing"

	"github.com/pdefit/pdefit/fem/draw"
	"github.com/pdefit/pdefit/inverse"
)

func TestBothErrorsFallWithSlopeOne(t *testing.T) {
	gradient, hessian := verify(t.Context())
	for name, c := range map[string]inverse.Check{"gradient": gradient, "Hessian": hessian} {
		if !c.Passed || c.Decades < 4 || math.Abs(c.Slope-1) > 0.05 {
			t.Errorf("%s:\n%v", name, c)
		}
		check(draw.Save(filepath.Join(t.TempDir(), "verify.png"), chart(name, c)))
	}
}
