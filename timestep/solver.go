package timestep

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"slices"
	"sync"

	"github.com/pdefit/pdefit/internal/assembly/extended"
	"github.com/pdefit/pdefit/internal/compute/machine"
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
	layout    extended.Layout
	settings  Settings
	rows      int // of one experiment
	size      int // of all experiments

	steps   []step
	reports []int       // the steps that are reported
	times   []float64   // and their times
	start   []float64   // settings.Initial, for every experiment
	initial *csr.Matrix // settings.InitialMap

	pattern       *csr.Matrix
	cleared       []int32 // the Jacobian's entries in fixed and tied rows and columns, but for the diagonal
	givenDiagonal []int32 // the diagonal entries of those rows
	tiedColumns   []entry // those of the cleared entries that couple a free row to a tied one
	plan          *linear.Plan

	stride       int // steps from one checkpoint to the next
	segments     []segment
	solverBudget int64 // bytes for the linear solvers of one solution
	vectors      pool.Pool[[]float64]
	zero         func() []float64 // a state of zeros, never written
	marks        pool.Pool[[]bool]
	refined      func() (*Solver, error)
}

// New returns the solver of a physics. It keeps the slices in the settings.
func New(physics Physics, settings Settings) (*Solver, error) {
	s := &Solver{physics: physics, structure: physics.Structure(), settings: settings}
	st := &s.structure
	s.layout.Operators = [][]int{{0}}
	if physics, ok := physics.(extended.Physics); ok {
		s.layout = physics.Layout()
	}
	s.rows = len(st.RowStart) - 1
	s.size = s.rows * len(slices.Concat(s.layout.Operators...))
	s.pattern = &csr.Matrix{Cols: s.rows, Start: st.RowStart, Col: st.Columns}
	s.settings.Tolerance = cmp.Or(settings.Tolerance, defaultTolerance)
	err := s.checkStructure()
	if err == nil {
		err = s.checkSettings()
	}
	if err != nil {
		return nil, fmt.Errorf("%w: %w", model.ErrInput, err)
	}
	if s.steps, err = makeSteps(&s.settings, st.Linear && st.Autonomous); err != nil {
		return nil, err
	}
	for n, step := range s.steps {
		if step.report >= 0 {
			s.reports, s.times = append(s.reports, n), append(s.times, step.t)
		}
	}
	s.start = make([]float64, s.size)
	copy(s.start, settings.Initial)
	if settings.InitialMap != nil {
		s.initial = csr.From(settings.InitialMap)
	}
	s.budget()
	s.segments = s.findSegments()
	s.plan = linear.NewPlan(s.pattern, s.linearOptions())
	s.zero = sync.OnceValue(func() []float64 { return make([]float64, s.size) })
	s.refined = sync.OnceValues(s.halve)
	return s, nil
}

func (s *Solver) linearOptions() linear.Options {
	st := &s.structure
	options := linear.Options{
		Symmetric: st.Symmetric, Definite: st.Definite, Reused: st.Linear && st.Autonomous,
		Single: s.settings.FastHessian, Method: linear.Method(s.settings.Method),
		Roles: s.findConditions(), Modes: s.layout.Modes,
	}
	// A solid that does not fit the budget has multigrid to turn to. A saddle point has
	// nothing as good, and may take all the memory there is.
	memory := s.solverBudget
	if options.Modes == nil || linear.Constrained(options.Roles) {
		memory = machine.Memory()
	}
	if s.layout.Roles != nil || options.Modes != nil {
		// An entry takes 8 bytes in each triangle, and the fronts half as much again.
		// A factor of alwaysFits entries is small beside the mesh and the forms.
		const bytesPerEntry, alwaysFits = 12, 1_000_000
		entries := memory / bytesPerEntry
		if !st.Symmetric {
			entries /= 2
		}
		options.MaxEntries = int(min(max(entries, alwaysFits), direct.MaxEntries))
	}
	return options
}

// budget gives the states, their adjoints and their increments up to half of the
// memory, and the linear solvers the rest. States that do not fit are kept at every
// √steps-th step only (Griewank and Walther, "Evaluating derivatives", 2008).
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

// Refine returns the solver with every step cut in two.
func (s *Solver) Refine() (model.ForwardSolver, error) {
	fine, err := s.refined()
	if err != nil {
		return nil, err
	}
	return fine, nil
}

// Coarsen returns a much cheaper solver with the same parameters and about the same
// states, which guides Newton's method. It is nil but for large forms of package weak that
// step scalar P2 states in time: those it solves with P1Lumped.
func (s *Solver) Coarsen() (model.ForwardSolver, error) {
	if physics, ok := s.physics.(coarsenable); ok {
		return physics.Coarse(s.settings)
	}
	return nil, nil
}

type coarsenable interface {
	Coarse(Settings) (model.ForwardSolver, error)
}

func (s *Solver) halve() (*Solver, error) {
	if s.settings.Times == nil {
		return nil, fmt.Errorf("%w: a steady problem has no step to shorten", model.ErrInput)
	}
	settings := s.settings
	settings.Step, settings.Stops = 0, nil
	for n := 1; n < len(s.steps); n++ {
		from, to := s.steps[n-1].t, s.steps[n].t
		settings.Step = max(settings.Step, (to-from)/2)
		settings.Stops = append(settings.Stops, from+(to-from)/2, to)
	}
	return New(s.physics, settings)
}

// vector returns scratch of the state's size, with any contents. Past its length
// it has room for the readings.
func (s *Solver) vector() []float64 {
	return s.vectors.Get(func() []float64 { return pool.Large[float64](s.size + s.layout.Readings) })[:s.size]
}

func (s *Solver) recycle(vectors ...[]float64) {
	for _, v := range vectors {
		if v != nil {
			s.vectors.Put(v)
		}
	}
}

// experiment returns the part of a state vector that belongs to experiment e.
func (s *Solver) experiment(v []float64, e int) []float64 { return v[e*s.rows : (e+1)*s.rows] }

// mask zeroes the fixed entries of v.
func (s *Solver) mask(v []float64) {
	for offset := 0; offset < s.size; offset += s.rows {
		for _, i := range s.structure.Fixed {
			v[offset+i] = 0
		}
	}
}

// place tells where entry i of a state vector lies.
func (s *Solver) place(i int) string {
	where := fmt.Sprintf("entry %d", i%s.rows)
	if s.structure.Describe != nil {
		where = s.structure.Describe(i % s.rows)
	}
	if s.size > s.rows {
		where += fmt.Sprintf(" in experiment %d", i/s.rows)
	}
	return where
}

func (s *Solver) when(n int) string {
	if s.settings.Times == nil {
		return ""
	}
	return fmt.Sprintf(" at time %.6g", s.steps[n].t)
}

// explain turns a failure of linear algebra in step n into a model.ErrSolve.
func (s *Solver) explain(err error, n, experiment int) error {
	if err == nil {
		return nil
	}
	where := s.when(n)
	if pivot, ok := errors.AsType[*direct.PivotError](err); ok {
		where = " at " + s.place(experiment*s.rows+pivot.Row) + where
	}
	switch {
	case errors.Is(err, direct.ErrIndefinite) && s.settings.Times != nil:
		return fmt.Errorf("%w: the Jacobian is indefinite%s; shorten the step", model.ErrStepTooLong, where)
	case errors.Is(err, direct.ErrSingular):
		return fmt.Errorf("%w: the problem is singular%s; does each part of the domain have a Dirichlet or Robin "+
			"condition, or a reaction term, and does something fix each rigid motion and the level of a pressure?",
			model.ErrSolve, where)
	case errors.Is(err, direct.ErrIndefinite), errors.Is(err, krylov.ErrNotConverged):
		return fmt.Errorf("%w: the linear solve failed%s (%w); the problem may be singular, or need the Direct method",
			model.ErrSolve, where, err)
	case errors.Is(err, direct.ErrTooLarge):
		return fmt.Errorf("%w: %w", model.ErrInput, err)
	}
	return err
}
