package direct

import (
	"slices"
	"testing"

	"github.com/pdefit/pdefit/fem"
)

func TestDissectingTheCornersOrdersAllRowsAsWell(t *testing.T) {
	a := operator(box(t, 40, 50), fem.P2, 1)
	fill := func(order []int32) (entries int) {
		_, below, _ := (&Analysis{pattern: a}).eliminationTree(order, MaxEntries)
		for _, count := range below {
			entries += int(count)
		}
		return entries
	}
	byCorners, byAll := fillReducingOrder(a.Start, a.Col), nestedDissection(a.Start, a.Col)
	if slices.Equal(byCorners, byAll) {
		t.Fatal("no rows were found to be dominated")
	}
	if !slices.Equal(slices.Sorted(slices.Values(byCorners)), slices.Sorted(slices.Values(byAll))) {
		t.Fatal("the order does not hold each row once")
	}
	if got, plain := fill(byCorners), fill(byAll); float64(got) > 1.1*float64(plain) {
		t.Errorf("the factor has %d entries, and %d if all rows are dissected", got, plain)
	}
}
