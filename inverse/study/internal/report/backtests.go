package report

import (
	"fmt"
	"math"
	"slices"
	"strings"
)

// leastLead is the lead in mean Dice that counts as a win. A smaller one is
// within what drawing an outline twice would change.
const leastLead = 0.005

// method is a way to forecast a scan.
type method struct {
	name  string
	trial func(Backtest) Trial
}

var (
	theModel = method{"Model", func(b Backtest) Trial { return b.Model }}
	rules    = []method{
		{"No change", func(b Backtest) Trial { return b.NoChange }},
		{"Steady front", func(b Backtest) Trial { return b.SteadyFront }},
	}
)

// meanDice returns the mean Dice of m over the backtests in which other has one too.
func meanDice(tests []Backtest, m, other method) float64 {
	var sum, n float64
	for _, b := range tests {
		if finite(m.trial(b).Dice) && finite(other.trial(b).Dice) {
			sum += m.trial(b).Dice
			n++
		}
	}
	return sum / n
}

// Verdict says in plain words whether the model forecast this subject's scans
// better than each simple rule did. It compares mean Dice, over the backtests
// that both took part in. If there are none, beatsRules is false.
func Verdict(tests []Backtest) (text string, beatsRules bool) {
	var beaten, unbeaten []string
	for _, rule := range rules {
		ours, theirs := meanDice(tests, theModel, rule), meanDice(tests, rule, theModel)
		if math.IsNaN(ours) {
			continue
		}
		result := fmt.Sprintf("“%s” (mean Dice %s against %s)",
			strings.ToLower(rule.name), dice(ours), dice(theirs))
		if ours >= theirs+leastLead {
			beaten = append(beaten, result)
		} else {
			unbeaten = append(unbeaten, result)
		}
	}
	if len(beaten)+len(unbeaten) == 0 {
		return "The model has not been tested against simple rules on this subject: that takes three fitted scans.",
			false
	}
	scored := slices.DeleteFunc(slices.Clone(tests), func(b Backtest) bool { return !finite(b.Model.Dice) })
	text = fmt.Sprintf("In %d backtests on this subject, the model ", len(scored))
	if len(scored) == 1 {
		text = "In the one backtest on this subject, the model "
	}
	if len(unbeaten) == 0 {
		return text + "beat " + joined(" and ", beaten...) + ".", true
	}
	text += "did not beat " + joined(" or ", unbeaten...)
	if len(beaten) > 0 {
		text += ", though it beat " + beaten[0]
	}
	return text + ". Trust its forecast no more than a simple rule’s.", false
}

// backtestTable has a row for each backtest and, if there are several, one of means.
func (d *Data) backtestTable() *table {
	methods := append([]method{theModel}, rules...)
	head := []string{"Forecast of day", "From day"}
	for _, m := range methods {
		head = append(head, "Dice, "+strings.ToLower(m.name))
	}
	head = append(head, "Scan ("+d.unit()+")")
	for _, m := range methods {
		head = append(head, m.name+" ("+d.unit()+")")
	}
	var rows [][]string
	for _, b := range d.Backtests {
		var scores, volumes []string
		for _, m := range methods {
			scores, volumes = append(scores, dice(m.trial(b).Dice)), append(volumes, number(m.trial(b).Volume))
		}
		days := []string{label(b.Day), label(b.From)}
		rows = append(rows, slices.Concat(days, scores, []string{number(b.ObservedVolume)}, volumes))
	}
	if len(rows) > 1 {
		means := make([]string, len(head))
		means[0] = "Mean"
		for n, m := range methods {
			means[2+n] = dice(meanDice(d.Backtests, m, m))
		}
		rows = append(rows, means)
	}
	return newTable(head, rows)
}

// backtestFigure puts the verdict among the headline figures, if there is one.
func (d *Data) backtestFigure() []Figure {
	ours := meanDice(d.Backtests, theModel, theModel)
	if math.IsNaN(ours) {
		return nil
	}
	f := Figure{Label: "Against simple rules", Value: "No better", Note: "see the backtests"}
	if _, beatsRules := Verdict(d.Backtests); beatsRules {
		f.Value = "Better"
	}
	return []Figure{f}
}
