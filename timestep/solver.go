package timestep

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"slices"
	"sync"

	"github.com/pdefit/pdefit/internal/compute/machine"
	"github.com/pdefit/pdefit/internal/compute/par"
	"github.com/pdefit/pdefit/internal/compute/pool"
	"github.com/pdefit/pdefit/internal/linalg/csr"
	"github.com/pdefit/pdefit/internal/linalg/direct"
	"github.com/pdefit/pdefit/internal/linalg/krylov"
	"github.com/pdefit/pdefit/internal/linalg/linear"
	"github.com/pdefit/pdefit/model"
)

// Solver is the [model.ForwardSolver] and the [model.Adjoint] of a [Physics]. It
// is safe for use by several goroutines.
type Solver struct {
	physics   Physics
	structure Structure
	settings  Settings
	size      int
	steps     []step
	initial   *csr.Matrix // settings.InitialMap

	pattern *csr.Matrix
	cleared []int32 // the Jacobian's entries in fixed rows and columns, but for the diagonal
	plan    *linear.Plan

	stride       int   // steps from one checkpoint to the next
	solverBudget int64 // bytes for the linear solvers of one solution
	vectors      pool.Pool[[]float64]
	refined      func() (*Solver, error)
}

// New returns the solver of a physics. It keeps the slices in the settings.
func New(physics Physics, settings Settings) (*Solver, error) {
	s := &Solver{physics: physics, structure: physics.Structure(), settings: settings}
	st := &s.structure
	s.size = len(st.RowStart) - 1
	s.pattern = &csr.Matrix{Cols: s.size, Start: st.RowStart, Col: st.Columns}
	s.settings.Tolerance = cmp.Or(settings.Tolerance, 1e-12)
	if err := cmp.Or(s.checkStructure(), s.checkSettings()); err != nil {
		return nil, fmt.Errorf("%w: %w", model.ErrInput, err)
	}
	var err error
	if s.steps, err = makeSteps(&s.settings, st.Linear && st.Autonomous); err != nil {
		return nil, err
	}
	if settings.InitialMap != nil {
		s.initial = csr.From(settings.InitialMap)
	}
	for _, i := range st.Fixed {
		for k := st.RowStart[i]; k < st.RowStart[i+1]; k++ {
			if j := int(st.Columns[k]); j != i {
				s.cleared = append(s.cleared, k, int32(s.pattern.Find(j, i)))
			}
		}
	}
	s.plan = linear.NewPlan(s.pattern, linear.Options{
		Symmetric: st.Symmetric, Definite: st.Definite, Reused: st.Linear && st.Autonomous,
		Single: settings.FastHessian, Method: linear.Method(settings.Method),
	})
	s.budget()
	s.refined = sync.OnceValues(s.halve)
	return s, nil
}

func (s *Solver) checkStructure() error {
	st := &s.structure
	if s.size < 1 || st.RowStart[0] != 0 || !slices.IsSorted(st.RowStart) || int(st.RowStart[s.size]) != len(st.Columns) {
		return errors.New("the pattern's RowStart must rise from 0 to the number of Columns")
	}
	// Walking the rows in order meets each mirrored entry in order.
	next := slices.Clone(st.RowStart)
	for i := range int32(s.size) {
		row := st.Columns[st.RowStart[i]:st.RowStart[i+1]]
		ok := slices.Contains(row, i)
		for _, j := range row {
			if ok = ok && j >= 0 && int(j) < s.size && next[j] < st.RowStart[j+1] && st.Columns[next[j]] == i; ok {
				next[j]++
			}
		}
		if !ok {
			return fmt.Errorf("at row %d the pattern is not sorted, is not symmetric or lacks its diagonal", i)
		}
	}
	if len(st.Fixed) > 0 && (st.Impose == nil || slices.Min(st.Fixed) < 0 || slices.Max(st.Fixed) >= s.size) {
		return fmt.Errorf("fixed entries must lie from 0 to %d, and need Impose", s.size-1)
	}
	return nil
}

func (s *Solver) checkSettings() error {
	set, parameters := &s.settings, s.structure.Parameters
	switch {
	case set.Initial != nil && len(set.Initial) != s.size:
		return fmt.Errorf("the initial state has %d entries, want %d; was it made for another mesh or space?", len(set.Initial), s.size)
	case par.FirstNonFinite(set.Initial) >= 0:
		return fmt.Errorf("the initial state is not finite at %s", s.place(par.FirstNonFinite(set.Initial)))
	case !(set.Tolerance > 0 && set.Tolerance < 1) || set.Memory < 0:
		return fmt.Errorf("the tolerance (%v) must lie between 0 and 1, and the memory budget (%d) must not be negative", set.Tolerance, set.Memory)
	case set.Scheme < ImplicitEuler || set.Scheme > BDF2 || set.Method < Automatic || set.Method > Iterative:
		return fmt.Errorf("unknown scheme %d or method %d; use the constants of package timestep", set.Scheme, set.Method)
	case set.Times == nil && (set.InitialMap != nil || set.Losses != nil || set.Step != 0):
		return errors.New("a steady problem has no step, losses or unknown initial state; set Times")
	}
	if set.InitialMap != nil {
		if r, c := set.InitialMap.Dims(); r != s.size || c != parameters {
			return fmt.Errorf("the initial map is %d×%d, want %d states by %d parameters", r, c, s.size, parameters)
		}
	}
	for k, l := range set.Losses {
		bad := func(x float64) bool { return math.IsNaN(x) || math.IsInf(x, -1) || l.Unknown && math.IsInf(x, 1) }
		if l.Amount == nil || l.Profile != nil && len(l.Profile) != s.size || slices.ContainsFunc(l.Profile, bad) || l.Unknown && (l.Parameter < 0 || l.Parameter >= parameters) {
			return fmt.Errorf("loss %d needs an Amount, a Profile of %d numbers if any, and a Parameter below %d if unknown", k, s.size, parameters)
		}
	}
	return nil
}

// budget gives the states, their adjoints and their increments up to half of the
// memory, and the linear solvers the rest.
func (s *Solver) budget() {
	memory, n := cmp.Or(s.settings.Memory, machine.Memory()/3), len(s.steps)
	s.stride = n
	states := int64(3 * n * 8 * s.size)
	if states > memory/2 {
		s.stride = int(math.Ceil(math.Sqrt(float64(n))))
		states = int64(6 * s.stride * 8 * s.size)
	}
	s.solverBudget = memory - states
}

// Dim returns the number of parameters.
func (s *Solver) Dim() int { return s.structure.Parameters }

// Refine returns the solver with half the longest step.
func (s *Solver) Refine() (model.ForwardSolver, error) {
	fine, err := s.refined()
	if err != nil {
		return nil, err
	}
	return fine, nil
}

func (s *Solver) halve() (*Solver, error) {
	if s.settings.Times == nil {
		return nil, fmt.Errorf("%w: a steady problem has no step to shorten", model.ErrInput)
	}
	settings := s.settings
	settings.Step = 0
	for n := 1; n < len(s.steps); n++ {
		settings.Step = max(settings.Step, (s.steps[n].t-s.steps[n-1].t)/2)
	}
	return New(s.physics, settings)
}

// vector returns scratch of the state's size, with any contents.
func (s *Solver) vector() []float64 {
	return s.vectors.Get(func() []float64 { return pool.Large[float64](s.size) })
}

func (s *Solver) recycle(vectors ...[]float64) {
	for _, v := range vectors {
		if v != nil {
			s.vectors.Put(v)
		}
	}
}

func (s *Solver) mask(v []float64) {
	for _, i := range s.structure.Fixed {
		v[i] = 0
	}
}

func (s *Solver) place(i int) string {
	if s.structure.Describe != nil {
		return s.structure.Describe(i)
	}
	return fmt.Sprintf("entry %d", i)
}

func (s *Solver) when(n int) string {
	if s.settings.Times == nil {
		return ""
	}
	return fmt.Sprintf(" at time %.6g", s.steps[n].t)
}

// explain turns a failure of linear algebra in step n into a model.ErrSolve.
func (s *Solver) explain(err error, n int) error {
	where := s.when(n)
	if pivot, ok := errors.AsType[*direct.PivotError](err); ok {
		where = " at " + s.place(pivot.Row) + where
	}
	switch {
	case errors.Is(err, direct.ErrIndefinite) && s.settings.Times != nil:
		return fmt.Errorf("%w: the Jacobian is indefinite%s; shorten the step", model.ErrStepTooLong, where)
	case errors.Is(err, direct.ErrSingular):
		return fmt.Errorf("%w: the problem is singular%s; does each part of the domain have a Dirichlet or Robin condition, or a reaction term?", model.ErrSolve, where)
	case errors.Is(err, direct.ErrIndefinite), errors.Is(err, krylov.ErrNotConverged):
		return fmt.Errorf("%w: the linear solve failed%s (%w); the problem may be singular, or need the Direct method", model.ErrSolve, where, err)
	case errors.Is(err, direct.ErrTooLarge):
		return fmt.Errorf("%w: %w", model.ErrInput, err)
	}
	return err
}
