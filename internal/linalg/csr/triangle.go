package csr

// Triangle numbers, row by row, the entries of a symmetric pattern that lie on or below its diagonal.
type Triangle struct {
	// Entries has the place in Val of each.
	Entries []int32
	// Number has, for each place in Val, the number of that entry or of its mirror image.
	Number []int32
}

// Triangle returns that of a symmetric pattern that holds its diagonal.
func (a *Matrix) Triangle() *Triangle {
	t := &Triangle{make([]int32, 0, (len(a.Col)+a.Rows())/2), make([]int32, len(a.Col))}
	mirror := make([]int32, a.Rows()) // the next place above the diagonal, in each row that is done
	for i := range int32(a.Rows()) {
		for k := a.Start[i]; k < a.Start[i+1] && a.Col[k] <= i; k++ {
			number := int32(len(t.Entries))
			t.Entries, t.Number[k] = append(t.Entries, k), number
			if j := a.Col[k]; j < i {
				t.Number[mirror[j]] = number
				mirror[j]++
			} else {
				mirror[i] = k + 1
			}
		}
	}
	return t
}
