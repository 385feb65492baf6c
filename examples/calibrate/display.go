package main

import (
	"fmt"
	"io"
	"os"
	"path/filepath"
	"text/tabwriter"

	"github.com/pdefit/pdefit/inverse/study"
	"github.com/schollz/progressbar/v3"
	"golang.org/x/term"
)

// display prints a run's lines and, on a terminal, a bar with the time left.
type display struct {
	out      io.Writer
	terminal bool
	bar      *progressbar.ProgressBar
	phase    string
}

// lineWidth is room for the bar, within the narrowest usual terminal.
const lineWidth = 72

func newDisplay(out io.Writer) *display {
	f, ok := out.(*os.File)
	return &display{out: out, terminal: ok && term.IsTerminal(int(f.Fd()))}
}

func (d *display) clear() {
	if d.terminal {
		fmt.Fprintf(d.out, "\r%*s\r", lineWidth, "")
	}
}

func (d *display) update(p study.Progress) {
	d.clear()
	if p.Line != "" {
		fmt.Fprintln(d.out, p.Line)
	}
	if !d.terminal {
		return
	}
	const steps = 1000
	if p.Phase != d.phase || p.Done == 0 {
		d.phase, d.bar = p.Phase, progressbar.NewOptions(steps, progressbar.OptionSetWriter(d.out),
			progressbar.OptionSetWidth(30),
			progressbar.OptionSetDescription(p.Phase), progressbar.OptionSetPredictTime(true))
	}
	if p.Done == 0 { // there is no telling yet how long it will take
		fmt.Fprint(d.out, p.Phase, " ...")
		return
	}
	d.bar.Set(min(int(p.Done*steps), steps-1))
	d.bar.RenderBlank()
}

func printResults(out io.Writer, s *study.Summary, dir string) {
	verdict := "Converged"
	if !s.Converged {
		verdict = "NOT converged"
	}
	fmt.Fprintf(out, "\n%s after %d Newton steps and %d Hessian actions; %.1f s in all.\n", verdict, s.Iterations,
		s.HessianActions, s.Seconds["total"])
	fmt.Fprintf(out, "cost %.6f = misfit %.6f + regularization %.6f\n", s.Cost, s.Misfit, s.Regularization)
	fmt.Fprintf(out, "D from %.4g to %.4g mm²/day, G from %.4g to %.4g /day\n",
		s.DiffusivityRange[0], s.DiffusivityRange[1], s.GrowthRange[0], s.GrowthRange[1])
	for _, u := range s.Unknowns {
		fmt.Fprintf(out, "%s %.4g (%s)\n", u.Name, u.Value, u.Unit)
	}
	fmt.Fprintln(out)

	table := tabwriter.NewWriter(out, 0, 0, 2, ' ', 0)
	volume := func(v study.Volume) string {
		if v.Interval == nil {
			return fmt.Sprintf("%.2f", v.Volume)
		}
		return fmt.Sprintf("%.2f (%.2f to %.2f)", v.Volume, v.Interval[0], v.Interval[1])
	}
	fmt.Fprintf(table, "day\tscan\tDice\tno change\tobserved\tmodel, %s\n",
		map[int]string{2: "mm²", 3: "mm³"}[s.Dimension])
	for _, scan := range s.Scans {
		role := "fitted"
		if scan.Holdout {
			role = "holdout"
		}
		fmt.Fprintf(table, "%.6g\t%s\t%.3f\t%.3f\t%.2f\t%s\n", scan.Day, role, scan.Dice, scan.NoGrowthDice,
			scan.ObservedVolume, volume(scan.Volume))
	}
	for _, v := range s.Forecasts {
		fmt.Fprintf(table, "%.6g\tforecast\t\t\t\t%s\n", v.Day, volume(v))
	}
	table.Flush()
	for _, outline := range s.Outlines[min(1, len(s.Outlines)):] {
		fmt.Fprintf(out, "Dice of the %s:", outline.Name)
		for _, scan := range outline.Scans {
			fmt.Fprintf(out, " %.3f", scan.Dice)
		}
		fmt.Fprintln(out)
	}
	if s.Verdict != "" {
		fmt.Fprintln(out, "\n"+s.Verdict)
	}
	for _, warning := range s.Warnings {
		fmt.Fprintln(out, "\nWarning:", warning)
	}
	fmt.Fprintln(out, "\nOpen", filepath.Join(dir, "report.html"))
}
