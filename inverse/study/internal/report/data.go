// Package report writes the results of a study as one HTML page, which holds its
// own pictures and needs neither scripts nor a network.
//
// Lengths are in mm and times in days. A volume is an area, in mm², if the grid is
// one voxel thick. A part of [Data] that is left empty is left out of the page, and
// a number that is NaN is shown as a dash.
package report

import (
	"errors"
	"fmt"
	"math"
)

// The page pictures this many days at most, spread evenly, or half as many for
// each of several lesions; its table lists all.
// Slices are thinned to at most maxPixels along a side.
const (
	maxPictured = 12
	maxPixels   = 200
)

// Data is all that a report shows. Every text in it is shown as plain text.
// An image is nil, or has a value for each voxel of Grid, first index fastest.
type Data struct {
	Title, Subtitle string
	Warnings        []string
	// Figures join the headline figures that the report derives from the rest.
	Figures []Figure

	Grid Grid
	// Domain marks the voxels that the model covers. Nil means all.
	Domain []bool
	// Threshold is the u above which a voxel is tumor. Zero means 0.5.
	Threshold float64
	// Outlines are those that the scans define, such as a core and a whole lesion.
	// The first is the one of each Day's Volume and Dice. Without any, there is
	// one at Threshold.
	Outlines []Outline
	// Anatomy is an image in any units, shown in gray behind the outlines.
	Anatomy []float32
	// Days are in order of time; the first is the start of the model.
	Days []Day
	// Diffusivity is in mm²/day and Growth in 1/day.
	Diffusivity, Growth []float32
	// Curve is the model's volume at many times. If empty, the Days are joined.
	Curve  Curve
	Events []Event
	// Equation is the model's, for captions. Empty means logistic growth and diffusion.
	Equation string
	// Restarted says that forecasts start from the last fitted scan, blended with the
	// model, and not from the first.
	Restarted bool
	// ProbabilityWidened says that each Day's Probability allows for model error.
	ProbabilityWidened bool
	// Backtests set the model's forecasts of fitted scans beside those of simple rules.
	Backtests []Backtest
	// Verdict sums up the Backtests. Empty means that of the function [Verdict].
	Verdict string

	// Iterations starts with the initial guess.
	Iterations []Iteration
	Converged  bool
	// Settings is a JSON object, shown as a table.
	Settings []byte

	// Eigenvalues are those of the Laplace approximation, largest first.
	Eigenvalues []float64
	// The posterior standard deviations of log D and log G.
	LogDiffusivityStd, LogGrowthStd []float32
	Tissues                         []Tissue
	Sensitivities                   []Sensitivity
	// Parameters are the unknowns that are numbers. They follow any Sensitivities.
	Parameters []Parameter
	Comparison []Fit
	// Scenarios are shown side by side. To compare them with the study's own
	// treatment, list that as one of them.
	Scenarios []Scenario
}

// Figure is a headline figure, such as {"Run time", "2.1 s", "on 2 cores"}.
type Figure struct{ Label, Value, Note string }

// Grid is a box of voxels. It is 2D if an entry of Shape is 1.
type Grid struct {
	Shape   [3]int
	Spacing [3]float64
	// Axes[a] is the direction in which index a grows, in world coordinates that
	// point right, anterior and superior. Its length does not matter. Pictures are
	// flipped and turned to the nearest world axes; all zero means x, y and z.
	Axes [3][3]float64
}

// Role says what a day is used for.
type Role int

// The roles of a day.
const (
	Fitted Role = iota
	Holdout
	Forecast // has no scan
)

// Day is the result on the day of a scan or of a forecast.
type Day struct {
	Day  float64
	Date string // may be empty
	Role Role
	// Scan and Model are images of u, and Probability is that of tumor. A Scan is
	// drawn outside the domain too. A day without a Model is not pictured.
	Scan, Model, Probability []float32
	Volume                   float64
	// These three are ignored on a Forecast day.
	ObservedVolume, Dice, NoGrowthDice float64
	// The 90% intervals of Volume: the posterior's, and that widened for model error.
	Plain, Widened *Interval
	// Scores is empty, or has an entry for each of the Outlines.
	Scores []Score
}

// Outline is the edge of the part of a scan or a model in which u is above Level.
type Outline struct {
	Name  string
	Level float64
}

// Score compares model and scan within one outline. On a Forecast day, only
// Volume counts.
type Score struct{ Dice, NoGrowthDice, Volume, ObservedVolume float64 }

// Backtest is a forecast of the scan of Day from the scans up to the day From.
type Backtest struct {
	From, Day      float64
	ObservedVolume float64
	// NoChange repeats the last scan. SteadyFront moves its outline at a steady rate.
	Model, NoChange, SteadyFront Trial
}

// Trial is the outcome of one method in a backtest. What it lacks is NaN.
type Trial struct{ Dice, Volume float64 }

// Interval runs from the 5% quantile to the 95% quantile.
type Interval struct{ Lo, Hi float64 }

// Curve is a volume against time. Days never decrease; a day given twice is a jump.
type Curve struct{ Days, Volumes []float64 }

// EventKind is a kind of treatment.
type EventKind int

// The kinds of treatment.
const (
	Radiotherapy EventKind = iota
	Chemotherapy
	Resection
)

// Event is a treatment on one day.
type Event struct {
	Day  float64
	Kind EventKind
}

// Iteration is the state of the fit after a Newton step.
type Iteration struct{ Cost, GradientNorm float64 }

// Estimate is a fitted value, with its interval if there is one.
type Estimate struct {
	Value    float64
	Interval *Interval
}

// Tissue gives the typical D and G of a tissue. A barrier has neither.
type Tissue struct {
	Name                string
	Barrier             bool
	Volume              float64 // of the tissue
	Diffusivity, Growth Estimate
}

// Sensitivity is a calibrated parameter of a treatment.
type Sensitivity struct {
	Name, Unit string
	Estimate
}

// Parameter is a calibrated number, such as a death rate. Note says what it means.
type Parameter struct {
	Name, Unit, Note string
	Estimate
}

// Fit is one of the kinds of fit that are compared, such as fields and constants.
type Fit struct {
	Name        string
	LogEvidence float64
	// ForecastDice scores the forecast of the last fitted scan from the earlier ones.
	ForecastDice float64
}

// Scenario is the forecast under one schedule of treatment.
type Scenario struct {
	Name string
	// Volumes holds the volume on each of Days, which increase.
	Days    []float64
	Volumes []Estimate
	// Curve is optional, as in [Data].
	Curve Curve
}

func (d *Data) check() error {
	n := 1.0
	for a, size := range d.Grid.Shape {
		n *= float64(size)
		if h := d.Grid.Spacing[a]; size < 1 || n > math.MaxInt32 || size > 1 && !(h > 1e-12 && h < 1e12) {
			return fmt.Errorf("a grid of shape %v and spacing %v cannot be drawn", d.Grid.Shape, d.Grid.Spacing)
		}
	}
	sizes := []int{
		len(d.Domain), len(d.Anatomy), len(d.Diffusivity), len(d.Growth),
		len(d.LogDiffusivityStd), len(d.LogGrowthStd),
	}
	for _, day := range d.Days {
		sizes = append(sizes, len(day.Scan), len(day.Model), len(day.Probability))
		if day.Role < Fitted || day.Role > Forecast {
			return fmt.Errorf("day %g has the unknown role %d", day.Day, day.Role)
		}
		if len(day.Scores) != 0 && len(day.Scores) != len(d.Outlines) {
			return fmt.Errorf("day %g has %d scores for %d outlines", day.Day, len(day.Scores), len(d.Outlines))
		}
	}
	for _, size := range sizes {
		if size != 0 && size != int(n) {
			return fmt.Errorf("an image has %d voxels, but the grid has %d", size, int(n))
		}
	}
	for _, s := range append([]Scenario{{Curve: d.Curve}}, d.Scenarios...) {
		if len(s.Days) != len(s.Volumes) || len(s.Curve.Days) != len(s.Curve.Volumes) {
			return errors.New("a curve or a scenario has not one volume for each day")
		}
	}
	return nil
}
