package report

import (
	"bytes"
	"encoding/json"
	"fmt"
	"slices"
	"strings"
)

// table has a head, and rows whose first cell names them.
type table struct {
	Head []string
	Rows [][]string
}

// newTable drops the columns that are empty, and is nil without rows.
func newTable(head []string, rows [][]string) *table {
	if len(rows) == 0 {
		return nil
	}
	for c := len(head) - 1; c > 0; c-- {
		if !slices.ContainsFunc(rows, func(row []string) bool { return row[c] != "" }) {
			head = slices.Delete(head, c, c+1)
			for r := range rows {
				rows[r] = slices.Delete(rows[r], c, c+1)
			}
		}
	}
	return &table{head, rows}
}

func dice(x float64) string { return fixed(x, 3) }

func (i *Interval) text() string {
	if i == nil {
		return ""
	}
	return number(i.Lo) + " to " + number(i.Hi)
}

func (e Estimate) text() string {
	if e.Interval == nil {
		return number(e.Value)
	}
	return number(e.Value) + " (" + e.Interval.text() + ")"
}

func (d *Data) dayTable() *table {
	var rows [][]string
	for _, day := range d.Days {
		scores := []string{dice(day.Dice), dice(day.NoGrowthDice), number(day.ObservedVolume)}
		if day.Role == Forecast {
			scores = []string{dash, dash, dash}
		}
		rows = append(rows, slices.Concat([]string{label(day.Day), day.Date, d.role(day)}, scores,
			[]string{number(day.Volume), day.Plain.text(), day.Widened.text()}))
	}
	unit := " (" + d.unit() + ")"
	return newTable([]string{"Day", "Date", "Role", "Dice", "No-growth Dice", "Scan" + unit, "Model" + unit, "90%, posterior", "90%, widened"}, rows)
}

func (d *Data) tissueTable() *table {
	var rows [][]string
	for _, t := range d.Tissues {
		row := []string{t.Name, number(t.Volume), t.Diffusivity.text(), t.Growth.text()}
		if t.Volume == 0 {
			row[1] = ""
		}
		if t.Barrier {
			row[2], row[3] = "barrier", dash
		}
		rows = append(rows, row)
	}
	return newTable([]string{"Tissue", "Size (" + d.unit() + ")", "D (mm²/day)", "G (1/day)"}, rows)
}

func (d *Data) sensitivityTable() *table {
	var rows [][]string
	for _, s := range d.Sensitivities {
		rows = append(rows, []string{s.Name, number(s.Value), s.Interval.text(), s.Unit})
	}
	return newTable([]string{"Parameter", "Value", "90% interval", "Unit"}, rows)
}

func (d *Data) comparisonTable() *table {
	var rows [][]string
	for _, f := range d.Comparison {
		rows = append(rows, []string{f.Name, fixed(f.LogEvidence, 1), dice(f.ForecastDice)})
	}
	return newTable([]string{"Parameters", "Log evidence", "Forecast Dice"}, rows)
}

// scenarioTable has a column for each of a few days on which the scenarios differ.
func (d *Data) scenarioTable() *table {
	const columns = 5
	var days []float64
	for _, s := range d.Scenarios {
		days = append(days, s.Days...)
	}
	slices.Sort(days)
	days = slices.Compact(days)
	on := func(s Scenario, day float64) string {
		if i := slices.Index(s.Days, day); i >= 0 {
			return s.Volumes[i].text()
		}
		return dash
	}
	for len(days) > columns && len(d.Scenarios) > 1 &&
		!slices.ContainsFunc(d.Scenarios, func(s Scenario) bool { return on(s, days[0]) != on(d.Scenarios[0], days[0]) }) {
		days = days[1:]
	}
	head, rows := []string{"Scenario"}, make([][]string, len(d.Scenarios))
	for i, s := range d.Scenarios {
		rows[i] = []string{s.Name}
	}
	for _, day := range spread(days, columns) {
		head = append(head, "Day "+label(day))
		for i, s := range d.Scenarios {
			rows[i] = append(rows[i], on(s, day))
		}
	}
	return newTable(head, rows)
}

// headline returns the figures at the top of the page.
func (d *Data) headline() (figures []Figure) {
	for _, role := range []Role{Holdout, Fitted} {
		var n, model, baseline float64
		for i, day := range d.Days {
			if day.Role == role && i > 0 {
				n, model, baseline = n+1, model+day.Dice, baseline+day.NoGrowthDice
			}
		}
		f := Figure{"Dice of the fitted scans", dice(model / n), "mean, without the first"}
		if role == Holdout {
			f.Label, f.Note = "Holdout Dice", "no growth: "+dice(baseline/n)
			if n > 1 {
				f.Label = "Mean holdout Dice"
			}
		}
		if n > 0 {
			figures = append(figures, f)
		}
	}
	if len(d.Days) > 0 {
		last := d.Days[len(d.Days)-1]
		f := Figure{Label: "Model " + d.measure() + " on day " + label(last.Day), Value: number(last.Volume) + " " + d.unit()}
		switch {
		case last.Widened != nil:
			f.Note = "90%, widened: " + last.Widened.text()
		case last.Plain != nil:
			f.Note = "90%, posterior: " + last.Plain.text()
		case last.Role != Forecast:
			f.Note = "scan: " + number(last.ObservedVolume) + " " + d.unit()
		}
		figures = append(figures, f)
	}
	figures = append(figures, d.Figures...)
	if len(d.Iterations) > 0 {
		f := Figure{"Fit", "Not converged", fmt.Sprint("Newton iterations: ", len(d.Iterations)-1)}
		if d.Converged {
			f.Value = "Converged"
		}
		figures = append(figures, f)
	}
	return figures
}

// setting is a key of the settings, and its value in one or more lines.
type setting struct {
	Key   string
	Lines []string
}

// flatten lists valid JSON in its own order. An object that holds objects or lists
// is split into dotted keys, and a list of objects into lines.
func flatten(key string, value json.RawMessage) (settings []setting) {
	keys, values := members(value)
	nested := slices.ContainsFunc(values, func(v json.RawMessage) bool { return v[0] == '{' || v[0] == '[' })
	if value[0] == '{' && (nested || key == "") {
		for i, v := range values {
			settings = append(settings, flatten(joined(".", key, keys[i]), v)...)
		}
		return settings
	}
	if !nested {
		values = []json.RawMessage{value}
	}
	s := setting{Key: key}
	for _, v := range values {
		s.Lines = append(s.Lines, inline(v, false))
	}
	return []setting{s}
}

func inline(value json.RawMessage, bracket bool) string {
	var text string
	if value[0] == '"' && json.Unmarshal(value, &text) == nil {
		return text
	}
	if value[0] != '{' && value[0] != '[' {
		return string(value)
	}
	keys, values := members(value)
	for i, v := range values {
		keys[i] = joined(": ", keys[i], inline(v, true))
	}
	if text = strings.Join(keys, ", "); bracket {
		return string(value[0]) + text + string(value[len(value)-1])
	}
	return text
}

// members returns the parts of a valid JSON object or list. A list has empty keys.
func members(value json.RawMessage) (keys []string, values []json.RawMessage) {
	decoder := json.NewDecoder(bytes.NewReader(value))
	opening, _ := decoder.Token()
	for _, ok := opening.(json.Delim); ok && decoder.More(); {
		var key string
		if opening == json.Delim('{') {
			token, _ := decoder.Token()
			key, _ = token.(string)
		}
		var v json.RawMessage
		if decoder.Decode(&v) != nil {
			break
		}
		keys, values = append(keys, key), append(values, v)
	}
	return keys, values
}
