package linear

import (
	"context"
	"slices"

	"github.com/pdefit/pdefit/internal/compute/par"
	"github.com/pdefit/pdefit/internal/compute/pool"
	"github.com/pdefit/pdefit/internal/linalg/csr"
	"github.com/pdefit/pdefit/internal/linalg/direct"
	"github.com/pdefit/pdefit/internal/linalg/simd"
)

const (
	// A bundle costs about as much as minBundle factorizations, however few matrices it holds.
	minBundle = 3
	// Up to singleStiffness, a factor that is computed in single precision errs by no more
	// than SingleAccuracy on vectors of any smoothness, as one that is only stored in it does.
	singleStiffness = 100
)

// Matrix is one of several that are prepared together.
type Matrix struct {
	// Family and Fill are as in [Plan.Prepare].
	Family *Family
	Fill   func(values []float64) error
	// Apply sets dst to the product with x. It is needed with a [Bundler], whose matrices have no
	// values of their own. Their solvers keep both functions.
	Apply func(dst, x []float64)
}

// Bundler lends use the matrices from first up to end, as [direct.FactorizeTogether] takes them.
type Bundler func(first, end int, precision simd.Precision, use func(triangles []simd.Bundle))

// PrepareAll is Prepare for several matrices, and computes their Cholesky factors side by
// side. A matrix that fails, or that the context has cut off, has a nil solver; Prepare
// tells why. The bundler may be nil, and is of use only if the matrices are to be factored.
func (p *Plan) PrepareAll(ctx context.Context, matrices []Matrix, bundler Bundler) []*Solver {
	size := simd.Double.Matrices()
	if p.options.Single {
		size = simd.Single.Matrices()
	}
	solvers := make([]*Solver, len(matrices))
	par.Range((len(matrices)+size-1)/size, 1, func(lo, hi int) {
		for first := lo * size; first < hi*size; first += size {
			end := min(first+size, len(matrices))
			if bundler != nil && ctx.Err() == nil {
				p.prepareBundled(solvers, matrices, bundler, first, end)
			}
			p.prepareRest(ctx, solvers[first:end], matrices[first:end])
		}
	})
	return solvers
}

// Triangle returns the order of the entries that a [Bundler] gives, or nil if the plan has no use for one.
func (p *Plan) Triangle() *csr.Triangle {
	if analysis, _, ok := p.bundling(); ok {
		return analysis.Triangle()
	}
	return nil
}

// bundling returns the kind of factor to try first, and whether bundles can compute it.
func (p *Plan) bundling() (analysis *direct.Analysis, kind direct.Kind, ok bool) {
	analysis, err := p.analysis()
	if err != nil {
		return nil, kind, false
	}
	kind = p.firstKind(analysis, p.options.Single)
	return analysis, kind, analysis.Bundles(kind)
}

// prepareBundled makes the solvers from first up to end straight from the bundler's entries, as far as it can.
func (p *Plan) prepareBundled(solvers []*Solver, matrices []Matrix, bundler Bundler, first, end int) {
	analysis, kind, ok := p.bundling()
	precision := simd.Double
	if kind.Single {
		precision = simd.Single
	}
	for ok && end-first >= minBundle {
		next := min(first+precision.Matrices(), end)
		bundler(first, next, precision, func(triangles []simd.Bundle) {
			stiffnesses := bundledStiffness(p.pattern, analysis.Triangle(), triangles, precision)[:next-first]
			if precision == simd.Single && slices.Max(stiffnesses) > singleStiffness {
				precision = simd.Double // and the same matrices again
				return
			}
			if ok = p.wantsFactor(slices.Min(stiffnesses)); !ok {
				return
			}
			for k, factor := range p.factorizeBundle(next-first, triangles, precision) {
				if factor != nil {
					solvers[first+k] = &Solver{plan: p, unassembled: &matrices[first+k]}
					solvers[first+k].adopt(factor)
				}
			}
			first = next
		})
	}
}

// prepareRest makes the solvers that are missing, from the values of their matrices.
func (p *Plan) prepareRest(ctx context.Context, solvers []*Solver, matrices []Matrix) {
	each := func(step func(k int) error) {
		par.Range(len(solvers), 1, func(lo, hi int) {
			for k := lo; k < hi; k++ {
				if s := solvers[k]; s != nil && s.factor == nil && (ctx.Err() != nil || step(k) != nil) {
					s.Release()
					solvers[k] = nil
				}
			}
		})
	}
	for k := range solvers {
		if solvers[k] == nil {
			solvers[k] = &Solver{plan: p, single: p.options.Single}
		}
	}
	each(func(k int) error { return solvers[k].choose(matrices[k].Fill) })
	if ctx.Err() == nil {
		p.factorizeTogether(solvers)
	}
	each(func(k int) error { return solvers[k].setUp(matrices[k].Family) })
}

// factorizeTogether gives a factor to those solvers that want one, where bundles can.
func (p *Plan) factorizeTogether(solvers []*Solver) {
	var waiting []*Solver
	worst := 0.0
	for _, s := range solvers {
		if s != nil && s.wantsFactor {
			waiting, worst = append(waiting, s), max(worst, s.stiffness)
		}
	}
	if len(waiting) < minBundle {
		return
	}
	analysis, kind, ok := p.bundling()
	if !ok {
		return
	}
	precision := simd.Double
	if kind.Single && worst <= singleStiffness {
		precision = simd.Single
	}
	entries := len(analysis.Triangle().Entries)
	triangles := p.triangles.Get(func() []simd.Bundle { return pool.Large[simd.Bundle](entries) })
	defer p.triangles.Put(triangles)
	for len(waiting) >= minBundle {
		bundle := waiting[:min(len(waiting), precision.Matrices())]
		waiting = waiting[len(bundle):]
		values := make([][]float64, len(bundle))
		for k, s := range bundle {
			values[k] = s.values
		}
		analysis.Bundle(triangles, values, precision)
		for k, factor := range p.factorizeBundle(len(bundle), triangles, precision) {
			if factor != nil {
				bundle[k].adopt(factor)
			}
		}
	}
}

// factorizeBundle returns the factors of the first few matrices of a bundle, or nil for any whose
// pivots were not safe.
func (p *Plan) factorizeBundle(count int, triangles []simd.Bundle, precision simd.Precision) []*direct.Factor {
	analysis, kind, _ := p.bundling()
	factors := make([]*direct.Factor, count)
	for k := range factors {
		factors[k] = p.newFactor(analysis, kind)
	}
	for k, safe := range direct.FactorizeTogether(factors, triangles, precision) {
		if !safe {
			p.factorPool(kind).Put(factors[k])
			factors[k] = nil
		}
	}
	return factors
}

// adopt gives the solver a Cholesky factor.
func (s *Solver) adopt(factor *direct.Factor) {
	analysis, _ := s.plan.analysis()
	s.factor, s.bytes = factor, analysis.Bytes(factor.Kind())
	_ = s.rateFactor()
}
