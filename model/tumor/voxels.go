package tumor

import (
	"errors"
	"fmt"
	"math"
	"slices"
	"sync"

	"github.com/pdefit/pdefit/internal/compute/par"
	"github.com/pdefit/pdefit/internal/compute/pool"
	"github.com/pdefit/pdefit/internal/linalg/csr"
	"github.com/pdefit/pdefit/internal/linalg/stencil"
	"github.com/pdefit/pdefit/model"
	"github.com/pdefit/pdefit/timestep"
)

// Voxels is a domain made of equal boxes, on which the model needs no mesh and no linear
// solver. It is safe for use by several goroutines.
//
// Space is discretized by finite volumes, with the mean of two voxels' D on the face
// between them. Time is discretized by the splitting of Strang (SIAM J. Numer. Anal. 5,
// 1968): growth, death and treatment are integrated exactly over the two halves of a step,
// and between those diffusion takes as many explicit steps as keep u within [0, 1]. That
// is several times faster than a mesh while D·Δt is no more than about ten times the
// square of the spacing.
type Voxels struct {
	pattern *csr.Matrix // its values are 1/2h² for each neighbour, and 0 on the diagonal
	stencil *stencil.Layout
	// leak is the largest rate at which a voxel can lose tumor to its neighbours, over D.
	leak float64
	// All its solvers share their scratch.
	vectors, matrices pool.Pool[[]float64]
}

// NewVoxels returns the domain of the voxels with the given indices, which increase with
// the first index fastest. The spacing is their size along each axis.
func NewVoxels(spacing [3]float64, indices [][3]int) (*Voxels, error) {
	if len(indices) == 0 || len(indices) > math.MaxInt32/8 {
		return nil, fmt.Errorf("%w: there are %d voxels; give from 1 to %d", model.ErrInput, len(indices),
			math.MaxInt32/8)
	}
	if slices.ContainsFunc(spacing[:], func(h float64) bool { return bad(h) || h == 0 }) {
		return nil, fmt.Errorf("%w: the spacing of the voxels is %v; it must be positive along each axis",
			model.ErrInput, spacing)
	}
	for i := 1; i < len(indices); i++ {
		if compareIndices(indices[i-1], indices[i]) >= 0 {
			return nil, fmt.Errorf("%w: the voxel %v follows %v; sort them by the last index, then the second, "+
				"then the first",
				model.ErrInput, indices[i], indices[i-1])
		}
	}
	v := &Voxels{pattern: &csr.Matrix{Cols: len(indices), Start: make([]int32, 1, len(indices)+1)}}
	// The offsets to a voxel's neighbours and itself, in increasing order. For each, the
	// place of that voxel only ever moves forward.
	offsets := [7]struct{ axis, by int }{{2, -1}, {1, -1}, {0, -1}, {0, 0}, {0, 1}, {1, 1}, {2, 1}}
	var places [len(offsets)]int
	for _, at := range indices {
		leak := 0.0
		for k, offset := range offsets {
			wanted := at
			wanted[offset.axis] += offset.by
			for places[k] < len(indices) && compareIndices(indices[places[k]], wanted) < 0 {
				places[k]++
			}
			if places[k] < len(indices) && indices[places[k]] == wanted {
				weight := math.Abs(float64(offset.by)) / (spacing[offset.axis] * spacing[offset.axis])
				v.pattern.Col = append(v.pattern.Col, int32(places[k]))
				v.pattern.Val = append(v.pattern.Val, weight/2)
				leak += weight
			}
		}
		v.leak = max(v.leak, leak)
		v.pattern.Start = append(v.pattern.Start, int32(len(v.pattern.Col)))
	}
	v.stencil = stencil.New(v.pattern, true)
	return v, nil
}

func compareIndices(a, b [3]int) int {
	for axis := 2; axis > 0; axis-- {
		if a[axis] != b[axis] {
			return a[axis] - b[axis]
		}
	}
	return a[0] - b[0]
}

// maxLeak is the largest share of its tumor that a voxel may lose in an explicit step. Up
// to 1 keeps u within [0, 1], but at 1 a checkerboard would never fade.
const maxLeak = 0.8

// StableStep returns the longest explicit step that diffusion may take, given the largest D.
func (v *Voxels) StableStep(diffusivity float64) float64 { return maxLeak / (v.leak * diffusivity) }

// Solver returns the model on the voxels. Its parameters are log D in each voxel, log G in
// each, and the unknown numbers. Of the settings it takes Treatment and Death, and of the
// time settings Times, Stops, Step, Initial and Memory.
//
// Diffusion takes steps no longer than diffusionStep, if that is positive, and no longer
// than the [Voxels.StableStep]. The solution jumps a little where the latter changes their
// number, so a fit should end with a diffusionStep that is stable.
func (v *Voxels) Solver(settings Settings, time timestep.Settings, diffusionStep float64) (*Solver, error) {
	s := &Solver{nodes: v.pattern.Rows(), settings: settings, time: time, layout: layout{perField: v.pattern.Rows()}}
	if err := s.checkOnVoxels(diffusionStep); err != nil {
		return nil, fmt.Errorf("%w: %w", model.ErrInput, err)
	}
	if err := s.planSteps(withMidpoints); err != nil {
		return nil, err
	}
	s.refined = sync.OnceValues(func() (*Solver, error) {
		time.Step = s.longestStep() / 2
		return v.Solver(settings, time, diffusionStep/2)
	})
	w := &window{nodes: selection{whole: s.nodes}, parameters: selection{whole: s.fields() + s.extra}}
	w.solver = &splitting{
		voxels: v, time: s.time, grid: s.grid, diffusionStep: diffusionStep,
		losses: s.losses(s.fields(), w.nodes), parameters: w.parameters.whole,
	}
	s.windows.build = []func() (*window, error){func() (*window, error) { return w, nil }}
	return s, nil
}

func (s *Solver) checkOnVoxels(diffusionStep float64) error {
	set, initial := &s.settings, s.time.Initial
	switch {
	case set.Plain || set.Constant || set.ByRegion || set.Tensor != nil || set.Cutoff != 0:
		return errors.New("on voxels the tumor model takes only a Treatment and a Death; " +
			"for constants or regions use model.NewMapped, and for a Tensor a mesh")
	case s.time.InitialMap != nil || s.time.Losses != nil:
		return errors.New("the tumor model takes no InitialMap or Losses; use a Treatment, or package weak")
	case len(initial) != s.nodes || par.FirstNonFinite(initial) >= 0 || slices.Min(initial) < -roundOff ||
		slices.Max(initial) > 1+roundOff:
		return fmt.Errorf("the initial tumor needs %d values from 0 to 1, one a voxel", s.nodes)
	case bad(set.Death.Value) || bad(diffusionStep):
		return fmt.Errorf("the death rate is %v and the step of diffusion %v; both must be finite and not negative",
			set.Death.Value, diffusionStep)
	}
	return set.Treatment.check(s.nodes)
}

// roundOff is how far an average of values within [0, 1] may lie outside.
const roundOff = 1e-12

// withMidpoints returns the ends and the middles of the steps.
func withMidpoints(grid []float64) []float64 {
	halves := grid[:1:1]
	for n := 1; n < len(grid); n++ {
		halves = append(halves, (grid[n-1]+grid[n])/2, grid[n])
	}
	return halves
}

// laplacian sets values, on the stencil, to the matrix of ∇·(D∇u). It is linear in D.
func (v *Voxels) laplacian(values, diffusivity []float64) {
	v.stencil.Each(func(lo, hi int) {
		for i := lo; i < hi; i++ {
			columns, weights := v.pattern.Row(i)
			places := v.stencil.Place[v.pattern.Start[i]:]
			var diagonal int32
			var sum float64
			for k, j := range columns {
				conductance := weights[k] * (diffusivity[i] + diffusivity[j])
				values[places[k]] = conductance
				sum += conductance
				if int(j) == i {
					diagonal = places[k]
				}
			}
			values[diagonal] = -sum
		}
	})
}

// addTransposed is the transpose of laplacian: it adds to dst the derivative, by each D,
// of the sum of the matrix's entries times those of sums.
func (v *Voxels) addTransposed(dst, sums []float64) {
	for i := range dst {
		columns, weights := v.pattern.Row(i)
		places := v.stencil.Place[v.pattern.Start[i]:]
		own := sums[places[slices.Index(columns, int32(i))]]
		for k, j := range columns {
			share := weights[k] * (sums[places[k]] - own)
			dst[i] += share
			dst[j] += share
		}
	}
}
