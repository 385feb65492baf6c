package main

import (
	"bytes"
	"errors"
	"fmt"
	"math"
	"os"
	"slices"
	"strconv"
	"strings"

	"github.com/pdefit/pdefit/fem/meshio"
	"github.com/pdefit/pdefit/model"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"
	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"
)

// Limits that keep the dense algebra of the noise within a few hundred megabytes.
const (
	maxTableBytes = 4 << 20
	maxElectrodes = 128
	maxPatterns   = 1024
)

func badFile(path, format string, args ...any) error {
	return fmt.Errorf("%w: %s: %s", model.ErrInput, path, fmt.Sprintf(format, args...))
}

// load reads and checks the files. It drops the patterns that have no reading.
func load(meshPath, currentsPath, emptyPath, voltagesPath string) (d measurements, err error) {
	if d.mesh, err = meshio.Read(meshPath); err != nil {
		return d, err
	}
	if lo, hi := d.mesh.Bounds(); d.mesh.Dim() != 2 || lo[2] != hi[2] {
		return d, badFile(meshPath, "the mesh does not lie in a plane of constant z; give the tank's cross-section")
	}
	currents, err := readCurrents(currentsPath)
	if err != nil {
		return d, err
	}
	patterns, electrodes := currents.Dims()
	for l := range electrodes {
		if _, err := d.mesh.NamedBoundary(strconv.Itoa(l + 1)); err != nil {
			return d, badFile(meshPath, "%s has %d electrodes, so the mesh needs the unnamed physical lines 1 to %d; "+
				"it has %q", currentsPath, electrodes, electrodes, d.mesh.BoundaryNames())
		}
	}
	var tables [2]*mat.Dense
	for k, path := range []string{emptyPath, voltagesPath} {
		if tables[k], err = readTable(path); err != nil {
			return d, err
		}
		if rows, columns := tables[k].Dims(); rows != patterns || columns != electrodes-1 {
			return d, badFile(path, "it has %d rows of %d numbers; give the %d differences of voltage for each of the "+
				"%d patterns in %s", rows, columns, electrodes-1, patterns, currentsPath)
		}
	}
	change := measurements{empty: tables[0], voltages: tables[1]}.change()
	var kept []int
	for k := range patterns {
		if slices.Contains(model.MissingWhereNaN(change.RawRowView(k)), false) {
			kept = append(kept, k)
		}
	}
	if kept == nil {
		return d, badFile(voltagesPath, "every reading is missing, here or in %s; give some that both have", emptyPath)
	}
	d.currents, d.empty, d.voltages = rowsOf(currents, kept), rowsOf(tables[0], kept), rowsOf(tables[1], kept)
	return d, nil
}

func rowsOf(table *mat.Dense, rows []int) *mat.Dense {
	chosen := mat.NewDense(len(rows), table.RawMatrix().Cols, nil)
	for i, k := range rows {
		chosen.SetRow(i, table.RawRowView(k))
	}
	return chosen
}

func readCurrents(path string) (*mat.Dense, error) {
	currents, err := readTable(path)
	if err != nil {
		return nil, err
	}
	const imbalance = 1e-2 // allows for currents that were measured or rounded
	for k := range currents.RawMatrix().Rows {
		if row := currents.RawRowView(k); !(math.Abs(floats.Sum(row)) < imbalance*floats.Norm(row, 1)) {
			return nil, badFile(path, "the currents of pattern %d are all 0, or sum to %.3g; give a number for every "+
				"electrode, with as much current in as out", k+1, floats.Sum(row))
		}
	}
	return currents, nil
}

func readTable(path string) (*mat.Dense, error) {
	info, err := os.Stat(path)
	if err != nil {
		return nil, fmt.Errorf("%w: %w", model.ErrInput, err)
	}
	if !info.Mode().IsRegular() || info.Size() > maxTableBytes {
		return nil, badFile(path, "this is not a plain file of at most %d MiB; give a table of numbers",
			maxTableBytes>>20)
	}
	text, err := os.ReadFile(path)
	if err != nil {
		return nil, err
	}
	table, err := parseTable(text)
	if err != nil {
		return nil, badFile(path, "%v", err)
	}
	return table, nil
}

// parseTable reads rows of numbers, as spreadsheets and scripts save them. Lines
// without any number, such as headings, are skipped before the first row.
func parseTable(data []byte) (*mat.Dense, error) {
	data, _, err := transform.Bytes(unicode.BOMOverride(transform.Nop), data)
	if err != nil {
		return nil, err
	}
	text := strings.NewReplacer("\r\n", "\n", "\r", "\n", `"`, "", "−", "-").Replace(string(data))
	var rows [][]float64
	for n, line := range strings.Split(text, "\n") {
		if line := strings.TrimSpace(line); line == "" || line[0] == '#' {
			continue
		}
		row, numbers, err := parseRow(line)
		switch {
		case err != nil && numbers == 0 && rows == nil:
		case err != nil:
			return nil, fmt.Errorf("line %d: %w", n+1, err)
		case len(row) > maxElectrodes || len(rows) == maxPatterns:
			return nil, fmt.Errorf("line %d: the limit is %d rows of %d numbers", n+1, maxPatterns, maxElectrodes)
		case rows != nil && len(row) != len(rows[0]):
			return nil, fmt.Errorf("line %d has %d entries, and the first row %d; write NaN for a missing reading",
				n+1, len(row), len(rows[0]))
		default:
			rows = append(rows, row)
		}
	}
	if rows == nil {
		return nil, errors.New("there are no numbers; give a row for each pattern, with commas between its numbers")
	}
	return mat.NewDense(len(rows), len(rows[0]), slices.Concat(rows...)), nil
}

// parseRow splits a line at semicolons, tabs, commas or spaces, whichever it finds
// first in that order. It also returns how many entries are finite numbers.
func parseRow(line string) (row []float64, numbers int, err error) {
	entries := strings.Fields(line)
	for _, separator := range []string{";", "\t", ","} {
		if strings.Contains(line, separator) {
			entries = strings.Split(line, separator)
			break
		}
	}
	for _, entry := range entries {
		entry = strings.TrimSpace(entry)
		if slices.Contains([]string{"", "nan", "na", "n/a", "#n/a"}, strings.ToLower(entry)) {
			row = append(row, math.NaN())
			continue
		}
		x, bad := strconv.ParseFloat(strings.Replace(entry, ",", ".", 1), 64)
		if bad != nil || math.IsInf(x, 0) {
			err = fmt.Errorf("%.30q is no finite number; write one such as 1.5, or NaN for a missing reading", entry)
			continue
		}
		row = append(row, x)
		numbers++
	}
	return row, numbers, err
}

// writeClasses saves the pixels with the top row first. The file appears whole.
func writeClasses(path string, classes []int) error {
	var text bytes.Buffer
	for row := side - 1; row >= 0; row-- {
		for column, class := range classes[row*side : (row+1)*side] {
			if column > 0 {
				text.WriteByte(',')
			}
			text.WriteString(strconv.Itoa(class))
		}
		text.WriteByte('\n')
	}
	partial := fmt.Sprintf("%s.%d.partial", path, os.Getpid())
	defer os.Remove(partial)
	if err := os.WriteFile(partial, text.Bytes(), 0o644); err != nil {
		return err
	}
	return os.Rename(partial, path)
}
