package form

import (
	"slices"

	"github.com/pdefit/pdefit/fem"
	"github.com/pdefit/pdefit/internal/assembly/element"
	"github.com/pdefit/pdefit/internal/assembly/expr"
	"github.com/pdefit/pdefit/internal/assembly/spatial"
	"github.com/pdefit/pdefit/internal/compute/par"
	"github.com/pdefit/pdefit/internal/linalg/csr"
	"github.com/pdefit/pdefit/internal/linalg/simd"
)

const lanes = simd.Lanes

// The quantities of a cell, as numbered by the Axis of a Geometry variable.
const (
	measure    = 0
	inverseMap = 1  // 3×3: the gradient of each reference coordinate
	normal     = 10 // 3
	quantities = 13
)

// block is a set of cells, or of facets with the same place in their cells, that
// share an integrand. Everything is stored by batches of cells, a cell a lane.
type block struct {
	mesh     *fem.Mesh
	cells    []int // the last is repeated, with no measure, to fill its batch
	rule     element.Rule
	geometry [quantities][]float64 // nil where zero on every cell
	parts    int                   // runs of batches that work in parallel

	layouts  map[layoutKey]*layout
	compiler expr.Compiler
	kernels  [kernelKinds]*kernel
	hoister  *kernel
	cacheRow []int // where each hoisted value starts in a batch's cache, and the end
}

// interior is the facet number of a block of cells.
const interior = -1

func newBlock(mesh *fem.Mesh, cells []int, facet int, rule element.Rule) *block {
	b := &block{mesh: mesh, rule: rule, layouts: map[layoutKey]*layout{}}
	for _, k := range spatial.Order(len(cells), func(k int) fem.Point { return mesh.Center(cells[k]) }) {
		b.cells = append(b.cells, cells[k])
	}
	for len(b.cells)%lanes != 0 {
		b.cells = append(b.cells, b.cells[len(cells)-1])
	}
	b.parts = max(1, min(b.batches()/16, 8), min(b.batches()/512, 64))
	count := normal
	if facet != interior {
		count = quantities
	}
	for q := range count {
		b.geometry[q] = make([]float64, len(b.cells))
	}
	par.Range(len(b.cells), 1024, func(lo, hi int) {
		for k := lo; k < hi; k++ {
			size, g := mesh.Volume(b.cells[k]), mesh.Gradients(b.cells[k])
			for q := range 9 {
				b.geometry[inverseMap+q][k] = g[1+q/3][q%3]
			}
			if facet != interior {
				var n fem.Point
				size, n = mesh.FacetGeometry(fem.Facet{Cell: b.cells[k], Opposite: facet})
				b.geometry[normal][k], b.geometry[normal+1][k], b.geometry[normal+2][k] = n[0], n[1], n[2]
			}
			if k < len(cells) {
				b.geometry[measure][k] = size
			}
		}
	})
	for q, column := range b.geometry {
		if !slices.ContainsFunc(column, func(x float64) bool { return x != 0 }) {
			b.geometry[q] = nil
		}
	}
	b.compiler = expr.Compiler{
		Points: len(rule.Weights),
		Fixed:  expr.Of(expr.Parameter, expr.Known, expr.Geometry),
		Varies: func(v expr.Var) bool {
			return v.Field != nil && v.Field.Space != nil && (v.Axis == 0 || v.Field.Space.Element() == fem.P2)
		},
	}
	return b
}

func (b *block) batches() int { return len(b.cells) / lanes }

func (b *block) part(p int) (first, end int) {
	return p * b.batches() / b.parts, (p + 1) * b.batches() / b.parts
}

func (b *block) quantity(q int) *expr.Node {
	if b.geometry[q] == nil {
		return nil
	}
	return expr.Leaf(expr.Var{Role: expr.Geometry, Axis: q})
}

// onReference rewrites an integrand for the reference cell: derivatives in space
// become derivatives along the reference coordinates, and the measure joins in.
func (b *block) onReference(integrand *expr.Node) *expr.Node {
	roles := expr.Of(expr.State, expr.Test, expr.Rate, expr.Parameter, expr.Known, expr.Normal)
	memo := map[expr.Var]*expr.Node{}
	return expr.Mul(b.quantity(measure), expr.Substitute(integrand, roles, func(v expr.Var) *expr.Node {
		if sum, ok := memo[v]; ok {
			return sum
		}
		var sum *expr.Node
		switch {
		case v.Role == expr.Normal:
			sum = b.quantity(normal + v.Axis)
		case v.Axis == 0:
			sum = expr.Leaf(v)
		default:
			for a := range b.mesh.Dim() {
				along := expr.Leaf(expr.Var{Role: v.Role, Axis: 1 + a, Field: v.Field})
				sum = expr.Add(sum, expr.Mul(along, b.quantity(inverseMap+3*a+v.Axis-1)))
			}
		}
		memo[v] = sum
		return sum
	}))
}

type layoutKey struct {
	space   *fem.Space
	perCell bool
}

// layout tells where the cells of a block find the values of a kind of field.
type layout struct {
	nodes  int     // a cell
	index  []int32 // by batch, node and lane
	basis  [4][]float64
	tested [4][]float64 // the basis times the weights of the rule
	sums   *scatter
}

func (b *block) layout(f *expr.Field) *layout {
	key := layoutKey{f.Space, f.PerCell}
	if l := b.layouts[key]; l != nil {
		return l
	}
	l := &layout{nodes: 1}
	table := slices.Repeat([]element.Basis{{{1}}}, len(b.rule.Weights))
	if f.Space != nil {
		l.nodes, table = len(f.Space.CellNodes(0)), b.rule.Tabulate(b.mesh.Dim(), f.Space.Element().Degree())
	}
	for axis := range l.basis {
		for q, weight := range b.rule.Weights {
			for _, value := range table[q][axis][:l.nodes] {
				l.basis[axis], l.tested[axis] = append(l.basis[axis], value), append(l.tested[axis], weight*value)
			}
		}
	}
	l.index = make([]int32, len(b.cells)*l.nodes)
	for k, c := range b.cells {
		if f.PerCell {
			l.index[k] = int32(c)
		} else if f.Space != nil {
			for i, node := range f.Space.CellNodes(c) {
				l.index[(k/lanes*l.nodes+i)*lanes+k%lanes] = int32(node)
			}
		}
	}
	b.layouts[key] = l
	return l
}

// scatter adds the results of batches into a vector. An entry that several parts
// touch belongs to the first; the others add to spill slots of their own, which
// are merged in order afterwards. So sums do not depend on timing.
type scatter struct {
	width   int     // results a batch
	index   []int32 // an entry, or the complement of a spill slot
	spills  []bool  // by batch
	spilled []int32 // the entry of each slot
}

// newScatter takes over the index.
func (b *block) newScatter(index []int32) *scatter {
	s := &scatter{width: len(index) / b.batches(), index: index, spills: make([]bool, b.batches())}
	owner := make([]uint8, slices.Max(index)+1)
	for p := range b.parts {
		slots := map[int32]int32{}
		first, end := b.part(p)
		for k := first * s.width; k < end*s.width; k++ {
			entry := index[k]
			if owner[entry] == 0 {
				owner[entry] = uint8(p + 1)
			} else if owner[entry] != uint8(p+1) {
				slot, ok := slots[entry]
				if !ok {
					slot, slots[entry] = int32(len(s.spilled)), int32(len(s.spilled))
					s.spilled = append(s.spilled, entry)
				}
				index[k], s.spills[k/s.width] = ^slot, true
			}
		}
	}
	return s
}

func (s *scatter) add(dst, spill []float64, batch int, results []float64) {
	index := s.index[batch*s.width : (batch+1)*s.width]
	if !s.spills[batch] {
		simd.ScatterAdd(dst, index, results)
		return
	}
	for k, i := range index {
		if i >= 0 {
			dst[i] += results[k]
		} else {
			spill[^i] += results[k]
		}
	}
}

func (b *block) vectorScatter(f *expr.Field) *scatter {
	l := b.layout(f)
	if l.sums == nil {
		l.sums = b.newScatter(slices.Clone(l.index))
	}
	return l.sums
}

// matrixScatter places the coupling of two components in the Jacobian.
func (b *block) matrixScatter(pattern *csr.Matrix, test, trial *expr.Field) *scatter {
	l := b.layout(test)
	width := l.nodes * lanes
	index := make([]int32, len(l.index)*l.nodes)
	par.Range(b.batches(), 16, func(lo, hi int) {
		for batch := lo; batch < hi; batch++ {
			nodes, out := l.index[batch*width:][:width], index[batch*width*l.nodes:]
			for lane := range lanes {
				for i := range l.nodes {
					row := test.Offset + int(nodes[i*lanes+lane])
					for j := range l.nodes {
						out[(i*l.nodes+j)*lanes+lane] = int32(pattern.Find(row, trial.Offset+int(nodes[j*lanes+lane])))
					}
				}
			}
		}
	})
	return b.newScatter(index)
}
