package simd

// Sweep is a run of supernodes of a triangular factor, for substitution. Their panels
// follow one another in the tiles, and so do their unknowns in a vector y, padded to
// whole blocks.
type Sweep struct {
	Shapes []Shape
	// Index has an entry for each row of each panel. For the row of an unknown it is the
	// place in the right-hand side and the solution; padding repeats the first of its block.
	// For a row below, it is the place in y; padding may point anywhere that stays zero.
	// No kernel checks these.
	Index []int32
	// Panels and Unknowns are the ranges in the tiles and in y.
	Panels, Unknowns [2]int
}

// Shape is that of a panel: its blocks of four columns, and its groups of four rows below them.
type Shape struct{ Blocks, Below int32 }

// Forward adds b to the unknowns in y, does forward substitution on them, and takes their
// share out of the rows below. The scratch x has room for the rows of any panel. It must
// be zero, and is left so.
func (t *Tiles) Forward(s *Sweep, y, b, x []float64) {
	if own := y[s.Unknowns[0]:s.Unknowns[1]]; t.Single != nil {
		forwardSingle(s, t.Single[s.Panels[0]:s.Panels[1]], own, y, b, x)
	} else {
		forwardDouble(s, t.Double[s.Panels[0]:s.Panels[1]], own, y, b, x)
	}
}

// Backward does back substitution on the unknowns in y with the transposed panels, and
// copies them to dst. The scratch x may hold anything.
func (t *Tiles) Backward(s *Sweep, y, dst, x []float64) {
	if own := y[s.Unknowns[0]:s.Unknowns[1]]; t.Single != nil {
		backwardSingle(s, t.Single[s.Panels[0]:s.Panels[1]], own, y, dst, x)
	} else {
		backwardDouble(s, t.Double[s.Panels[0]:s.Panels[1]], own, y, dst, x)
	}
}

// Sizes returns the columns, the rows and the stored values of a panel.
func (s Shape) Sizes() (width, rows, values int) {
	blocks, groups := int(s.Blocks), int(s.Blocks+s.Below)
	return 4 * blocks, 4 * groups, PanelSize(blocks, groups)
}

func forwardPortable[T real](s *Sweep, tiles []T, own, y, b, x []float64) {
	index := s.Index
	for _, shape := range s.Shapes {
		width, rows, values := shape.Sizes()
		for k, i := range index[:width] {
			x[k] = own[k] + b[i]
		}
		lowerPortable(x[:rows], tiles[:values], width/4)
		copy(own, x[:width])
		ScatterAdd(y, index[width:rows], x[width:])
		clear(x[:rows])
		index, own, tiles = index[rows:], own[width:], tiles[values:]
	}
}

func backwardPortable[T real](s *Sweep, tiles []T, own, y, dst, x []float64) {
	index := s.Index
	for n := len(s.Shapes) - 1; n >= 0; n-- {
		width, rows, values := s.Shapes[n].Sizes()
		places, unknowns := index[len(index)-rows:], own[len(own)-width:]
		copy(x, unknowns)
		Gather(x[width:], y, places[width:])
		upperPortable(x[:rows], tiles[len(tiles)-values:], width/4)
		for k := width - 1; k >= 0; k-- { // the padding first
			unknowns[k], dst[places[k]] = x[k], x[k]
		}
		index, own, tiles = index[:len(index)-rows], own[:len(own)-width], tiles[:len(tiles)-values]
	}
}
