package spatial

import (
	"slices"
	"testing"
)

func TestOrder(t *testing.T) {
	for name, c := range map[string]struct {
		points [][3]float64
		want   []int
	}{
		"along a line":        {[][3]float64{{3}, {-1}, {2}}, []int{1, 2, 0}},
		"quarter by quarter":  {[][3]float64{{0, 0}, {4, 0}, {0, 1}, {4, 4}, {0, 4}, {1, 0}}, []int{0, 5, 2, 1, 4, 3}},
		"in one place, as is": {[][3]float64{{1}, {1}, {1}}, []int{0, 1, 2}},
	} {
		if got := Order(len(c.points), func(i int) [3]float64 { return c.points[i] }); !slices.Equal(got, c.want) {
			t.Errorf("%s: got %v, want %v", name, got, c.want)
		}
	}
}
