package direct

import (
	"context"

	"github.com/pdefit/pdefit/internal/compute/par"
)

// SelectedInverse returns, on the analyzed pattern, the entries of A⁻¹ and of
// A⁻¹BA⁻¹ = −d/dε (A + εB)⁻¹, for symmetric A and B with A positive definite.
// It runs Takahashi's recurrence with an imaginary ε so small that the
// derivative is exact to round-off.
func (a *Analysis) SelectedInverse(
	ctx context.Context, aValues, bValues []float64,
) (inverse, sandwich []float64, err error) {
	s := selection{Analysis: a, ctx: ctx, a: aValues, b: bValues, panels: make([][]complex128, len(a.nodes))}
	s.inverse, s.sandwich = make([]float64, len(aValues)), make([]float64, len(aValues))
	var roots []int32
	for i := range a.nodes {
		if a.nodes[i].parent < 0 {
			roots = append(roots, int32(i))
		}
	}
	par.Do(len(roots), func(k int) {
		s.factor(roots[k])
		s.invert(roots[k], nil)
	})
	return s.inverse, s.sandwich, ctx.Err()
}

const epsilon = 1e-100

type selection struct {
	*Analysis
	ctx                     context.Context
	a, b, inverse, sandwich []float64
	panels                  [][]complex128 // the columns of L, with D on the diagonal
}

// eachChild runs f on the children of a supernode, in parallel near the top.
func eachChild(s *supernode, f func(k int)) {
	if s.size() > 64 {
		par.Do(len(s.children), f)
		return
	}
	for k := range s.children {
		f(k)
	}
}

// factor computes LDLᵀ for a subtree, and returns the front of its root.
func (s *selection) factor(i int32) []complex128 {
	node := &s.nodes[i]
	updates := make([][]complex128, len(node.children))
	eachChild(node, func(k int) { updates[k] = s.factor(node.children[k]) })
	n := node.size()
	front := make([]complex128, n*n)
	for k := node.entries[0]; k < node.entries[1]; k++ {
		front[s.target[k]] = complex(s.a[s.source[k]], epsilon*s.b[s.source[k]])
	}
	for k, c := range node.children {
		child := &s.nodes[c]
		for j, column := range child.inParent {
			from := updates[k][(child.width()+j)*(child.size()+1):]
			for i, row := range child.inParent[j:] {
				front[int(column)*n+int(row)] += from[i]
			}
		}
	}
	for j := 0; j < node.columns && s.ctx.Err() == nil; j++ {
		column := front[j*n : (j+1)*n]
		pivot := 1 / column[j]
		par.Range(n-j-1, 96, func(lo, hi int) {
			for c := j + 1 + lo; c < j+1+hi; c++ {
				w, to := column[c]*pivot, front[c*n+c:(c+1)*n]
				for i, x := range column[c:] {
					to[i] -= w * x
				}
			}
		})
		for i := j + 1; i < n; i++ {
			column[i] *= pivot
		}
	}
	s.panels[i] = append(s.panels[i], front[:node.columns*n]...)
	return front
}

// invert finds the inverse on the front of a supernode, from that on its parent's.
func (s *selection) invert(i int32, above []complex128) {
	node := &s.nodes[i]
	n := node.size()
	z := make([]complex128, n*n)
	for j, column := range node.inParent {
		for i, row := range node.inParent {
			z[(node.width()+j)*n+node.width()+i] = above[int(column)*s.nodes[node.parent].size()+int(row)]
		}
	}
	for j := node.columns - 1; j >= 0 && s.ctx.Err() == nil; j-- {
		l := s.panels[i][j*n+j+1 : (j+1)*n]
		par.Range(len(l), 96, func(lo, hi int) {
			for c := j + 1 + lo; c < j+1+hi; c++ {
				var sum complex128
				for k, x := range z[c*n+j+1 : (c+1)*n] {
					sum -= x * l[k]
				}
				z[j*n+c], z[c*n+j] = sum, sum
			}
		})
		z[j*n+j] = 1 / s.panels[i][j*n+j]
		for k, x := range l {
			z[j*n+j] -= x * z[j*n+j+1+k]
		}
	}
	s.panels[i] = nil
	for k := node.entries[0]; k < node.entries[1]; k++ {
		for _, at := range [2]int32{s.source[k], s.mirror()[k]} {
			s.inverse[at], s.sandwich[at] = real(z[s.target[k]]), -imag(z[s.target[k]])/epsilon
		}
	}
	eachChild(node, func(k int) { s.invert(node.children[k], z) })
}
