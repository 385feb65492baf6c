package simd

// Tiles stores triangular panels, in one precision or the other, as 4×4 tiles
// by columns. A panel with b blocks of four columns and g groups of four rows
// holds, for each block, the inverse of its diagonal tile and then the tiles
// below it. Arithmetic is in double precision either way.
type Tiles struct {
	Double []float64
	Single []float32
}

// PanelSize returns the number of values in a panel.
func PanelSize(blocks, groups int) int { return 8 * blocks * (2*groups - blocks + 1) }

// Pack stores four columns of a, of the given number of groups, from offset on.
func (t *Tiles) Pack(offset int, a []float64, lda, groups int) {
	_ = a[3*lda+4*groups-1]
	if end := offset + 16*groups; t.Single != nil {
		packSingle(t.Single[offset:end], a, lda, groups)
	} else {
		packDouble(t.Double[offset:end], a, lda, groups)
	}
}

// Unpack copies the given number of blocks of a panel, from offset on, into a
// matrix by columns that has 4·groups rows. What lies above the diagonal tiles
// is left alone.
func (t *Tiles) Unpack(dst []float64, offset, blocks, groups int) {
	for b := range blocks {
		to, count := dst[4*b*(4*groups+1):], groups-b
		_ = to[3*4*groups+4*count-1]
		if end := offset + 16*count; t.Single != nil {
			unpackSingle(to, 4*groups, t.Single[offset:end], count)
		} else {
			unpackDouble(to, 4*groups, t.Double[offset:end], count)
		}
		offset += 16 * count
	}
}

// Lower does forward substitution on x with the panel at offset.
func (t *Tiles) Lower(x []float64, offset, blocks int) {
	if end := offset + PanelSize(blocks, len(x)/4); t.Single != nil {
		lowerSingle(x, t.Single[offset:end], blocks)
	} else {
		lowerDouble(x, t.Double[offset:end], blocks)
	}
}

// Upper does back substitution on x with the transpose of the panel at offset.
func (t *Tiles) Upper(x []float64, offset, blocks int) {
	if end := offset + PanelSize(blocks, len(x)/4); t.Single != nil {
		upperSingle(x, t.Single[offset:end], blocks)
	} else {
		upperDouble(x, t.Double[offset:end], blocks)
	}
}

type real interface{ float32 | float64 }

func packPortable[T real](tiles []T, a []float64, lda, groups int) {
	for g := range groups {
		for j := range 4 {
			to, from := (*[4]T)(tiles[16*g+4*j:]), (*[4]float64)(a[j*lda+4*g:])
			to[0], to[1], to[2], to[3] = T(from[0]), T(from[1]), T(from[2]), T(from[3])
		}
	}
}

func unpackPortable[T real](a []float64, lda int, tiles []T, groups int) {
	for g := range groups {
		for j := range 4 {
			to, from := (*[4]float64)(a[j*lda+4*g:]), (*[4]T)(tiles[16*g+4*j:])
			to[0], to[1], to[2], to[3] = float64(from[0]), float64(from[1]), float64(from[2]), float64(from[3])
		}
	}
}

// dot4 multiplies a row (step 4) or a column (step 1) of a tile with x.
func dot4[T real](t *[16]T, first, step int, x *[4]float64) float64 {
	return float64(t[first])*x[0] + float64(t[first+step])*x[1] +
		float64(t[first+2*step])*x[2] + float64(t[first+3*step])*x[3]
}

func lowerPortable[T real](x []float64, tiles []T, blocks int) {
	for b := range blocks {
		t, y := (*[16]T)(tiles), (*[4]float64)(x[4*b:])
		*y = [4]float64{dot4(t, 0, 4, y), dot4(t, 1, 4, y), dot4(t, 2, 4, y), dot4(t, 3, 4, y)}
		tiles = tiles[16:]
		for i := 4*b + 4; i < len(x); i += 4 {
			t, z := (*[16]T)(tiles), (*[4]float64)(x[i:])
			z[0] -= dot4(t, 0, 4, y)
			z[1] -= dot4(t, 1, 4, y)
			z[2] -= dot4(t, 2, 4, y)
			z[3] -= dot4(t, 3, 4, y)
			tiles = tiles[16:]
		}
	}
}

func upperPortable[T real](x []float64, tiles []T, blocks int) {
	next := len(tiles) - 16
	for b := blocks - 1; b >= 0; b-- {
		y := [4]float64(x[4*b:])
		for i := len(x) - 4; i > 4*b; i -= 4 {
			t, z := (*[16]T)(tiles[next:]), (*[4]float64)(x[i:])
			y[0] -= dot4(t, 0, 1, z)
			y[1] -= dot4(t, 4, 1, z)
			y[2] -= dot4(t, 8, 1, z)
			y[3] -= dot4(t, 12, 1, z)
			next -= 16
		}
		t := (*[16]T)(tiles[next:])
		solved := (*[4]float64)(x[4*b:])
		*solved = [4]float64{dot4(t, 0, 1, &y), dot4(t, 4, 1, &y), dot4(t, 8, 1, &y), dot4(t, 12, 1, &y)}
		next -= 16
	}
}
