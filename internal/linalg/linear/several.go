package linear

import (
	"context"

	"github.com/pdefit/pdefit/internal/compute/par"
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

// Matrix is one of several that are prepared together. Its fields are as in [Plan.Prepare].
type Matrix struct {
	Family *Family
	Fill   func(values []float64) error
}

// PrepareAll is Prepare for several matrices, and computes their Cholesky factors side by
// side. A matrix that fails, or that the context has cut off, has a nil solver; Prepare
// tells why.
func (p *Plan) PrepareAll(ctx context.Context, matrices []Matrix) []*Solver {
	size := simd.Double.Matrices()
	if p.options.Single {
		size = simd.Single.Matrices()
	}
	solvers := make([]*Solver, len(matrices))
	par.Range((len(matrices)+size-1)/size, 1, func(lo, hi int) {
		for first := lo * size; first < hi*size; first += size {
			end := min(first+size, len(matrices))
			p.prepareGroup(ctx, solvers[first:end], matrices[first:end])
		}
	})
	return solvers
}

func (p *Plan) prepareGroup(ctx context.Context, solvers []*Solver, matrices []Matrix) {
	each := func(step func(k int) error) {
		par.Range(len(solvers), 1, func(lo, hi int) {
			for k := lo; k < hi; k++ {
				if solvers[k] != nil && (ctx.Err() != nil || step(k) != nil) {
					solvers[k].Release()
					solvers[k] = nil
				}
			}
		})
	}
	for k := range solvers {
		solvers[k] = &Solver{plan: p, single: p.options.Single}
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
	analysis, err := p.analysis()
	if err != nil {
		return
	}
	kind, precision := p.firstKind(analysis, p.options.Single), simd.Double
	if kind.Single && worst <= singleStiffness {
		precision = simd.Single
	}
	for analysis.Bundles(kind) && len(waiting) >= minBundle {
		bundle := waiting[:min(len(waiting), precision.Matrices())]
		waiting = waiting[len(bundle):]
		factors, values := make([]*direct.Factor, len(bundle)), make([][]float64, len(bundle))
		for k, s := range bundle {
			factors[k], values[k] = p.newFactor(analysis, kind), s.values
		}
		for k, safe := range direct.FactorizeTogether(factors, values, precision) {
			if safe {
				bundle[k].factor, bundle[k].bytes = factors[k], analysis.Bytes(kind)
				_ = bundle[k].rateFactor()
			} else {
				p.factorPool(kind).Put(factors[k])
			}
		}
	}
}
