package csr

import (
	"cmp"
	"math"
)

// Equilibrate finds the units of a square matrix. It sets columns to the size that
// each unknown is taken to have, and rows to the size that the terms of each row
// then have, so that residuals divided by rows can be compared.
//
// An unknown with a diagonal entry has size 1. One without, such as a pressure,
// gets the size at which it weighs as much in some row as all the former do.
func (a *Matrix) Equilibrate(rows, columns []float64) {
	complete := true
	for i := range columns {
		columns[i] = 1
		if k := a.Find(i, i); k < 0 || a.Val[k] == 0 {
			columns[i], complete = 0, false
		}
	}
	measure := func(i int) (size float64) {
		cols, values := a.Row(i)
		for k, j := range cols {
			size += math.Abs(values[k]) * columns[j]
		}
		return size
	}
	for i := range rows {
		rows[i] = measure(i)
	}
	if complete {
		return
	}
	share := make([]float64, len(columns)) // the largest that each has in a row, at size 1
	for i, size := range rows {
		cols, values := a.Row(i)
		for k, j := range cols {
			if columns[j] == 0 && size > 0 {
				share[j] = max(share[j], math.Abs(values[k])/size)
			}
		}
	}
	for j := range columns {
		columns[j] = 1 / cmp.Or(share[j], 1)
	}
	for i, size := range rows {
		if size == 0 {
			rows[i] = cmp.Or(measure(i), 1)
		}
	}
}
