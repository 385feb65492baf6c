package calibration

import (
	"math"
	"slices"

	"github.com/pdefit/pdefit/inverse/study/internal/subject"
	"github.com/pdefit/pdefit/model"
	"github.com/pdefit/pdefit/prior"
)

// Problem is the inverse problem of a subject under a design.
type Problem struct {
	Subject  *subject.Subject
	Design   Design
	Unknowns Table
	// Memory is the budget in bytes for stored states and factors, or 0 for the default.
	Memory int64

	// unitFields holds a prior of unit variance for each correlation length. The
	// problems that With derives share it.
	unitFields map[float64]*prior.Field
}

// NewProblem returns the problem of a subject under a design.
func NewProblem(s *subject.Subject, d Design, memory int64) *Problem {
	p := &Problem{Subject: s, Memory: memory, unitFields: map[float64]*prior.Field{}}
	return p.With(s, d)
}

// With returns the problem of another design, or of fewer scans of the subject.
func (p *Problem) With(s *subject.Subject, d Design) *Problem {
	other := *p
	other.Subject, other.Design = s, d
	other.Unknowns = newTable(s, d, s.Domain.Vertices.NumNodes())
	return &other
}

// withStep returns the problem with another time step.
func (p *Problem) withStep(step float64) *Problem {
	other := *p
	other.Design.Step = step
	return &other
}

// Model returns the cost of the fitted scans, of which the first is the start.
func (p *Problem) Model() (model.Bayesian, error) { return p.modelOn(p.Subject.Domain) }

func (p *Problem) modelOn(domain *subject.Domain) (model.Bayesian, error) {
	scans := p.Subject.Fitted()
	solver, err := p.solver(domain, subject.DaysOf(scans), &p.Subject.Treatment, fitTolerance)
	if err != nil {
		return nil, err
	}
	// With the mass matrix, this noise counts each voxel of a scan as one measurement.
	noise := p.Design.NoiseStd * math.Sqrt(p.Subject.Grid.VoxelSize())
	var observations []model.Observation
	for _, scan := range scans[1:] {
		data := domain.Sample(scan.Image)
		observations = append(observations, model.Observation{Time: scan.Day, Data: data, Noise: noise, Precision: domain.Mass()})
	}
	misfit, err := model.NewMisfit(observations...)
	if err != nil {
		return nil, err
	}
	belief, err := p.prior()
	if err != nil {
		return nil, err
	}
	return model.New(solver, solver, misfit, belief)
}

// minGuidedNodes is the size below which a fit is too quick for a guide to pay.
const minGuidedNodes = 5000

// guide returns the same problem with a lumped linear state, which takes a P2 fit
// most of the way cheaply. It is nil where that would not pay.
func (p *Problem) guide() (model.Model, error) {
	space := p.Subject.Domain.Space
	if space.Element().Degree() == 1 || space.NumNodes() < minGuidedNodes {
		return nil, nil
	}
	return p.modelOn(p.Subject.Domain.Lumped())
}

// prior returns the product of the priors of the unknowns.
func (p *Problem) prior() (model.Prior, error) {
	parts := make([]model.Prior, len(p.Unknowns))
	for k, u := range p.Unknowns {
		var err error
		if parts[k], err = p.priorOf(u); err != nil {
			return nil, err
		}
	}
	return prior.Product(parts...), nil
}

func (p *Problem) priorOf(u Unknown) (model.Prior, error) {
	mean := u.Transform.ToParameter(u.Prior.Median)
	if u.Kind == Number {
		return prior.Normal(mean, u.Prior.LogStd)
	}
	length := u.Prior.CorrelationLength
	if p.unitFields[length] == nil {
		unit, err := prior.BiLaplacian(p.Subject.Domain.Vertices, prior.Settings{Std: 1, CorrelationLength: length, Robin: true})
		if err != nil {
			return nil, err
		}
		p.unitFields[length] = unit
	}
	return p.unitFields[length].Rescaled(mean, u.Prior.LogStd)
}

// OnVertices returns an unknown's part of m at each vertex of the domain. Do not
// change it.
func (p *Problem) OnVertices(u Unknown, m []float64) []float64 {
	if u.Kind == Number {
		return slices.Repeat(u.Of(m), p.Subject.Domain.Vertices.NumNodes())
	}
	return u.Of(m)
}

// Coefficient returns the parameter of a coefficient at each vertex of the domain,
// from the vertex's tissue.
func (p *Problem) Coefficient(q Quantity, m []float64) []float64 {
	domain := p.Subject.Domain
	values := make([]float64, domain.Vertices.NumNodes())
	for _, u := range p.Unknowns.Rows(q) {
		for v, x := range p.OnVertices(u, m) {
			if domain.Tissue(v) == u.Tissue {
				values[v] = x
			}
		}
	}
	return values
}
