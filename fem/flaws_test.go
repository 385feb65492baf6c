package fem_test

import (
	"errors"
	"fmt"
	"math"
	"strings"
	"testing"

	"github.com/pdefit/pdefit/fem"
)

func TestSeams(t *testing.T) {
	for _, shape := range allShapes {
		for name, c := range map[string]struct {
			divisions   int
			size, shift float64 // of the second part, which is moved along x
			want        string
		}{
			"apart":               {3, 1, 1.1, ""},
			"touching":            {3, 1, 1, "touch"},
			"touching, unmatched": {4, 1, 1, "touch"},
			"rounded apart":       {3, 1, 1.0001, "touch"},
			"overlapping":         {4, 1, 0.6, "overlap"},
			"one inside":          {1, 0.01, 0.4, "overlap"},
			"twice the same":      {3, 1, 0, "overlap"},
		} {
			t.Run(fmt.Sprint(shape, "/", name), func(t *testing.T) {
				data, second := dataOf(untidyBox(t, shape, 3)), dataOf(untidyBox(t, shape, c.divisions))
				for _, v := range second.Cells {
					data.Cells = append(data.Cells, v+len(data.Vertices))
				}
				for _, x := range second.Vertices {
					data.Vertices = append(data.Vertices,
						fem.Point{c.size*x[0] + c.shift, c.size * x[1], c.size * x[2]})
				}
				mesh, err := fem.NewMesh(data)
				check(t, err)
				err = errors.Join(mesh.Flaws()...)
				if c.want == "" && err != nil ||
					c.want != "" && (!errors.Is(err, fem.ErrSeam) || !strings.Contains(err.Error(), c.want)) {
					t.Errorf("got %v, want %q", err, c.want)
				}
			})
		}
	}
}

func TestFlawsOfSmallMeshes(t *testing.T) {
	square := []fem.Point{{0, 0}, {1, 0}, {1, 1}, {0, 1}}
	halves, names := []int{0, 1, 2, 0, 2, 3}, map[int]string{1: "white", 2: "grey"}
	ring := fem.MeshData{Dim: 1}
	for k := range 3 {
		sin, cos := math.Sincos(2 * math.Pi * float64(k) / 3)
		ring.Vertices, ring.Cells = append(ring.Vertices, fem.Point{cos, sin}), append(ring.Cells, k, (k+1)%3)
	}
	for name, c := range map[string]struct {
		data fem.MeshData
		kind error
		want string
	}{
		"sound": {data: fem.MeshData{Dim: 2, Vertices: square, Cells: halves, Regions: []int{1, 2},
			RegionNames: names}},
		"a closed curve": {data: ring},
		"a hanging vertex": {fem.MeshData{Dim: 2, Vertices: append(square, fem.Point{0.5, 0.5}),
			Cells: []int{0, 1, 2, 0, 4, 3, 4, 2, 3}},
			fem.ErrSeam, "touch"},
		"meshed twice in one outline": {fem.MeshData{Dim: 2, Vertices: square, Cells: append(halves, 0, 1, 3, 1, 2, 3)},
			fem.ErrSeam, "overlap"},
		"no cell tagged": {fem.MeshData{Dim: 2, Vertices: square, Cells: halves, RegionNames: names},
			fem.ErrEmptyRegion, `["white" "grey"]; every cell has the tag 0`},
		"one group empty": {fem.MeshData{Dim: 2, Vertices: square, Cells: halves, Regions: []int{1, 1},
			RegionNames: names},
			fem.ErrEmptyRegion, `["grey"]`},
	} {
		mesh, err := fem.NewMesh(c.data)
		check(t, err)
		err = errors.Join(mesh.Flaws()...)
		if !errors.Is(err, c.kind) || err != nil && !strings.Contains(err.Error(), c.want) {
			t.Errorf("%s: got %v, want %q", name, err, c.want)
		}
	}
}
