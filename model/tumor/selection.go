package tumor

// selection picks entries of a longer vector. A nil index picks them all.
type selection struct {
	index []int
	whole int
}

func (s selection) restrict(v []float64) []float64 {
	if s.index == nil {
		return v
	}
	part := make([]float64, len(s.index))
	for k, i := range s.index {
		part[k] = v[i]
	}
	return part
}

// extend sets dst to v on the selection, and to zero elsewhere.
func (s selection) extend(dst, v []float64) []float64 {
	if s.index == nil {
		copy(dst, v)
		return dst
	}
	clear(dst)
	for k, i := range s.index {
		dst[i] = v[k]
	}
	return dst
}

func (s selection) restrictAll(vectors [][]float64) (parts [][]float64) {
	for _, v := range vectors {
		parts = append(parts, s.restrict(v))
	}
	return parts
}

func (s selection) extendAll(parts [][]float64) (vectors [][]float64) {
	if s.index == nil {
		return parts
	}
	for _, v := range parts {
		vectors = append(vectors, s.extend(make([]float64, s.whole), v))
	}
	return vectors
}
