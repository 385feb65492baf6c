package report

import (
	"fmt"
	"slices"
)

// headline returns the figures at the top of the page.
func (d *Data) headline() []Figure {
	return slices.Concat(
		d.diceFigures(Holdout), d.diceFigures(Fitted), d.backtestFigure(), d.volumeFigure(), d.Figures, d.fitFigure())
}

// diceFigures returns for each outline the mean Dice of the scans in a role. The
// first scan does not count, since the model starts from it.
func (d *Data) diceFigures(role Role) (figures []Figure) {
	for n, o := range d.outlines() {
		var count, model, baseline float64
		for i, day := range d.Days {
			score := Score{Dice: day.Dice, NoGrowthDice: day.NoGrowthDice}
			if len(day.Scores) > 0 {
				score = day.Scores[n]
			} else if n > 0 {
				continue
			}
			if day.Role == role && i > 0 && finite(score.Dice) {
				count++
				model += score.Dice
				baseline += score.NoGrowthDice
			}
		}
		if count == 0 {
			continue
		}
		f := Figure{"Dice of the fitted scans", dice(model / count), "mean, without the first"}
		if role == Holdout {
			f.Label, f.Note = "Holdout Dice", "no change: "+dice(baseline/count)
			if count > 1 {
				f.Label = "Mean holdout Dice"
			}
		}
		f.Label = joined(", ", f.Label, o.Name)
		figures = append(figures, f)
	}
	return figures
}

func (d *Data) volumeFigure() []Figure {
	if len(d.Days) == 0 {
		return nil
	}
	last := d.Days[len(d.Days)-1]
	f := Figure{
		Label: joined(", ", "Model "+d.measure()+" on day "+label(last.Day), d.outlines()[0].Name),
		Value: number(last.Volume) + " " + d.unit(),
	}
	switch {
	case last.Widened != nil:
		f.Note = "90%, widened: " + last.Widened.text()
	case last.Plain != nil:
		f.Note = "90%, posterior: " + last.Plain.text()
	case last.Role != Forecast:
		f.Note = "scan: " + number(last.ObservedVolume) + " " + d.unit()
	}
	return []Figure{f}
}

func (d *Data) fitFigure() []Figure {
	if len(d.Iterations) == 0 {
		return nil
	}
	f := Figure{"Fit", "Not converged", fmt.Sprint("Newton iterations: ", len(d.Iterations)-1)}
	if d.Converged {
		f.Value = "Converged"
	}
	return []Figure{f}
}
