// Package linear chooses and runs a solver for matrices of one pattern.
package linear

import (
	"errors"
	"math"
	"slices"
	"sync"

	"github.com/pdefit/pdefit/internal/compute/pool"
	"github.com/pdefit/pdefit/internal/linalg/csr"
	"github.com/pdefit/pdefit/internal/linalg/direct"
	"github.com/pdefit/pdefit/internal/linalg/krylov"
	"github.com/pdefit/pdefit/internal/linalg/multigrid"
	"github.com/pdefit/pdefit/internal/linalg/stencil"
)

// Method is a kind of solver.
type Method int

// Auto chooses between the other two by the size and the values of the matrix.
const (
	Auto Method = iota
	Direct
	Iterative
)

// Options describe the matrices of a plan.
type Options struct {
	Symmetric bool
	// Definite makes an indefinite matrix an error, rather than a case for LU.
	Definite bool
	// Reused says that a matrix serves many solves, which pays for a larger factor.
	Reused bool
	// Single stores large factors in single precision. Solves still reach the
	// tolerance asked, by refinement if that is below SingleAccuracy.
	Single bool
	Method Method
}

// SingleAccuracy is the tolerance that a single-precision factor meets alone.
const SingleAccuracy = 1e-6

// Plan holds what all matrices of a pattern share. It is safe for concurrent use.
type Plan struct {
	pattern  *csr.Matrix
	options  Options
	analysis func() (*direct.Analysis, error)
	width    func() float64
	layout   func() *stencil.Layout
	diagonal []int32 // each row's place in the values; set with the layout

	values   pool.Pool[[]float64]
	factors  [2]pool.Pool[*direct.Factor] // Cholesky and LU
	sweepers pool.Pool[*chebyshev]
	work     pool.Pool[*krylov.Work]
}

// NewPlan plans for a pattern that is symmetric and holds the diagonal.
func NewPlan(pattern *csr.Matrix, options Options) *Plan {
	p := &Plan{pattern: pattern.With(nil), options: options}
	p.analysis = sync.OnceValues(func() (*direct.Analysis, error) { return direct.Analyze(p.pattern, direct.MaxEntries) })
	p.layout = sync.OnceValue(func() *stencil.Layout {
		for i := range p.pattern.Rows() {
			p.diagonal = append(p.diagonal, int32(p.pattern.Find(i, i)))
		}
		return stencil.New(p.pattern, false)
	})
	p.width = sync.OnceValue(func() float64 { return float64(widestLevel(p.pattern)) })
	return p
}

// prefersFactor weighs a factorization against iterations. The widest level of a
// search stands for the first separator, whose cube is the cost of factoring. In
// 2D its square is a few times n.
func (p *Plan) prefersFactor(stiffness float64) bool {
	const small, mild = 4000, 10
	n, w, o := float64(p.pattern.Rows()), p.width(), p.options
	narrow := w <= 700 || w*w <= 25*n && n <= 3e6 || w <= 2000 && (o.Reused || !o.Symmetric)
	return n <= small || narrow && (stiffness > mild || o.Reused || w*w*w <= 200*float64(len(p.pattern.Col)))
}

func widestLevel(a *csr.Matrix) int {
	seen := make([]bool, a.Rows())
	widest := 0
	var level, next []int32
	for root := range seen {
		if seen[root] {
			continue
		}
		seen[root] = true
		for level = append(level[:0], int32(root)); len(level) > 0; level, next = next, level[:0] {
			widest = max(widest, len(level))
			for _, v := range level {
				for _, w := range a.Col[a.Start[v]:a.Start[v+1]] {
					if !seen[w] {
						seen[w], next = true, append(next, w)
					}
				}
			}
		}
	}
	return widest
}

// Analysis returns the analysis behind the plan's factors.
func (p *Plan) Analysis() (*direct.Analysis, error) { return p.analysis() }

// Family lets similar matrices share one multigrid hierarchy, that of the first
// to need it. The zero value is ready.
type Family struct {
	once      sync.Once
	hierarchy *multigrid.Hierarchy
	err       error
}

// Prepare has fill write the values of a matrix, and readies its solver. The
// family may be nil.
func (p *Plan) Prepare(family *Family, fill func(values []float64) error) (*Solver, error) {
	s := &Solver{plan: p, values: p.values.Get(func() []float64 { return pool.Large[float64](len(p.pattern.Col)) })}
	err := fill(s.values)
	if err == nil {
		err = s.prepare(family)
	}
	if err != nil {
		s.Release()
		return nil, err
	}
	return s, nil
}

// PrepareValues is Prepare for a matrix at hand.
func (p *Plan) PrepareValues(values []float64) (*Solver, error) {
	return p.Prepare(nil, func(dst []float64) error { copy(dst, values); return nil })
}

func (s *Solver) prepare(family *Family) error {
	p, o, a := s.plan, s.plan.options, s.matrix()
	const stiff = 40
	ratio := math.Inf(1)
	if o.Symmetric && o.Method != Direct {
		ratio = stiffness(a)
	}
	factor := o.Method == Direct || o.Method == Auto && p.prefersFactor(ratio)
	dominance := beatsMultigrid
	if factor {
		dominance = beatsFactor
	}
	if ratio < (1+dominance)/(1-dominance) && !(factor && o.Reused) {
		if s.chebyshev = p.newChebyshev(a, dominance); s.chebyshev != nil {
			s.dropValues()
			return nil
		}
	}
	if factor {
		if err := s.factorize(); o.Method == Direct || !errors.Is(err, direct.ErrTooLarge) {
			return err
		}
	}
	switch {
	case !o.Symmetric:
		return nil
	case ratio <= stiff:
		s.jacobi = a.InverseDiagonal()
		return nil
	case family == nil:
		family = new(Family)
	}
	family.once.Do(func() { family.hierarchy, family.err = multigrid.New(a.With(slices.Clone(a.Val))) })
	if family.err == nil {
		s.hierarchy = family.hierarchy
	} else if o.Definite {
		return family.err
	}
	return nil
}

// stiffness estimates the condition number after diagonal scaling, from the
// energy of the constant vector in blocks of rows.
func stiffness(a *csr.Matrix) float64 {
	const block = 256
	total, blocks := 0.0, 0
	for lo := 0; lo < a.Rows(); lo += 8 * block {
		sum, size := 0.0, 0.0
		for _, v := range a.Val[a.Start[lo]:a.Start[min(lo+block, a.Rows())]] {
			sum, size = sum+v, size+math.Abs(v)
		}
		if !(sum > 0) {
			return math.Inf(1)
		}
		total, blocks = total+size/sum, blocks+1
	}
	return total / float64(blocks)
}

func (s *Solver) factorize() error {
	p := s.plan
	analysis, err := p.analysis()
	if err != nil {
		return err
	}
	// A factor that fits the caches gains nothing from single precision.
	kind := direct.Kind{LU: !p.options.Symmetric, Single: p.options.Single && analysis.Entries() > 100_000}
	attempt := func() error {
		s.factor = p.factorPool(kind).Get(func() *direct.Factor { return analysis.NewFactor(kind) })
		s.bytes = analysis.Bytes(kind)
		return s.factor.Factorize(s.values)
	}
	if err = attempt(); errors.Is(err, direct.ErrIndefinite) && !p.options.Definite {
		p.factorPool(kind).Put(s.factor)
		kind.LU = true
		err = attempt()
	}
	if err != nil {
		return err
	}
	s.accuracy = 0
	if kind.Single {
		s.accuracy = SingleAccuracy
	}
	if kind.LU && !(s.backwardError() <= max(s.accuracy, 1e-13)) {
		s.accuracy = 1
	}
	if s.accuracy == 0 {
		s.dropValues()
	}
	return nil
}

func (s *Solver) dropValues() {
	s.plan.values.Put(s.values)
	s.values = nil
}

func (p *Plan) factorPool(kind direct.Kind) *pool.Pool[*direct.Factor] {
	if kind.LU {
		return &p.factors[1]
	}
	return &p.factors[0]
}

// backwardError tries the factor on one vector, to see whether the limited
// pivoting of LU did harm.
func (s *Solver) backwardError() float64 {
	a := s.matrix()
	x, b, ax := make([]float64, a.Rows()), make([]float64, a.Rows()), make([]float64, a.Rows())
	for i := range x {
		x[i] = math.Sin(float64(i) + 1)
	}
	a.Apply(b, x)
	s.factor.Solve(x, b, false)
	a.Apply(ax, x)
	worst := 0.0
	for i := range x {
		size := 0.0
		for _, v := range a.Val[a.Start[i]:a.Start[i+1]] {
			size += math.Abs(v)
		}
		worst = max(worst, math.Abs(ax[i]-b[i])/size)
	}
	return worst
}
