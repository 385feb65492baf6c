package report

import "strconv"

// subpixels is the number of units of an outline's coordinates in a pixel.
const subpixels = 20

// outline returns the SVG path of the closed curves around the pixels above a
// level, by marching squares. Beyond the picture, and at NaN, nothing is above.
func outline(pixels []float32, nx, ny int, level float32) string {
	// A node is a pixel of the picture with a frame added. Edge 2n runs right from
	// node n, and edge 2n+1 runs down.
	w := nx + 2
	values := make([]float32, w*(ny+2))
	for i := range values {
		values[i] = level
	}
	for i, v := range pixels {
		if finite(float64(v)) {
			values[(i/nx+1)*w+i%nx+1] = v
		}
	}
	next := make([]int32, 2*len(values)) // edge 0 is never crossed, so 0 is none
	for n := range len(values) - w - 1 {
		above := [4]bool{values[n] > level, values[n+1] > level, values[n+w+1] > level, values[n+w] > level}
		edges := [4]int{2 * n, 2*(n+1) + 1, 2 * (n + w), 2*n + 1} // edge k joins corners k and k+1
		for k := range 4 {
			if !above[k] && above[(k+1)%4] {
				exit := (k + 1) % 4
				for above[(exit+1)%4] {
					exit = (exit + 1) % 4
				}
				next[edges[k]] = int32(edges[exit])
			}
		}
	}
	crossing := func(edge int) (x, y int) {
		n, down := edge/2, edge%2
		a, b := float64(values[n]), float64(values[n+1+down*(w-1)])
		t := int((float64(level)-a)/(b-a)*subpixels + 0.5)
		x, y = n%w*subpixels-subpixels/2+t*(1-down), n/w*subpixels-subpixels/2+t*down
		return min(max(x, 0), nx*subpixels), min(max(y, 0), ny*subpixels)
	}
	var path []byte
	pair := func(lead byte, x, y int) {
		path = strconv.AppendInt(append(path, lead), int64(x), 10)
		path = strconv.AppendInt(append(path, ' '), int64(y), 10)
	}
	for start := range next {
		if next[start] == 0 {
			continue
		}
		x, y := crossing(start)
		pair('M', x, y)
		edge := int(next[start])
		for lead := byte('l'); edge != start; lead = ' ' {
			toX, toY := crossing(edge)
			pair(lead, toX-x, toY-y)
			x, y = toX, toY
			edge, next[edge] = int(next[edge]), 0
		}
		path = append(path, 'z')
	}
	return string(path)
}
