package calibration

import (
	"context"
	"errors"
	"fmt"
	"math"
	"slices"

	"github.com/pdefit/pdefit/inverse"
	"github.com/pdefit/pdefit/inverse/study/internal/journal"
	"github.com/pdefit/pdefit/inverse/study/internal/subject"
	"github.com/pdefit/pdefit/model"
)

const (
	// StepLimit is the Δt·G past which a chosen step is halved. An implicit Euler step
	// loses its one physical solution at 1.
	StepLimit = 0.6
	// maxHalvings bounds the cost of a fit at 32 times that of its first step.
	maxHalvings = 5
	// The factors by which the gradient's norm must fall: in a fit that is reported,
	// and in one that only sets scales or is scored.
	tolerance, roughTolerance = 1e-6, 1e-3
	// maxChange keeps a Newton step from changing D or G by more than a factor of e².
	maxChange = 2
	// maxIterations is ten times what a hard fit takes.
	maxIterations = 200
)

// Record is how a fit went, and where it ended.
type Record struct {
	InitialGradientNorm float64     `json:"initial_gradient_norm"`
	Converged           bool        `json:"converged"`
	HessianActions      int         `json:"hessian_actions"`
	History             []Iteration `json:"history,omitempty"`
	Parameters          []float64   `json:"-"`
}

// Iteration is the state of a fit at its start, or after a Newton step.
type Iteration struct {
	Misfit         float64 `json:"misfit"`
	Regularization float64 `json:"regularization"`
	GradientNorm   float64 `json:"gradient_norm"`
}

// Cost returns the sum of the misfit and the regularization.
func (it Iteration) Cost() float64 { return it.Misfit + it.Regularization }

// Last returns the state at the end of the fit.
func (r *Record) Last() Iteration { return r.History[len(r.History)-1] }

// Fit is a solved problem.
type Fit struct {
	*Problem
	Record
	// Failure wraps [inverse.ErrNotConverged] if this run's fit stopped short.
	Failure error

	// These two save work for the Laplace approximation, until Release.
	model model.Bayesian
	point model.Point
}

// Restore returns the fit that a design and a record describe, or false if they do
// not suit the subject.
func Restore(s *subject.Subject, d Design, r Record, memory int64) (*Fit, bool) {
	if len(d.Priors) != len(s.Tissues.Names) {
		return nil, false
	}
	p := NewProblem(s, d, memory)
	return &Fit{Problem: p, Record: r}, len(r.Parameters) == p.Unknowns.Size()
}

// Posterior returns the model that was minimized, and its minimum.
func (f *Fit) Posterior() (model.Bayesian, inverse.Result, error) {
	var err error
	if f.model == nil {
		f.model, err = f.Model()
	}
	return f.model, inverse.Result{Parameters: f.Parameters, Point: f.point}, err
}

// Release gives up the states and factors that the fit holds. It stays valid.
func (f *Fit) Release() {
	if r, ok := f.point.(model.Releaser); ok {
		r.Release()
	}
	f.model, f.point = nil, nil
}

// Checkpoint is an unfinished fit.
type Checkpoint struct {
	Design              Design
	InitialGradientNorm float64
	Newton              *inverse.Checkpoint
}

// Settings control [Calibrate].
type Settings struct {
	// Memory is as in [Problem].
	Memory int64
	// Resume, if not nil, is where to go on from.
	Resume *Checkpoint
	// Save, if not nil, is given a checkpoint after each Newton step.
	Save    func(Checkpoint) error
	Journal *journal.Journal
}

// Calibrate chooses the settings that the study leaves out, and fits the scans that
// are not holdouts. A fit that does not converge is returned, with its Failure.
func Calibrate(ctx context.Context, s *subject.Subject, settings Settings) (*Fit, error) {
	var state Checkpoint
	if settings.Resume != nil {
		state = *settings.Resume
	} else {
		var err error
		if state.Design, err = choose(ctx, s, settings); err != nil {
			return nil, err
		}
	}
	news := settings.Journal
	news.Begin("calibrate")
	news.Tell(0, inverse.IterationHeader)
	search := search{tolerance: tolerance, mayHalve: s.Study.Step == 0, resume: state.Newton, journal: news}
	search.progress = func(d Design, it inverse.Iteration) error {
		if it.Number == 0 {
			state.InitialGradientNorm = it.GradientNorm
		}
		state.Design, state.Newton = d, it.Checkpoint
		if settings.Save != nil {
			if err := settings.Save(state); err != nil {
				return err
			}
		}
		// The digits gained grow about as the square of the time spent.
		gained := math.Log(it.GradientNorm/state.InitialGradientNorm) / math.Log(tolerance)
		news.Tell(math.Sqrt(gained), it.String())
		return nil
	}
	fit, err := search.minimize(ctx, NewProblem(s, state.Design, settings.Memory))
	if err != nil {
		return nil, err
	}
	fit.InitialGradientNorm = state.InitialGradientNorm
	return fit, nil
}

// Solve fits a problem, and shortens its step as needed.
func (p *Problem) Solve(ctx context.Context) (*Fit, error) {
	return search{tolerance: tolerance, mayHalve: true}.minimize(ctx, p)
}

// SolveRoughly is Solve with a loose tolerance. The fit holds no states.
func (p *Problem) SolveRoughly(ctx context.Context) (*Fit, error) {
	fit, err := search{tolerance: roughTolerance, mayHalve: true}.minimize(ctx, p)
	if err == nil {
		fit.Release()
	}
	return fit, err
}

// search is one minimization by Newton-CG.
type search struct {
	tolerance float64
	mayHalve  bool
	resume    *inverse.Checkpoint
	progress  func(Design, inverse.Iteration) error // may be nil
	journal   *journal.Journal
}

var errNearStepLimit = fmt.Errorf("%w for the growth rate", model.ErrStepTooLong)

// minimize fits the problem. If it may, it halves the step and starts again
// whenever growth nears the limit of the scheme. So the last attempt is just the
// fit that the final design would give.
func (s search) minimize(ctx context.Context, p *Problem) (*Fit, error) {
	for halvings := 0; ; halvings++ {
		s.mayHalve = s.mayHalve && halvings < maxHalvings && CheckSteps(p.Subject, p.Design.Step/2) == nil
		fit, err := s.attempt(ctx, p)
		if !s.mayHalve || !errors.Is(err, model.ErrStepTooLong) {
			if errors.Is(err, inverse.ErrNotConverged) {
				fit.Failure, err = err, nil
			}
			return fit, err
		}
		p, s.resume = p.withStep(p.Design.Step/2), nil
		s.journal.Tell(0, fmt.Sprintf("The growth rate nears the limit of the time step: "+
			"starting again with a step of %g days.", p.Design.Step))
	}
}

func (s search) attempt(ctx context.Context, p *Problem) (*Fit, error) {
	cost, err := p.Model()
	if err != nil {
		return nil, err
	}
	guide, err := p.guide()
	if err != nil {
		return nil, err
	}
	result, err := inverse.NewtonCG(ctx, cost, nil, inverse.NewtonSettings{
		Tolerance:         s.tolerance,
		AbsoluteTolerance: 1e-8, // a fit may start at its minimum
		MaxIterations:     maxIterations,
		MaxChange:         maxChange,
		Guide:             guide,
		Resume:            s.resume,
		Progress: func(it inverse.Iteration) error {
			if s.mayHalve && p.stepGrowth(it.Parameters) > StepLimit {
				return errNearStepLimit
			}
			if s.progress == nil {
				return nil
			}
			return s.progress(p.Design, it)
		},
	})
	if result.Point == nil && errors.Is(err, model.ErrSolve) {
		return nil, fmt.Errorf("%w: the model cannot be solved at the prior's medians; "+
			"check \"prior\" and \"step\": %w", model.ErrInput, err)
	}
	fit := &Fit{Problem: p, model: cost, point: result.Point}
	fit.Converged, fit.HessianActions, fit.Parameters = err == nil, result.HessianActions, result.Parameters
	for _, it := range result.History {
		fit.History = append(fit.History, Iteration{it.Cost.Misfit, it.Cost.Regularization, it.GradientNorm})
	}
	return fit, err
}

// stepGrowth returns the largest Δt·G.
func (p *Problem) stepGrowth(m []float64) float64 {
	return p.Design.Step * Growth.Transform.ToValue(slices.Max(p.Coefficient(Growth, m)))
}
