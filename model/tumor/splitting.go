package tumor

import (
	"cmp"
	"context"
	"fmt"
	"math"
	"slices"
	"sync"

	"github.com/pdefit/pdefit/internal/compute/machine"
	"github.com/pdefit/pdefit/internal/compute/par"
	"github.com/pdefit/pdefit/model"
	"github.com/pdefit/pdefit/timestep"
	"gonum.org/v1/gonum/floats"
)

// splitting solves the model on voxels, as a sequence of stages.
type splitting struct {
	voxels        *Voxels
	time          timestep.Settings
	grid          []float64
	diffusionStep float64
	losses        []timestep.Loss
	parameters    int
}

const (
	// maxStages bounds the time and the memory of a solve whose D is absurd.
	maxStages = 10 * timestep.MaxSteps
	// maxGamma is a G·t that takes any tumor that is not 0 to 1, and does not overflow.
	maxGamma = 200
)

func (s *splitting) Dim() int { return s.parameters }

// vector returns scratch of a state's size, with any contents.
func (s *splitting) vector() []float64 {
	return s.voxels.vectors.Get(func() []float64 { return make([]float64, len(s.time.Initial)) })
}

// matrix returns zeros on the stencil.
func (s *splitting) matrix() []float64 {
	values := s.voxels.matrices.Get(func() []float64 { return make([]float64, s.voxels.stencil.Size()) })
	clear(values)
	return values
}

func (s *splitting) recycle(vectors ...[]float64) {
	for _, v := range vectors {
		if v != nil {
			s.voxels.vectors.Put(v)
		}
	}
}

// trajectory is a solution of the splitting.
type trajectory struct {
	model.Series
	solver      *splitting
	m           []float64
	diffusivity []float64
	stages      []stage
	// report gives the index among the reported states of that before each stage and of
	// the last, or −1.
	report []int

	// Derivatives need the state before each stage. The first to be asked for stores
	// every stride-th of them.
	inUse  sync.RWMutex
	mu     sync.Mutex
	stored [][]float64
	stride int
}

// plan lists the stages for the parameters m.
func (s *splitting) plan(m []float64) (*trajectory, error) {
	n := len(s.time.Initial)
	t := &trajectory{solver: s, m: slices.Clone(m), diffusivity: exponentials(m[:n]), report: []int{0}}
	laplacian := make([]float64, s.voxels.stencil.Size())
	s.voxels.laplacian(laplacian, t.diffusivity)
	largest := slices.Max(t.diffusivity)
	longest := min(s.voxels.StableStep(largest), cmp.Or(s.diffusionStep, math.Inf(1)))
	if span := s.grid[len(s.grid)-1] - s.grid[0]; !(span <= maxStages*longest) {
		return nil, fmt.Errorf("%w: with a diffusivity of %.3g, diffusion would take more than %d explicit steps; "+
			"use larger voxels, or a mesh", model.ErrSolve, largest, maxStages)
	}
	for k := 1; k < len(s.grid); k++ {
		from, to := s.grid[k-1], s.grid[k]
		middle := (from + to) / 2
		t.addDecay(from, middle)
		t.addGrowth(middle - from)
		count := max(1, math.Ceil((to-from)/longest*(1-1e-9)))
		for range int(count) {
			t.add(diffusion{s.voxels, laplacian, (to - from) / count})
		}
		t.addGrowth(to - middle)
		t.addDecay(middle, to)
		if index, reported := slices.BinarySearch(s.time.Times, to); reported {
			t.report[len(t.stages)] = index
		}
	}
	return t, t.fillGrowth(exponentials(m[n : 2*n]))
}

func (t *trajectory) add(next stage) {
	t.stages = append(t.stages, next)
	t.report = append(t.report, -1)
}

// last returns the latest stage if another of its kind may be merged into it, and else nil.
func (t *trajectory) last() stage {
	if t.report[len(t.stages)] >= 0 {
		return nil
	}
	return t.stages[len(t.stages)-1]
}

func (t *trajectory) addGrowth(time float64) {
	if before, ok := t.last().(*growth); ok {
		before.time += time
		return
	}
	t.add(&growth{time: time})
}

func (t *trajectory) addDecay(from, to float64) {
	var terms decay
	for k := range t.solver.losses {
		loss := &t.solver.losses[k]
		strength := loss.Amount(from, to)
		if strength != 0 && loss.Unknown {
			strength *= math.Exp(t.m[loss.Parameter])
		}
		if strength != 0 {
			terms = append(terms, lossTerm{loss, strength})
		}
	}
	if before, ok := t.last().(decay); ok {
		t.stages[len(t.stages)-1] = append(before, terms...)
	} else if terms != nil {
		t.add(terms)
	}
}

// fillGrowth gives the stages of growth their factors. Those whose times differ only by
// round-off share them.
func (t *trajectory) fillGrowth(rate []float64) error {
	fastest := slices.Max(rate)
	var known []*growth
	for k, next := range t.stages {
		g, ok := next.(*growth)
		if !ok {
			continue
		}
		if !(fastest*g.time < maxGamma) {
			return fmt.Errorf("%w: the growth rate reaches %.3g, with a step of %.3g", model.ErrSolve, fastest, g.time)
		}
		same := slices.IndexFunc(known, func(other *growth) bool { return math.Abs(other.time-g.time) < 1e-11*g.time })
		if same < 0 {
			g.gamma = floats.ScaleTo(make([]float64, len(rate)), g.time, rate)
			g.factor = exponentials(g.gamma)
			same, known = len(known), append(known, g)
		}
		t.stages[k] = known[same]
	}
	return nil
}

func exponentials(v []float64) []float64 {
	out := make([]float64, len(v))
	par.Range(len(v), pointGrain, func(lo, hi int) {
		for i := lo; i < hi; i++ {
			out[i] = math.Exp(v[i])
		}
	})
	return out
}

// SolveNear has no use for an earlier solution.
func (s *splitting) SolveNear(ctx context.Context, m []float64, _ model.Solution) (model.Solution, error) {
	t, err := s.plan(m)
	if err != nil {
		return nil, err
	}
	t.Times = s.time.Times
	t.Values, err = t.march(ctx, func(k int) bool { return t.report[k] >= 0 })
	t.Values = slices.DeleteFunc(t.Values, func(u []float64) bool { return u == nil })
	return t, err
}

// march runs all stages. It returns the state before each and the last, or nil for those
// that it is not to keep.
func (t *trajectory) march(ctx context.Context, keep func(k int) bool) ([][]float64, error) {
	s := t.solver
	states := make([][]float64, len(t.stages)+1)
	states[0] = s.vector()
	copy(states[0], s.time.Initial)
	for k, next := range t.stages {
		if err := ctx.Err(); err != nil {
			return nil, err
		}
		states[k+1] = s.vector()
		next.apply(states[k+1], states[k])
		if !keep(k) {
			s.recycle(states[k])
			states[k] = nil
		}
	}
	return states, nil
}

// store makes sure that the trajectory holds the states that derivatives start from: all
// of them if they and their increments fit the budget, and else about the root of their
// number (Griewank and Walther, Evaluating Derivatives, 2008, chapter 12).
func (t *trajectory) store(ctx context.Context) (err error) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.stored != nil {
		return nil
	}
	const copies, bytesPerValue = 3, 8 // the states, and the increments of two Hessian actions
	budget := cmp.Or(t.solver.time.Memory, machine.Memory()/3)
	t.stride = 1
	if copies*bytesPerValue*int64(len(t.stages))*int64(len(t.diffusivity)) > budget {
		t.stride = int(math.Ceil(math.Sqrt(float64(len(t.stages)))))
	}
	t.stored, err = t.march(ctx, func(k int) bool { return k%t.stride == 0 })
	return err
}

// Release implements [model.Releaser].
func (t *trajectory) Release() {
	t.inUse.Lock()
	defer t.inUse.Unlock()
	t.solver.recycle(t.stored...)
	t.stored = nil
}

// segment returns the states before the stages from first on, up to the next stored one.
// The caller must recycle all but the first.
func (t *trajectory) segment(first int) [][]float64 {
	states := [][]float64{t.stored[first]}
	for k := first; k+1 < min(first+t.stride, len(t.stages)); k++ {
		next := t.solver.vector()
		t.stages[k].apply(next, states[k-first])
		states = append(states, next)
	}
	return states
}
