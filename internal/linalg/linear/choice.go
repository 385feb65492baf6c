package linear

import (
	"errors"
	"math"
	"slices"

	"github.com/pdefit/pdefit/internal/linalg/csr"
	"github.com/pdefit/pdefit/internal/linalg/direct"
	"github.com/pdefit/pdefit/internal/linalg/multigrid"
)

// The limits at which one solver overtakes another. A width is that of the widest
// level of a breadth-first search. It stands for the first separator, whose cube
// is the cost of factoring.
const (
	// Up to smallRows a factorization takes about as long as setting up anything else.
	smallRows = 4000
	// Up to narrowWidth a factorization beats multigrid. A factor that serves many
	// solves, or whose rival is GMRES with incomplete LU, wins up to reusedWidth.
	narrowWidth, reusedWidth = 700, 2000
	// In the plane the square of the width is a few times the rows, at most
	// planeRatio times. There the factor wins for as long as it fits: up to planeRows.
	planeRatio, planeRows = 25, 3e6
	// Up to mildStiffness, CG with the diagonal needs so few iterations that it beats
	// a factorization, unless the cube of the width is below cheapFactor times the
	// entries of the matrix. Up to jacobiStiffness it beats multigrid.
	mildStiffness, cheapFactor, jacobiStiffness = 10, 200, 40
)

// iterates reports whether the plan may choose an iteration for symmetric matrices.
func (p *Plan) iterates() bool {
	o := p.options
	return o.Symmetric && o.Method != Direct && !p.constrained && !(o.Reused && p.AlwaysFactors())
}

func (p *Plan) wantsFactor(stiffness float64) bool {
	return p.options.Method == Direct || p.options.Method == Auto && p.prefersFactor(stiffness)
}

// prefersFactor weighs a factorization against iterations.
func (p *Plan) prefersFactor(stiffness float64) bool {
	n, o := float64(p.pattern.Rows()), p.options
	if n <= smallRows || p.constrained {
		return true
	}
	w := p.width()
	if o.Modes != nil && stiffness > mildStiffness {
		// Multigrid needs several times more iterations for a solid than for a
		// Laplacian, so any factor that fits is better. The first separator's
		// triangle tells of one that cannot, without an analysis.
		return w*w/2 <= float64(o.MaxEntries)
	}
	plane := w*w <= planeRatio*n && n <= planeRows
	narrow := w <= narrowWidth || plane || w <= reusedWidth && (o.Reused || !o.Symmetric)
	cheap := w*w*w <= cheapFactor*float64(len(p.pattern.Col))
	return narrow && (stiffness > mildStiffness || o.Reused || cheap)
}

// widestLevel searches a breadth first, leaving out the rows of its border.
func widestLevel(a *csr.Matrix, roles []direct.Role) int {
	seen := make([]bool, a.Rows())
	for i, role := range roles {
		seen[i] = role&direct.Border != 0
	}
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

// choose has fill write the matrix, and decides how to solve with it. Only Chebyshev's
// iteration is then ready, as trying it is how to tell whether it suits.
func (s *Solver) choose(fill func(values []float64) error) error {
	p := s.plan
	s.values = p.newValues()
	if err := fill(s.values); err != nil {
		return err
	}
	s.stiffness = math.Inf(1)
	if p.iterates() {
		s.stiffness = stiffness(s.matrix())
	}
	s.wantsFactor = p.wantsFactor(s.stiffness)
	if dominance := p.maxDominance(s.stiffness); dominance > 0 && s.stiffness < stiffnessBound(dominance) {
		if s.chebyshev = p.newChebyshev(s.matrix(), dominance); s.chebyshev != nil {
			s.wantsFactor = false
			s.dropValues()
		}
	}
	return nil
}

// setUp readies the solver that was chosen, unless it is ready.
func (s *Solver) setUp(family *Family) error {
	if s.chebyshev != nil || s.factor != nil {
		return nil
	}
	p, o, a := s.plan, s.plan.options, s.matrix()
	if s.wantsFactor {
		if err := s.factorize(); o.Method == Direct || !errors.Is(err, direct.ErrTooLarge) {
			return err
		}
	}
	switch {
	case !o.Symmetric || p.constrained:
		return nil // GMRES sets itself up
	case s.stiffness <= jacobiStiffness:
		s.jacobi = a.InverseDiagonal()
		return nil
	case family == nil:
		family = new(Family)
	}
	family.once.Do(func() {
		var modes *multigrid.Modes
		if o.Modes != nil {
			modes = o.Modes()
		}
		family.hierarchy, family.err = multigrid.NewWithModes(a.With(slices.Clone(a.Val)), modes)
	})
	if family.err == nil {
		s.hierarchy = family.hierarchy
	} else if o.Definite {
		return family.err
	}
	return nil
}

// AlwaysFactors reports whether the plan is sure to have no use for a [Family].
func (p *Plan) AlwaysFactors() bool {
	return p.options.Method == Direct || p.options.Method == Auto && p.pattern.Rows() <= smallRows
}
