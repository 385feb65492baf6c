package tumor

import (
	"math"
	"slices"
	"sync"

	"github.com/pdefit/pdefit/fem"
	"github.com/pdefit/pdefit/internal/linalg/csr"
	"github.com/pdefit/pdefit/timestep"
	"gonum.org/v1/gonum/floats"
)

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

// window is the problem on the cells near the initial tumor, or on all cells.
type window struct {
	solver            *timestep.Solver
	nodes, parameters selection
}

// ladder is a row of growing windows, each built when first needed. The last is
// the whole mesh.
type ladder struct {
	windows []func() (*window, error)
	reach   []float64 // how far each but the last extends from the initial tumor
	seeds   []int     // the cells of the initial tumor
	spacing float64   // of the nodes there
}

// Each window has about growthFactor times the cells of the one before. Meshes
// and windows below minCells are not worth it.
const growthFactor, minCells = 1.25, 4000

func (s *Solver) newLadder() (l ladder) {
	mesh := s.space.Mesh()
	for c := 0; c < mesh.NumCells() && s.settings.Cutoff > 0 && mesh.NumCells() > 2*minCells; c++ {
		if slices.ContainsFunc(s.space.CellNodes(c), func(i int) bool { return math.Abs(s.time.Initial[i]) > s.settings.Cutoff }) {
			l.seeds = append(l.seeds, c)
			l.spacing += math.Pow(mesh.Volume(c)*float64(4*mesh.Dim()-6), 1/float64(mesh.Dim()))
		}
	}
	if l.seeds != nil {
		l.spacing /= float64(len(l.seeds) * s.space.Element().Degree())
		distance := distances(mesh, l.seeds)
		// Islands without tumor are infinitely far. A finite reach leaves them out too.
		farthest := 0.0
		for _, d := range distance {
			if d > farthest && !math.IsInf(d, 1) {
				farthest = d
			}
		}
		var sample []float64
		for c := 0; c < len(distance); c += 7 {
			sample = append(sample, min(distance[c], farthest+l.spacing))
		}
		slices.Sort(sample)
		for share := 1 / growthFactor; share*float64(len(distance)) > minCells; share /= growthFactor {
			if reach := sample[int(share*float64(len(sample)))]; reach > 0 && !slices.Contains(l.reach, reach) {
				l.reach = slices.Insert(l.reach, 0, reach)
			}
		}
		for _, reach := range l.reach {
			l.windows = append(l.windows, sync.OnceValues(func() (*window, error) {
				return s.newWindow(func(c int) bool { return distance[c] < reach })
			}))
		}
	}
	l.windows = append(l.windows, sync.OnceValues(func() (*window, error) { return s.newWindow(nil) }))
	return l
}

// distances returns, roughly, how far each cell lies from the seeds. A search
// through the mesh hands on each vertex's nearest seed.
func distances(mesh *fem.Mesh, seeds []int) []float64 {
	around := csr.Incidence(mesh.NumCells(), mesh.NumVertices(), mesh.Cell).Transpose()
	vertex := slices.Repeat([]float64{math.Inf(1)}, mesh.NumVertices())
	cell := slices.Repeat([]float64{math.Inf(1)}, mesh.NumCells())
	nearest := make([]int, mesh.NumVertices())
	var queue []int
	offer := func(v, seed int) {
		a, b := mesh.Vertex(v), mesh.Vertex(seed)
		if d := (a[0]-b[0])*(a[0]-b[0]) + (a[1]-b[1])*(a[1]-b[1]) + (a[2]-b[2])*(a[2]-b[2]); d < vertex[v] {
			if math.IsInf(vertex[v], 1) {
				queue = append(queue, v)
			}
			vertex[v], nearest[v] = d, seed
		}
	}
	for _, c := range seeds {
		for _, v := range mesh.Cell(c) {
			offer(v, v)
		}
	}
	for head := 0; head < len(queue); head++ {
		v := queue[head]
		cells, _ := around.Row(v)
		for _, c := range cells {
			if math.IsInf(cell[c], 1) {
				cell[c] = math.Sqrt(vertex[v])
				for _, w := range mesh.Cell(int(c)) {
					offer(w, nearest[v])
				}
			}
		}
	}
	return cell
}

// firstRung guesses the smallest window that will do, from how fast the tail of
// a plane front decays with the mean D and G of the initial tumor.
func (s *Solver) firstRung(m []float64) int {
	l, mesh := &s.ladder, s.space.Mesh()
	if len(l.reach) == 0 {
		return 0
	}
	var d, g float64
	for _, c := range l.seeds {
		offsetD, offsetG := s.offsets(mesh, c)
		v := min(mesh.Cell(c)[0], s.perField-1)
		d, g = d+m[offsetD+v], g+m[offsetG+v]
	}
	// The tail lies outside the tumor, where D may be larger.
	d = max(d/float64(len(l.seeds)), floats.Sum(m[:s.fields()/2])/float64(s.fields()/2))
	d, g = s.settings.link(d), s.settings.link(g/float64(len(l.seeds)))
	// A tail exp(−λx) grows by a known factor in each step; take the best λ.
	reach, h := math.Inf(1), l.spacing
	for lambda := 10 / h; lambda*l.reach[len(l.reach)-1] > 1; lambda *= 0.9 {
		rate, exponent := g+d*2*(math.Cosh(lambda*h)-1)/(h*h), -math.Log(s.settings.Cutoff)
		for n := 1; n < len(s.grid); n++ {
			exponent -= math.Log(max(1-(s.grid[n]-s.grid[n-1])*rate, 0))
		}
		reach = min(reach, exponent/lambda)
	}
	// A round front decays faster than a plane one.
	rung, _ := slices.BinarySearch(l.reach, 0.8*reach)
	return rung
}

// newWindow builds the problem on the cells that keep accepts, or on all.
func (s *Solver) newWindow(keep func(cell int) bool) (*window, error) {
	w := &window{nodes: selection{whole: s.space.NumNodes()}, parameters: selection{whole: s.Dim()}}
	p := &physics{space: s.space, settings: &s.settings, layout: s.layout}
	tensor := s.settings.Tensor
	if keep != nil {
		cells, err := s.narrow(w, p, keep)
		if err != nil {
			return nil, err
		}
		if tensor != nil {
			tensor = func(c int) fem.Tensor { return s.settings.Tensor(cells[c]) }
		}
	}
	if err := p.compile(tensor); err != nil {
		return nil, err
	}
	time := s.time
	time.Initial, time.Losses = w.nodes.restrict(time.Initial), s.settings.Treatment.losses(p.fields(), w.nodes.restrict)
	var err error
	w.solver, err = timestep.New(p, time)
	return w, err
}

// narrow moves the physics to a submesh, fills in the window's selections, and
// returns the cells that it kept.
func (s *Solver) narrow(w *window, p *physics, keep func(cell int) bool) (cells []int, err error) {
	mesh, vertices, err := s.space.Mesh().Submesh(keep)
	if err != nil {
		return nil, err
	}
	p.space = fem.NewSpace(mesh, s.space.Element())
	w.nodes.index = make([]int, p.space.NumNodes())
	outside := make([]bool, s.space.NumNodes())
	for c := range s.space.Mesh().NumCells() {
		kept := keep(c)
		for k, node := range s.space.CellNodes(c) {
			if kept {
				w.nodes.index[p.space.CellNodes(len(cells))[k]] = node
			} else {
				outside[node] = true
			}
		}
		if kept {
			cells = append(cells, c)
		}
	}
	for i, node := range w.nodes.index {
		if outside[node] {
			p.rim = append(p.rim, i)
		}
	}
	if s.settings.Constant {
		return cells, nil
	}
	p.perField = len(vertices)
	for field := range 2 * s.groups() {
		for _, v := range vertices {
			w.parameters.index = append(w.parameters.index, field*s.perField+v)
		}
	}
	for k := range s.extra {
		w.parameters.index = append(w.parameters.index, s.fields()+k)
	}
	return cells, nil
}
