package linear

import (
	"context"
	"errors"
	"math"

	"github.com/pdefit/pdefit/internal/compute/pool"
	"github.com/pdefit/pdefit/internal/linalg/direct"
	"github.com/pdefit/pdefit/internal/linalg/krylov"
	"github.com/pdefit/pdefit/internal/linalg/simd"
	"gonum.org/v1/gonum/floats"
)

const (
	// A factor of up to cachedEntries fits the caches, and gains nothing from single precision.
	cachedEntries = 100_000
	// Entries up to singleRange, and their inverses, leave room in single precision for their spread.
	singleRange = 1e20
	// A backward error up to stable is what full pivoting would give, too.
	stable = 1e-13
	// Up to a backward error of refinable, plain refinement converges fast. Past it GMRES takes over.
	refinable = 1e-6
	// A solve that misses a known vector by more than recovered shows a singular matrix.
	recovered = 1e-3
)

// factorize factors the matrix by the cheapest method that suits it, and finds
// out how accurate the factor is.
func (s *Solver) factorize() error {
	p, o := s.plan, s.plan.options
	analysis, err := p.analysis()
	if err != nil {
		return err
	}
	kind := p.firstKind(analysis, s.single)
	if kind.Single && (kind.LU || !o.Single) {
		// A penalty, or odd units, can pass the range of single precision.
		largest := simd.MaxAbs(s.values)
		kind.Single = largest < singleRange && largest > 1/singleRange
	}
	attempt := func() error {
		if s.factor != nil {
			p.factorPool(s.factor.Kind()).Put(s.factor)
		}
		s.factor = p.newFactor(analysis, kind)
		s.bytes = analysis.Bytes(kind)
		return s.factor.Factorize(s.values)
	}
	err = attempt()
	if err != nil && !kind.LU && !kind.Signed && !o.Definite {
		kind.Signed = true
		err = attempt()
	}
	if _, perturbed := s.factor.Perturbed(); kind.Single && (perturbed || s.factor.Corrected()) {
		kind.Single = false // a changed pivot may hide a singular matrix, which only double precision shows
		err = attempt()
	}
	if _, perturbed := s.factor.Perturbed(); perturbed && !p.matched {
		if s.reordered = s.reorder(); s.reordered != nil {
			p.factorPool(kind).Put(s.factor)
			s.factor, s.bytes = nil, s.reordered.solver.Bytes()
			s.dropValues()
			return nil
		}
	}
	if err != nil {
		return err
	}
	return s.rateFactor()
}

// firstKind returns the kind of factor to try first.
func (p *Plan) firstKind(analysis *direct.Analysis, single bool) direct.Kind {
	return direct.Kind{
		LU:     !p.options.Symmetric,
		Signed: p.options.Symmetric && p.constrained,
		Single: single && analysis.Entries() > cachedEntries,
	}
}

func (p *Plan) newFactor(analysis *direct.Analysis, kind direct.Kind) *direct.Factor {
	return p.factorPool(kind).Get(func() *direct.Factor { return analysis.NewFactor(kind) })
}

// rateFactor finds the accuracy of the factor, and drops the matrix if solves will not
// need it. It cannot fail for a Cholesky factor.
func (s *Solver) rateFactor() (err error) {
	kind := s.factor.Kind()
	s.accuracy = 0
	if kind.Single {
		s.accuracy = SingleAccuracy
	}
	if kind.LU || kind.Signed {
		err = s.tryFactor()
	}
	if s.accuracy == 0 {
		s.dropValues()
	}
	return err
}

func (s *Solver) dropValues() {
	if s.values != nil {
		s.plan.values.Put(s.values)
	}
	s.values = nil
}

func (p *Plan) factorPool(kind direct.Kind) *pool.Pool[*direct.Factor] {
	method, precision := 0, 0
	if kind.LU || kind.Signed {
		method = 1
	}
	if kind.Single {
		precision = 1
	}
	return &p.factors[method][precision]
}

// tryFactor solves for a known vector, to see whether limited pivoting did harm,
// and lowers the solver's accuracy to what it finds.
func (s *Solver) tryFactor() error {
	a := s.matrix()
	work := s.plan.work.Get(func() *krylov.Work { return new(krylov.Work) })
	defer s.plan.work.Put(work)
	n := a.Rows()
	x, b, r := work.Vector(0, n), work.Vector(1, n), work.Vector(2, n)
	rows, units := work.Vector(3, n), work.Vector(4, n)
	a.Equilibrate(rows, units)
	a.Apply(b, floats.MulTo(x, s.plan.probe(), units))
	s.factor.Solve(x, b, false)
	a.Apply(r, x)
	floats.Sub(r, b)
	floats.Div(r, rows)
	backward := simd.MaxAbs(r)
	switch {
	case !(backward <= refinable):
		s.accuracy = 1
	case backward > stable:
		s.accuracy = max(s.accuracy, backward)
	}
	row, perturbed := s.factor.Perturbed()
	if !perturbed {
		return nil
	}
	s.accuracy = 1
	err := s.Solve(context.Background(), x, b, false, stable)
	floats.Div(x, units)
	if errors.Is(err, krylov.ErrNotConverged) || !(floats.Distance(x, s.plan.probe(), math.Inf(1)) <= recovered) {
		return &direct.PivotError{Row: row, Cause: direct.ErrSingular}
	}
	return err
}
