package study

import (
	"context"
	"errors"
	"math"
	"slices"
	"sync"

	"github.com/pdefit/pdefit/fem"
	"github.com/pdefit/pdefit/inverse/study/internal/spec"
	"github.com/pdefit/pdefit/model"
	"github.com/pdefit/pdefit/model/tumor"
	"github.com/pdefit/pdefit/prior"
	"github.com/pdefit/pdefit/timestep"
)

// cutoff is the u below which the tumor is not followed, unless the study is exact.
const cutoff = 1e-5

// design is all that is chosen about a fit.
type design struct {
	Constant bool         `json:"constant"`
	Step     float64      `json:"step"`
	NoiseStd float64      `json:"noise_std"`
	Priors   []spec.Prior `json:"priors"` // one for each tissue, or one in all
}

// The tolerances of the nonlinear solves, unless the study is exact. A fit needs a
// precise gradient; a forecast is stored in single precision.
const fitTolerance, forecastTolerance = 1e-10, 1e-7

// solver returns the solver of forecasts on the given days.
func (r *run) solver(d design, days []float64, treatment tumor.Treatment) (*tumor.Solver, error) {
	if r.space.Element() == fem.P1Lumped { // its u stays within 0 and 1 only to the tolerance
		return r.solverTo(fitTolerance, d, days, treatment)
	}
	return r.solverTo(forecastTolerance, d, days, treatment)
}

func (r *run) solverTo(tolerance float64, d design, days []float64, treatment tumor.Treatment) (*tumor.Solver, error) {
	settings := tumor.Settings{Constant: d.Constant, ByRegion: len(d.Priors) > 1, Treatment: treatment}
	time := timestep.Settings{Times: days, Step: d.Step, Initial: r.scans[0].nodal, Memory: r.Memory}
	if r.tensors != nil {
		settings.Tensor = func(c int) fem.Tensor { return r.tensors[c] }
	}
	if !r.config.Exact {
		settings.Cutoff, time.FastHessian, time.Tolerance = cutoff, true, tolerance
	}
	return tumor.New(r.space, settings, time)
}

// model returns the inverse problem of the scans, of which the first is the start.
func (r *run) model(d design, scans []scan) (model.Bayesian, error) {
	solver, err := r.solverTo(fitTolerance, d, daysOf(scans), r.treatment)
	if err != nil {
		return nil, err
	}
	var observations []model.Observation
	for _, s := range scans[1:] {
		observations = append(observations, model.Observation{Time: s.Day, Data: s.nodal, Noise: d.NoiseStd * math.Sqrt(r.grid.VoxelSize()), Precision: r.mass()})
	}
	misfit, err := model.NewMisfit(observations...)
	if err != nil {
		return nil, err
	}
	belief, err := r.prior(d)
	if err != nil {
		return nil, err
	}
	return model.New(solver, solver, misfit, belief)
}

// guide returns the same problem with a lumped linear state, which takes a P2 fit
// most of the way cheaply. It is nil where that would not pay.
func (r *run) guide(d design, scans []scan) (model.Model, error) {
	if r.space.Element() != fem.P2 || r.space.NumNodes() < 5000 {
		return nil, nil
	}
	mesh := r.space.Mesh()
	atVertices := func(u []float64) []float64 {
		if u == nil {
			return nil
		}
		v := make([]float64, mesh.NumVertices())
		for c := range mesh.NumCells() {
			for k, vertex := range mesh.Cell(c) {
				v[vertex] = u[r.space.CellNodes(c)[k]]
			}
		}
		return v
	}
	p, scans := *r.problem, slices.Clone(scans)
	p.space, p.scans = fem.NewSpace(mesh, fem.P1Lumped), scans
	p.mass = sync.OnceValue(p.space.Mass)
	for k := range scans {
		scans[k].nodal = atVertices(scans[k].nodal)
	}
	p.treatment.Radiotherapy.DoseMap, p.treatment.Resections = atVertices(p.treatment.Radiotherapy.DoseMap), slices.Clone(p.treatment.Resections)
	for k := range p.treatment.Resections {
		p.treatment.Resections[k].Removed = atVertices(p.treatment.Resections[k].Removed)
	}
	return (&run{Options: r.Options, problem: &p}).model(d, scans)
}

// priorCache holds a field of unit variance for each correlation length.
type priorCache map[float64]*prior.Field

func (p *problem) prior(d design) (model.Prior, error) {
	var diffusivity, growth []spec.FieldPrior
	for _, tissue := range d.Priors {
		diffusivity, growth = append(diffusivity, tissue.Diffusivity), append(growth, tissue.Growth)
	}
	all := append(diffusivity, growth...)
	fields := len(all)
	for _, c := range p.calibrated() {
		all = append(all, spec.FieldPrior{Median: c.prior.Median, LogStd: c.prior.LogStd})
	}
	parts := make([]model.Prior, len(all))
	for k, f := range all {
		var err error
		if d.Constant || k >= fields {
			parts[k], err = prior.Normal(math.Log(f.Median), f.LogStd)
		} else {
			parts[k], err = p.fieldPrior(f)
		}
		if err != nil {
			return nil, err
		}
	}
	return prior.Product(parts...), nil
}

func (p *problem) fieldPrior(f spec.FieldPrior) (*prior.Field, error) {
	if p.priors == nil {
		p.priors = priorCache{}
	}
	if p.priors[f.CorrelationLength] == nil {
		unit, err := prior.BiLaplacian(p.vertices, prior.Settings{Std: 1, CorrelationLength: f.CorrelationLength, Robin: true})
		if err != nil {
			return nil, err
		}
		p.priors[f.CorrelationLength] = unit
	}
	return p.priors[f.CorrelationLength].Rescaled(math.Log(f.Median), f.LogStd)
}

// simulate solves on the given days, with a shorter step if the given one fails.
func (r *run) simulate(ctx context.Context, d design, days []float64, treatment tumor.Treatment, m []float64) (model.Series, error) {
	for halvings := 0; ; halvings++ {
		solver, err := r.solver(d, days, treatment)
		if err != nil {
			return model.Series{}, err
		}
		solution, err := solver.Solve(ctx, m)
		if err == nil {
			return solution.States(), nil
		} else if !errors.Is(err, model.ErrStepTooLong) || halvings == maxHalvings {
			return model.Series{}, err
		}
		d.Step /= 2
		r.warn("The forecast needed a shorter step than the fit, so it differs a little from the fit on the fitted days too.")
	}
}

// fields returns entries of a parameter vector for log D and for log G at each
// vertex, from the vertex's tissue.
func (p *problem) fields(d design, m []float64) (logD, logG []float64) {
	n := p.vertices.NumNodes()
	logD, logG = make([]float64, n), make([]float64, n)
	for v := range n {
		tissue := 0
		if len(d.Priors) > 1 {
			tissue = p.tissues.ofVertex[v]
		}
		logD[v], logG[v] = p.parameter(d, m, tissue, v), p.parameter(d, m, len(d.Priors)+tissue, v)
	}
	return logD, logG
}

// parameter returns the value of the numbered field at a vertex.
func (p *problem) parameter(d design, m []float64, field, vertex int) float64 {
	if d.Constant {
		return m[field]
	}
	return m[field*p.vertices.NumNodes()+vertex]
}
