package main

import (
	"bytes"
	"fmt"
	"math"
	"os"
	"strconv"

	"github.com/pdefit/pdefit/fem/meshio"
	"github.com/pdefit/pdefit/model"
	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"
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
		if tables[k], err = readTable(path, patterns, electrodes-1); err != nil {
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
		if !blank(change.RawRowView(k)) {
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
	currents, err := readTable(path, 0, 0)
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
