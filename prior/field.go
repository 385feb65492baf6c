// Package prior provides priors: Gaussian fields whose precision is an elliptic
// operator, dense Gaussians for a few numbers, smoothed total variation, and
// products of these. All are a [model.Metric], and safe for use by several
// goroutines. Large 3D meshes get multigrid in place of a factorization.
package prior

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"slices"

	"github.com/pdefit/pdefit/fem"
	"github.com/pdefit/pdefit/internal/compute/par"
	"github.com/pdefit/pdefit/model"
	"gonum.org/v1/gonum/floats"
)

// Settings describe a Gaussian field by the operator A = γK + δM + βB, with K the
// stiffness, M the mass and B the boundary mass matrix. Give either Gamma and
// Delta, or Std and CorrelationLength.
type Settings struct {
	// Mean is the mean everywhere. MeanField, if not nil, adds to it at each node.
	Mean      float64
	MeanField []float64
	// Gamma is positive. With a Delta of 0 the prior regularizes, but has no
	// covariance and no samples.
	Gamma, Delta float64
	// Std is the pointwise standard deviation, and CorrelationLength the distance
	// at which the correlation has fallen to about 0.14. Only the bi-Laplacian has them.
	Std, CorrelationLength float64
	// Robin sets β = √(γδ)/1.42, which keeps the variance nearly level up to the
	// boundary. Otherwise β = 0, and the variance about doubles there.
	Robin bool
	// Tensor, if not nil, is the positive definite tensor in K, for each cell.
	// Correlations stretch along an eigenvector by the root of its eigenvalue,
	// and the variance is Std² over the root of the determinant.
	// Only the bi-Laplacian takes one.
	Tensor func(cell int) fem.Tensor
}

// Field is a [model.Gaussian] on a finite element space.
type Field struct {
	*operator
	mean  []float64
	scale float64 // of the standard deviation
}

// BiLaplacian returns the prior with precision R = AM⁻¹A: a Matérn field whose
// samples are continuous in 2D and 3D.
func BiLaplacian(space *fem.Space, s Settings) (*Field, error) { return newField(space, s, true) }

// Laplacian returns the prior with precision R = A. It regularizes in H¹, but its
// pointwise variance grows without bound as the mesh is refined.
func Laplacian(space *fem.Space, s Settings) (*Field, error) { return newField(space, s, false) }

var errNoSpace = fmt.Errorf("%w: the prior's space is nil; make one with fem.NewSpace", model.ErrInput)

func newField(space *fem.Space, s Settings, squared bool) (*Field, error) {
	if space == nil {
		return nil, errNoSpace
	}
	mean, err := meanOf(space, s.Mean, s.MeanField)
	if err == nil {
		err = s.resolve(space.Mesh(), squared)
	}
	if err != nil {
		return nil, fmt.Errorf("%w: %w", model.ErrInput, err)
	}
	op, err := newOperator(space, s, squared)
	if err != nil {
		return nil, err
	}
	return &Field{op, mean, 1}, nil
}

func meanOf(space *fem.Space, level float64, field []float64) ([]float64, error) {
	mean := slices.Repeat([]float64{level}, space.NumNodes())
	if field != nil {
		if len(field) != len(mean) {
			return nil, fmt.Errorf("the prior's mean has %d values and its space %d nodes", len(field), len(mean))
		}
		floats.Add(mean, field)
	}
	if i := par.FirstNonFinite(mean); i >= 0 {
		return nil, fmt.Errorf("the prior's mean is %v at node %d; it must be finite", mean[i], i)
	}
	return mean, nil
}

func positive(x float64) bool { return x > 0 && x < math.Inf(1) }

// resolve checks the settings, and finds Gamma and Delta if need be.
func (s *Settings) resolve(mesh *fem.Mesh, squared bool) error {
	matern := s.Std != 0 || s.CorrelationLength != 0
	switch {
	case !squared && (matern || s.Tensor != nil):
		return errors.New("a Laplacian prior takes only Gamma and Delta; use BiLaplacian for a Std, a CorrelationLength or a Tensor")
	case matern && (s.Gamma != 0 || s.Delta != 0 || !positive(s.Std) || !positive(s.CorrelationLength)):
		return fmt.Errorf("the prior has Std %v and CorrelationLength %v; both must be positive, and Gamma and Delta left out", s.Std, s.CorrelationLength)
	case matern:
		d := float64(mesh.Dim())
		nu := 2 - d/2
		kappa := math.Sqrt(8*nu) / s.CorrelationLength
		s.Gamma = math.Sqrt(math.Gamma(nu)/math.Pow(4*math.Pi, d/2)) / (s.Std * math.Pow(kappa, nu))
		s.Delta = kappa * kappa * s.Gamma
	}
	if !positive(s.Gamma) || s.Delta != 0 && !positive(s.Delta) {
		return fmt.Errorf("the prior has Gamma %v and Delta %v; Gamma must be positive and Delta not negative, or give Std and CorrelationLength", s.Gamma, s.Delta)
	}
	for c := 0; s.Tensor != nil && c < mesh.NumCells(); c++ {
		if t := s.Tensor(c); !t.PositiveDefinite(mesh.Dim()) {
			return fmt.Errorf("the prior's tensor is %v in cell %d; it must be symmetric and positive definite", t, c)
		}
	}
	return nil
}

// Rescaled returns the prior with the same correlations, another constant mean,
// and a standard deviation that is factor times as large. It shares the matrices
// and their factors, so it costs nearly nothing.
func (f *Field) Rescaled(mean, factor float64) (*Field, error) {
	if !positive(factor) || mean-mean != 0 {
		return nil, fmt.Errorf("%w: a prior rescaled to mean %v by a factor of %v; the first must be finite and the second positive", model.ErrInput, mean, factor)
	}
	return &Field{f.operator, slices.Repeat([]float64{mean}, len(f.mean)), f.scale * factor}, nil
}

// checkSizes reports a vector that does not have n entries.
func checkSizes(n int, vectors ...[]float64) error {
	for _, v := range vectors {
		if len(v) != n {
			return fmt.Errorf("%w: a vector has %d entries and the prior %d parameters; was it made for another mesh or space?", model.ErrInput, len(v), n)
		}
	}
	return nil
}

// Mean implements [model.Prior].
func (f *Field) Mean() []float64 { return slices.Clone(f.mean) }

// Cost implements [model.Prior].
func (f *Field) Cost(m []float64) (float64, error) { return quadraticCost(f, f.mean, m) }

// quadraticCost returns half the product of the gradient with m − mean.
func quadraticCost(p model.Prior, mean, m []float64) (float64, error) {
	g := make([]float64, len(mean))
	if err := p.Gradient(g, m); err != nil {
		return 0, err
	}
	return floats.Dot(g, floats.SubTo(make([]float64, len(m)), m, mean)) / 2, nil
}

// Gradient implements [model.Prior].
func (f *Field) Gradient(dst, m []float64) error { return quadraticGradient(f, dst, f.mean, m) }

func quadraticGradient(p model.Prior, dst, mean, m []float64) error {
	if err := checkSizes(len(mean), m); err != nil {
		return err
	}
	return p.Hessian(dst, m, floats.SubTo(make([]float64, len(m)), m, mean))
}

// Hessian implements [model.Prior].
func (f *Field) Hessian(dst, _, v []float64) error {
	if err := checkSizes(len(f.mean), dst, v); err != nil {
		return err
	}
	defer floats.Scale(1/(f.scale*f.scale), dst)
	return f.precision(dst, v)
}

// Covariance implements [model.Gaussian].
func (f *Field) Covariance(dst, g []float64) error {
	return cmp.Or(f.proper(), f.scaledInverse(dst, g, exact))
}

// Precondition implements [model.Metric]. It is the covariance, solved less
// tightly, and shifted if Delta is 0.
func (f *Field) Precondition(dst, g []float64) error { return f.scaledInverse(dst, g, rough) }

func (f *Field) scaledInverse(dst, g []float64, tolerance float64) error {
	if err := checkSizes(len(f.mean), dst, g); err != nil {
		return err
	}
	defer floats.Scale(f.scale*f.scale, dst)
	return f.inverse(dst, g, tolerance)
}

// Riesz implements [model.Metric].
func (f *Field) Riesz(dst, g []float64) error {
	if err := checkSizes(len(f.mean), dst, g); err != nil {
		return err
	}
	return f.solveMass(dst, g)
}

// Mass implements [model.Gaussian].
func (f *Field) Mass(dst, v []float64) error {
	if err := checkSizes(len(f.mean), dst, v); err != nil {
		return err
	}
	f.mass.Apply(dst, v)
	return nil
}
