package cohort

import (
	_ "embed"
	"encoding/csv"
	"errors"
	"html/template"
	"io"
	"math"
	"path/filepath"
	"strconv"
	"strings"
	"unicode"

	"github.com/pdefit/pdefit/internal/files/atomicfile"
	"github.com/pdefit/pdefit/inverse/study/internal/report"
)

// The values of the column "status".
const (
	statusOK           = "ok"
	statusNotConverged = "not converged"
	statusFailed       = "failed"
	statusUnfinished   = "unfinished"
)

func (r Result) status() string {
	switch {
	case r.Err == nil:
		return statusOK
	case r.Summary != nil:
		return statusNotConverged
	case r.Err != errUnfinished:
		return statusFailed
	}
	return statusUnfinished
}

// A row is a result as the table and the page show it. A missing number is NaN.
type row struct {
	Study, Status, Folder, Message string
	Fitted                         bool
	Warnings                       []string

	Dice, NoGrowthDice, Diffusivity, Growth, Iterations, Cost float64
}

func (r Result) row() row {
	none := math.NaN()
	w := row{
		Study: r.Study, Status: r.status(), Folder: filepath.Base(r.Dir),
		Dice: none, NoGrowthDice: none, Diffusivity: none, Growth: none, Iterations: none, Cost: none,
	}
	if r.Err != nil {
		w.Message = r.Err.Error()
	}
	s := r.Summary
	if s == nil {
		return w
	}
	w.Fitted, w.Warnings = true, s.Warnings
	w.Diffusivity, w.Growth = s.Diffusivity.Value, s.Growth.Value
	w.Iterations, w.Cost = float64(s.Iterations), s.Cost
	var dice, noGrowth, holdouts float64
	for _, scan := range s.Scans {
		if scan.Holdout {
			dice, noGrowth, holdouts = dice+scan.Dice, noGrowth+scan.NoGrowthDice, holdouts+1
		}
	}
	if holdouts > 0 {
		w.Dice, w.NoGrowthDice = dice/holdouts, noGrowth/holdouts
	}
	return w
}

func (c *cohort) writeTables() error {
	rows := make([]row, len(c.members))
	for i, m := range c.members {
		rows[i] = m.row()
	}
	return errors.Join(
		atomicfile.Write(filepath.Join(c.dir, "cohort.csv"), func(w io.Writer) error { return writeCSV(w, rows) }),
		atomicfile.Write(filepath.Join(c.dir, "index.html"), func(w io.Writer) error { return writePage(w, rows) }),
	)
}

func writeCSV(w io.Writer, rows []row) error {
	records := [][]string{{
		"study", "status", "dice", "no_growth_dice", "diffusivity", "growth", "iterations", "cost",
		"warnings", "folder", "message", "format",
	}}
	for _, r := range rows {
		record := []string{plainText(r.Study), r.Status}
		warnings := math.NaN()
		if r.Fitted {
			warnings = float64(len(r.Warnings))
		}
		for _, x := range []float64{r.Dice, r.NoGrowthDice, r.Diffusivity, r.Growth, r.Iterations, r.Cost, warnings} {
			record = append(record, number(x, 'g', -1, ""))
		}
		records = append(records, append(record, plainText(r.Folder), plainText(r.Message), strconv.Itoa(format)))
	}
	return csv.NewWriter(w).WriteAll(records)
}

// plainText puts an apostrophe before what a spreadsheet would take for a formula.
func plainText(text string) string {
	text = strings.ToValidUTF8(text, "\uFFFD")
	trimmed := strings.TrimLeftFunc(text, unicode.IsSpace)
	if strings.IndexAny(trimmed, "=+-@＝＋－＠") == 0 || strings.IndexAny(text, "\t\r\n") == 0 {
		return "'" + text
	}
	return text
}

func number(x float64, verb byte, digits int, missing string) string {
	if math.IsNaN(x) {
		return missing
	}
	return strconv.FormatFloat(x, verb, digits, 64)
}

//go:embed index.html.tmpl
var pageText string

var page = template.Must(template.New("index").Funcs(template.FuncMap{
	"score": func(x float64) string { return number(x, 'f', 3, "–") },
	"value": func(x float64) string { return number(x, 'g', 3, "–") },
}).Parse(pageText))

func writePage(w io.Writer, rows []row) error {
	type figure struct{ Name, Value, Note string }
	counts := map[string]int{}
	var dice, noGrowth float64
	scored := 0
	for _, r := range rows {
		counts[r.Status]++
		if r.Status == statusOK && !math.IsNaN(r.Dice) {
			dice, noGrowth, scored = dice+r.Dice, noGrowth+r.NoGrowthDice, scored+1
		}
	}
	figures := []figure{{Name: "Studies", Value: strconv.Itoa(len(rows))}}
	for _, s := range []struct{ status, name string }{
		{statusOK, "Converged"}, {statusNotConverged, "Not converged"},
		{statusFailed, "Failed"}, {statusUnfinished, "Unfinished"},
	} {
		if n := counts[s.status]; n > 0 {
			figures = append(figures, figure{Name: s.name, Value: strconv.Itoa(n)})
		}
	}
	if n := float64(scored); n > 0 {
		note := "n = " + strconv.Itoa(scored) + "; no change scores " + number(noGrowth/n, 'f', 3, "")
		figures = append(figures, figure{"Mean holdout Dice", number(dice/n, 'f', 3, ""), note})
	}
	return page.Execute(w, struct {
		Style    template.CSS
		Figures  []figure
		Rows     []row
		Problems bool
	}{report.Stylesheet(), figures, rows, counts[statusNotConverged]+counts[statusFailed] > 0})
}
