package fem

import "fmt"

// Box returns a mesh of the box from lo to hi, with the given number of
// divisions along each of two or three axes. Each square is cut into two
// triangles and each cube into six tetrahedra, none with an obtuse angle. Its
// sides are the boundaries "xmin", "xmax", "ymin", "ymax", "zmin" and "zmax".
func Box(lo, hi Point, divisions ...int) (*Mesh, error) {
	dim := len(divisions)
	if dim != 2 && dim != 3 {
		return nil, fmt.Errorf("%w: a box needs divisions along 2 or 3 axes, not %d", ErrInput, dim)
	}
	paths := [][]int{{0, 1}, {1, 0}}
	if dim == 3 {
		paths = [][]int{{0, 1, 2}, {0, 2, 1}, {1, 0, 2}, {1, 2, 0}, {2, 0, 1}, {2, 1, 0}}
	}
	cells, stride := float64(len(paths)), []int{1}
	for a, n := range divisions {
		if cells *= float64(n); n < 1 || cells > MaxCells || !(hi[a] > lo[a]) {
			return nil, fmt.Errorf("%w: a box from %v to %v with divisions %v; each axis needs hi > lo and a division, with at most %d cells in all", ErrInput, lo, hi, divisions, MaxCells)
		}
		stride = append(stride, stride[a]*(n+1))
	}
	index := func(v, axis int) int { return v / stride[axis] % (divisions[axis] + 1) }
	data := MeshData{Dim: dim, Vertices: make([]Point, stride[dim]), Cells: make([]int, 0, int(cells)*(dim+1)), Boundaries: map[string][]int{}}
	for v := range data.Vertices {
		x, startsCube := lo, true
		for a, n := range divisions {
			s := float64(index(v, a)) / float64(n)
			x[a] = (1-s)*lo[a] + s*hi[a]
			startsCube = startsCube && index(v, a) < n
		}
		data.Vertices[v] = x
		if !startsCube {
			continue
		}
		// A cell is a path from the cube's lowest corner to its highest.
		for _, path := range paths {
			corner := v
			data.Cells = append(data.Cells, corner)
			for _, a := range path {
				corner += stride[a]
				data.Cells = append(data.Cells, corner)
			}
			cell := data.Cells[len(data.Cells)-dim-1:]
			if a := path[dim-1]; index(v, a) == 0 {
				name := "xyz"[a:a+1] + "min"
				data.Boundaries[name] = append(data.Boundaries[name], cell[:dim]...)
			}
			if a := path[0]; index(v, a) == divisions[a]-1 {
				name := "xyz"[a:a+1] + "max"
				data.Boundaries[name] = append(data.Boundaries[name], cell[1:]...)
			}
		}
	}
	return NewMesh(data)
}
