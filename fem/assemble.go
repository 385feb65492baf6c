package fem

import (
	"math"
	"slices"

	"github.com/james-bowman/sparse"
	"github.com/pdefit/pdefit/internal/assembly/element"
)

// Tensor is a symmetric matrix in space, such as an anisotropic diffusivity.
type Tensor [3][3]float64

// PositiveDefinite reports whether t is symmetric and finite, and its leading
// dim×dim block is positive definite.
func (t Tensor) PositiveDefinite(dim int) bool {
	size := t[0][0] + t[1][1] + t[2][2]
	skew := math.Abs(t[0][1]-t[1][0]) + math.Abs(t[0][2]-t[2][0]) + math.Abs(t[1][2]-t[2][1])
	return skew <= 1e-12*size && size < math.Inf(1) && t[0][0] > 0 && t[0][0]*t[1][1] > t[0][1]*t[1][0] && (dim == 2 || dot(t[0], cross(t[1], t[2])) > 0)
}

// pattern lists, in order, the nodes that share a cell with each node.
type pattern struct{ start, columns []int32 }

func (s *Space) findPattern() pattern {
	n := s.NumNodes()
	var around incidence
	if s.element == P2 {
		around = newIncidence(n, s.cellNodes, s.perCell)
	} else {
		around = s.mesh.around()
	}
	p := pattern{make([]int32, n+1), make([]int32, 0, 15*n)}
	seen := make([]int32, n)
	for i := range n {
		for _, c := range around.of(i) {
			for _, j := range s.CellNodes(int(c)) {
				if seen[j] != int32(i+1) {
					seen[j] = int32(i + 1)
					p.columns = append(p.columns, int32(j))
				}
			}
		}
		slices.Sort(p.columns[p.start[i]:])
		p.start[i+1] = int32(len(p.columns))
	}
	return p
}

type localMatrix [element.MaxNodes][element.MaxNodes]float64

// assembly sums the matrices of cells.
type assembly struct {
	space *Space
	pattern
	values []float64
}

func (s *Space) newAssembly() assembly {
	p := s.pattern()
	return assembly{s, p, make([]float64, len(p.columns))}
}

func (a assembly) add(cell int, factor float64, local *localMatrix) {
	nodes := a.space.CellNodes(cell)
	for i, row := range nodes {
		columns, values := a.columns[a.start[row]:a.start[row+1]], a.values[a.start[row]:]
		for j, column := range nodes {
			if v := local[i][j]; v != 0 {
				values[slices.Index(columns, int32(column))] += factor * v
			}
		}
	}
}

// matrix returns the sum, without the entries that are zero.
func (a assembly) matrix() *sparse.CSR {
	n, kept := a.space.NumNodes(), 0
	for _, v := range a.values {
		if v != 0 {
			kept++
		}
	}
	start, columns, values := make([]int, n+1), make([]int, 0, kept), make([]float64, 0, kept)
	for i := range n {
		for k := a.start[i]; k < a.start[i+1]; k++ {
			if a.values[k] != 0 {
				columns, values = append(columns, int(a.columns[k])), append(values, a.values[k])
			}
		}
		start[i+1] = len(columns)
	}
	return sparse.NewCSR(n, n, start, columns, values)
}

// massRule returns the rule for mass matrices on simplices of dimension dim.
func (s *Space) massRule(dim int) element.Rule {
	return element.Mass(dim, s.element.Degree(), s.element == P1Lumped)
}

// products integrates derivative a of each basis function against derivative b
// of each other on the reference cell, where derivative 0 is the value.
func (s *Space) products(rule element.Rule, a, b int) *localMatrix {
	var local localMatrix
	for q, basis := range rule.Tabulate(s.mesh.Dim(), s.element.Degree()) {
		for i := range s.perCell {
			for j := range s.perCell {
				local[i][j] += rule.Weights[q] * (basis[a][i] * basis[b][j])
			}
		}
	}
	return &local
}

// Mass returns the matrix of ∫uv.
func (s *Space) Mass() *sparse.CSR { return s.WeightedMass(func(int) float64 { return 1 }) }

// WeightedMass returns the matrix of ∫wuv for a weight that is constant on each
// cell. Weights of 0 and 1 give the mass matrix of a region.
func (s *Space) WeightedMass(weight func(cell int) float64) *sparse.CSR {
	sum, local := s.newAssembly(), s.products(s.massRule(s.mesh.Dim()), 0, 0)
	for c := range s.mesh.NumCells() {
		sum.add(c, weight(c)*s.mesh.Volume(c), local)
	}
	return sum.matrix()
}

// BoundaryMass returns the matrix of ∫uv over the facets.
func (s *Space) BoundaryMass(facets []Facet) *sparse.CSR {
	var locals [4]*localMatrix
	for k := range s.mesh.Dim() + 1 {
		locals[k] = s.products(s.massRule(s.mesh.Dim()-1).OnFacet(k), 0, 0)
	}
	sum := s.newAssembly()
	for _, f := range facets {
		measure, _ := s.mesh.FacetGeometry(f)
		sum.add(f.Cell, measure, locals[f.Opposite])
	}
	return sum.matrix()
}

// Stiffness returns the matrix of ∫T∇u·∇v for a tensor that is constant on each
// cell. A nil tensor is the identity.
func (s *Space) Stiffness(tensor func(cell int) Tensor) *sparse.CSR {
	dim := s.mesh.Dim()
	var reference [4][4]*localMatrix
	for a := 1; a <= dim; a++ {
		for b := 1; b <= dim; b++ {
			reference[a][b] = s.products(element.Gauss(dim, s.element.Degree()), a, b)
		}
	}
	sum := s.newAssembly()
	for c := range s.mesh.NumCells() {
		g := s.mesh.Gradients(c)
		flux := g
		if tensor != nil {
			t := tensor(c)
			for a := range flux {
				flux[a] = Point{dot(t[0], g[a]), dot(t[1], g[a]), dot(t[2], g[a])}
			}
		}
		var local localMatrix
		for a := range dim + 1 {
			for b := range dim + 1 {
				w := dot(g[a], flux[b])
				if s.element != P2 {
					local[a][b] = w
				} else if a > 0 && b > 0 {
					local.addScaled(s.perCell, w, reference[a][b])
				}
			}
		}
		sum.add(c, s.mesh.Volume(c), &local)
	}
	return sum.matrix()
}

func (l *localMatrix) addScaled(n int, w float64, other *localMatrix) {
	for i := range n {
		for j := range n {
			l[i][j] += w * other[i][j]
		}
	}
}
