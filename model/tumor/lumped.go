package tumor

import (
	"fmt"
	"math"

	"github.com/pdefit/pdefit/fem"
	"github.com/pdefit/pdefit/internal/csr"
	"github.com/pdefit/pdefit/internal/element"
	"github.com/pdefit/pdefit/internal/par"
	"github.com/pdefit/pdefit/timestep"
	"gonum.org/v1/gonum/floats"
)

// lumped is the model with all integrals taken at the vertices. It is a network:
//
//	F(u)ᵢ = Σⱼ wᵢⱼ(uᵢ − uⱼ) − gᵢuᵢ(1 − uᵢ)
//
// with conductances w and growth g that are linear in the nodal D and G. On a
// voxel mesh only the edges along the axes conduct: a stencil of 5 or 7 points.
type lumped struct {
	*physics
	mass    []float64
	edges   *csr.Matrix // the pattern above the diagonal
	pattern *csr.Matrix
	edgeOf  []int32     // for each entry of the pattern, or −1 on the diagonal
	weights *csr.Matrix // from D and G to w, then g
}

// link is the share of one cell in the conductance from a vertex to a later one.
type link struct {
	cell, to int32
	value    float64
}

// rightAngle is the cosine below which two facets count as perpendicular. It
// covers voxel axes that were stored in single precision.
const rightAngle = 1e-6

// findLinks returns the links of each vertex.
func findLinks(mesh *fem.Mesh, around *csr.Matrix, tensor func(int) fem.Tensor) func(vertex int, links []link) []link {
	edges := element.Edges(mesh.Dim())
	values := make([]float64, mesh.NumCells()*len(edges))
	dot := func(a, b fem.Point) float64 { return a[0]*b[0] + a[1]*b[1] + a[2]*b[2] }
	par.Range(mesh.NumCells(), 2048, func(lo, hi int) {
		for c := lo; c < hi; c++ {
			g, volume := mesh.Gradients(c), mesh.Volume(c)
			flux := g
			if tensor != nil {
				t := tensor(c)
				for k := range flux {
					flux[k] = fem.Point{dot(t[0], g[k]), dot(t[1], g[k]), dot(t[2], g[k])}
				}
			}
			for e, ends := range edges {
				a, b := ends[0], ends[1]
				if k := dot(g[a], flux[b]); k*k > rightAngle*rightAngle*dot(g[a], flux[a])*dot(g[b], flux[b]) {
					values[c*len(edges)+e] = -k * volume
				}
			}
		}
	})
	return func(vertex int, links []link) []link {
		cells, _ := around.Row(vertex)
		for _, c := range cells {
			corners := mesh.Cell(int(c))
			for e, value := range values[int(c)*len(edges):][:len(edges)] {
				if a, b := corners[edges[e][0]], corners[edges[e][1]]; value != 0 && min(a, b) == vertex {
					links = append(links, link{c, int32(max(a, b)), value})
				}
			}
		}
		return links
	}
}

func newLumped(p *physics, tensor func(int) fem.Tensor) *lumped {
	mesh := p.space.Mesh()
	n, corners := mesh.NumVertices(), float64(mesh.Dim()+1)
	around := csr.Incidence(mesh.NumCells(), n, mesh.Cell).Transpose()
	linksOf := findLinks(mesh, around, tensor)
	l := &lumped{physics: p, mass: make([]float64, n)}
	var links []link
	l.edges = csr.Build(n, n, func(i int, row *csr.Row) {
		links = linksOf(i, links[:0])
		for _, k := range links {
			row.Add(k.to, 1)
		}
	})
	l.pattern = l.edges.Completed().With(nil)
	l.edgeOf = make([]int32, len(l.pattern.Col))
	for i := range n {
		for k := l.pattern.Start[i]; k < l.pattern.Start[i+1]; k++ {
			j := int(l.pattern.Col[k])
			l.edgeOf[k] = int32(l.edges.Find(min(i, j), max(i, j)))
		}
	}
	stride := min(p.perField-1, 1) // a constant serves all vertices
	edges, from := len(l.edges.Col), -1
	l.weights = csr.Build(edges+n, p.fields(), func(e int, row *csr.Row) {
		if i := e - edges; i >= 0 {
			cells, _ := around.Row(i)
			for _, c := range cells {
				share := mesh.Volume(int(c)) / corners
				_, g := p.offsets(mesh, int(c))
				row.Add(int32(g+stride*i), share)
				l.mass[i] += share
			}
			return
		}
		for int(l.edges.Start[from+1]) <= e {
			from++
			links = linksOf(from, links[:0])
		}
		for _, k := range links {
			if k.to == l.edges.Col[e] {
				d, _ := p.offsets(mesh, int(k.cell))
				for _, v := range mesh.Cell(int(k.cell)) {
					row.Add(int32(d+stride*v), k.value/corners)
				}
			}
		}
	})
	return l
}

func (l *lumped) Structure() timestep.Structure {
	return timestep.Structure{
		Parameters: l.fields() + l.extra, RowStart: l.pattern.Start, Columns: l.pattern.Col,
		Symmetric: true, Definite: true, Autonomous: true,
		Describe: func(i int) string { return fmt.Sprintf("%.6g", l.space.Node(i)) },
	}
}

func (l *lumped) Mass(dst, u []float64, _ bool) { floats.MulTo(dst, l.mass, u) }

func (l *lumped) eachRange(body func(lo, hi int)) { par.Range(len(l.mass), csr.Grain, body) }

// network holds the conductances, as a stiffness matrix, and the growth.
type network struct {
	stiffness *csr.Matrix
	growth    []float64
}

func (l *lumped) network(coefficients []float64) network {
	w := make([]float64, l.weights.Rows())
	l.weights.Apply(w, coefficients)
	values := make([]float64, len(l.edgeOf))
	l.eachRange(func(lo, hi int) {
		for i := lo; i < hi; i++ {
			diagonal, sum := int32(0), 0.0
			for k := l.pattern.Start[i]; k < l.pattern.Start[i+1]; k++ {
				if e := l.edgeOf[k]; e >= 0 {
					values[k], sum = -w[e], sum+w[e]
				} else {
					diagonal = k
				}
			}
			values[diagonal] = sum
		}
	})
	return network{l.pattern.With(values), w[len(l.edges.Col):]}
}

func (l *lumped) At(m []float64) (timestep.System, error) {
	s := &lumpedSystem{lumped: l, coefficients: m[:l.fields()]}
	if !l.settings.Plain {
		s.coefficients = mapped(s.coefficients, math.Exp)
	}
	s.net = l.network(s.coefficients)
	return s, nil
}

type lumpedSystem struct {
	*lumped
	coefficients []float64
	net          network
}

func (l *lumped) residual(dst, u []float64, net network, shift float64) {
	l.eachRange(func(lo, hi int) {
		net.stiffness.ApplyRows(dst, u, lo, hi)
		for i := lo; i < hi; i++ {
			dst[i] += (shift*l.mass[i] - net.growth[i]*(1-u[i])) * u[i]
		}
	})
}

func (s *lumpedSystem) Residual(dst, u []float64, _, shift float64) { s.residual(dst, u, s.net, shift) }

func (s *lumpedSystem) Jacobian(values, u []float64, _, shift float64) {
	start := s.pattern.Start
	s.eachRange(func(lo, hi int) {
		copy(values[start[lo]:start[hi]], s.net.stiffness.Val[start[lo]:])
		for i := lo; i < hi; i++ {
			diagonal := start[i+1] - 1 - (s.edges.Start[i+1] - s.edges.Start[i])
			values[diagonal] += shift*s.mass[i] - s.net.growth[i]*(1-2*u[i])
		}
	})
}

func (s *lumpedSystem) Sweep(v []float64) timestep.Sweep {
	sweep := &lumpedSweep{lumpedSystem: s, v: v, first: make([]float64, s.weights.Rows())}
	if v != nil {
		change := v[:s.fields()]
		if !s.settings.Plain {
			change = floats.MulTo(make([]float64, len(change)), change, s.coefficients)
		}
		sweep.change = s.network(change)
	}
	return sweep
}

// lumpedSweep sums over time on the edges and nodes, and goes to the parameters
// only once, at the end.
type lumpedSweep struct {
	*lumpedSystem
	v      []float64
	change network
	// The derivatives with respect to w and g that go with the first and with the
	// second derivative of the exponential.
	first, second []float64
}

func (s *lumpedSweep) Tangent(dst, u []float64, _ float64) { s.residual(dst, u, s.change, 0) }

// addDrops adds (uᵢ − uⱼ)(pᵢ − pⱼ) on the edges that leave a range of nodes.
func (l *lumped) addDrops(sums, u, p []float64, lo, hi int) {
	start, to := l.edges.Start, l.edges.Col
	for i := lo; i < hi; i++ {
		ui, pi := u[i], p[i]
		for e := start[i]; e < start[i+1]; e++ {
			sums[e] += (ui - u[to[e]]) * (pi - p[to[e]])
		}
	}
}

func (l *lumped) pull(sums, u, p []float64, lo, hi int) {
	l.addDrops(sums, u, p, lo, hi)
	nodal := sums[len(l.edges.Col):]
	for i := lo; i < hi; i++ {
		nodal[i] -= p[i] * u[i] * (1 - u[i])
	}
}

func (s *lumpedSweep) Pull(u, p []float64, _ float64) {
	s.eachRange(func(lo, hi int) { s.pull(s.first, u, p, lo, hi) })
}

func (s *lumpedSweep) Curvature(dst, u, p, du []float64, _ float64) {
	if s.second == nil && !s.settings.Plain {
		s.second = make([]float64, len(s.first))
	}
	nodal := s.first[len(s.edges.Col):]
	s.eachRange(func(lo, hi int) {
		s.change.stiffness.ApplyRows(dst, p, lo, hi)
		s.addDrops(s.first, du, p, lo, hi)
		for i := lo; i < hi; i++ {
			dst[i] += p[i] * (2*s.net.growth[i]*du[i] - s.change.growth[i]*(1-2*u[i]))
			nodal[i] -= p[i] * du[i] * (1 - 2*u[i])
		}
		if s.second != nil {
			s.pull(s.second, u, p, lo, hi)
		}
	})
}

func (s *lumpedSweep) Finish(dst []float64) {
	sum := make([]float64, s.fields())
	if s.second != nil {
		s.weights.AddTransposed(sum, s.second)
		floats.Mul(sum, s.v[:len(sum)])
	}
	s.weights.AddTransposed(sum, s.first)
	if !s.settings.Plain {
		floats.Mul(sum, s.coefficients)
	}
	floats.Add(dst[:len(sum)], sum)
}
