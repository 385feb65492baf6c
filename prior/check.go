package prior

import (
	"fmt"
	"math"
	"math/rand/v2"

	"github.com/pdefit/pdefit/model"
)

var (
	errNoSpace  = fmt.Errorf("%w: the prior's space is nil; make one with fem.NewSpace", model.ErrInput)
	errNoSource = fmt.Errorf("%w: the prior has to draw samples, but its random source is nil", model.ErrInput)
)

func finite(x float64) bool   { return !math.IsNaN(x) && !math.IsInf(x, 0) }
func positive(x float64) bool { return x > 0 && finite(x) }

// checkSizes reports a vector that does not have n entries.
func checkSizes(n int, vectors ...[]float64) error {
	for _, v := range vectors {
		if len(v) != n {
			return fmt.Errorf("%w: a vector has %d entries and the prior %d parameters; was it made for another "+
				"mesh or space?", model.ErrInput, len(v), n)
		}
	}
	return nil
}

// checkDraw checks the arguments of Sample, for a prior of n parameters.
func checkDraw(n int, dst []float64, rng *rand.Rand) error {
	if rng == nil {
		return errNoSource
	}
	return checkSizes(n, dst)
}
