package main

import "testing"

func TestCalibrationImprovesTheForecast(t *testing.T) {
	fit, before, after := calibrate(t.Context())
	if !(after > 0.95 && before < 0.8) {
		t.Errorf("the Dice score goes from %.3f to %.3f", before, after)
	}
	// A fit down to the noise leaves a misfit of ½ for each of the 2×41² data.
	if share := fit.Cost.Misfit / (2 * 41 * 41); !(share > 0.45 && share < 0.55) {
		t.Errorf("the misfit is %.3f a datum, want about 0.5", share)
	}
}
