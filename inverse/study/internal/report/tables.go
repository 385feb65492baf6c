package report

import "slices"

// table has a head, and rows whose first cell names them.
type table struct {
	Head []string
	Rows [][]string
	// Prose says that the last column holds sentences, which are set flush left.
	Prose bool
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
	return &table{Head: head, Rows: rows}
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
	return newTable([]string{
		"Day", "Date", "Role", "Dice", "No-change Dice",
		"Scan" + unit, "Model" + unit, "90%, posterior", "90%, widened",
	}, rows)
}

// outlineTable has a row for each outline on each day, if there are several outlines.
func (d *Data) outlineTable() *table {
	if len(d.Outlines) < 2 {
		return nil
	}
	var rows [][]string
	for n, o := range d.Outlines {
		name := o.Name
		for _, day := range d.Days {
			if len(day.Scores) == 0 {
				continue
			}
			s := day.Scores[n]
			scores := []string{dice(s.Dice), dice(s.NoGrowthDice), number(s.ObservedVolume)}
			if day.Role == Forecast {
				scores = []string{dash, dash, dash}
			}
			row := slices.Concat([]string{name, label(day.Day), d.role(day)}, scores, []string{number(s.Volume)})
			rows, name = append(rows, row), ""
		}
	}
	unit := " (" + d.unit() + ")"
	return newTable([]string{"Outline", "Day", "Role", "Dice", "No-change Dice", "Scan" + unit, "Model" + unit}, rows)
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

func (d *Data) parameterTable() *table {
	var rows [][]string
	for _, s := range d.Sensitivities {
		rows = append(rows, []string{s.Name, number(s.Value), s.Interval.text(), s.Unit, ""})
	}
	for _, p := range d.Parameters {
		rows = append(rows, []string{p.Name, number(p.Value), p.Interval.text(), p.Unit, p.Note})
	}
	t := newTable([]string{"Parameter", "Value", "90% interval", "Unit", "Meaning"}, rows)
	if t != nil {
		t.Prose = slices.Contains(t.Head, "Meaning")
	}
	return t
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
	differ := func(day float64) bool {
		return slices.ContainsFunc(d.Scenarios, func(s Scenario) bool { return on(s, day) != on(d.Scenarios[0], day) })
	}
	for len(days) > columns && len(d.Scenarios) > 1 && !differ(days[0]) {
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
