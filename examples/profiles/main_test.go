package main

import (
	"math"
	"path/filepath"
	"testing"
)

func TestTheCheckedStepFindsTheTruthAndTheFirstDoesNot(t *testing.T) {
	estimates := run(t.Context(), filepath.Join(t.TempDir(), "profiles.png"))
	// miss returns the larger error of the two numbers, in their own deviations.
	miss := func(e estimate) float64 {
		return max(math.Abs(e.logs[0]-math.Log(trueD))/e.stds[0], math.Abs(e.logs[1]-math.Log(trueR))/e.stds[1])
	}
	first, last := estimates[0], estimates[len(estimates)-1]
	if first.check.Passed || !(miss(first) > 3) {
		t.Errorf("one step a gap misses by %.1f deviations, want over 3; the check says: %v", miss(first), first.check)
	}
	if !(miss(last) < 2.5 && last.stds[0] < 0.03 && last.stds[1] < 0.01) {
		t.Errorf("the step %v misses by %.1f deviations of %v", last.step, miss(last), last.stds)
	}
}
