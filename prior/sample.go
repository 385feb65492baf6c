package prior

import (
	"cmp"
	"context"
	"fmt"
	"math"
	"math/rand/v2"
	"slices"

	"github.com/pdefit/pdefit/internal/assembly/element"
	"github.com/pdefit/pdefit/internal/compute/par"
	"github.com/pdefit/pdefit/model"
	"gonum.org/v1/gonum/floats"
)

// Sample implements [model.Gaussian].
func (f *Field) Sample(dst []float64, rng *rand.Rand) error {
	if err := cmp.Or(f.proper(), checkSizes(len(f.mean), dst), checkSource(rng)); err != nil {
		return err
	}
	err := f.deviation(dst, rng, exact)
	floats.AddScaledTo(dst, f.mean, f.scale, dst)
	return err
}

func checkSource(rng *rand.Rand) error {
	if rng == nil {
		return fmt.Errorf("%w: the prior has to draw samples, but its random source is nil", model.ErrInput)
	}
	return nil
}

// deviation draws A⁻¹w, where w has the covariance M, or A for the Laplacian.
func (o *operator) deviation(dst []float64, rng *rand.Rand, tolerance float64) error {
	w := make([]float64, len(dst))
	if o.squared {
		o.addMassNoise(w, 1, rng)
	} else {
		o.addMassNoise(w, o.delta, rng)
		o.addStiffnessNoise(w, rng)
		o.addBoundaryNoise(w, rng)
	}
	return solve(o.solver, dst, w, tolerance)
}

// tabulated is a quadrature rule with the basis at its points. A matrix is a sum
// of one outer product for each point, so one normal number a point gives noise
// that has the matrix as its covariance, with no factorization.
type tabulated struct {
	weights []float64
	basis   []element.Basis
}

func (o *operator) tabulate(rule element.Rule) tabulated {
	return tabulated{rule.Weights, rule.Tabulate(o.space.Mesh().Dim(), o.space.Element().Degree())}
}

func (o *operator) massRule(dim int) element.Rule {
	return element.Mass(dim, o.space.Element().Degree(), o.lumped != nil)
}

func (t tabulated) addNoise(w []float64, nodes []int, size float64, rng *rand.Rand) {
	for q, weight := range t.weights {
		z := math.Sqrt(weight*size) * rng.NormFloat64()
		for k, node := range nodes {
			w[node] += z * t.basis[q][0][k]
		}
	}
}

func (o *operator) addMassNoise(w []float64, factor float64, rng *rand.Rand) {
	for i, mass := range o.lumped {
		w[i] += math.Sqrt(factor*mass) * rng.NormFloat64()
	}
	mesh := o.space.Mesh()
	t := o.tabulate(o.massRule(mesh.Dim()))
	for c := 0; c < mesh.NumCells() && o.lumped == nil; c++ {
		t.addNoise(w, o.space.CellNodes(c), factor*mesh.Volume(c), rng)
	}
}

func (o *operator) addBoundaryNoise(w []float64, rng *rand.Rand) {
	if o.beta == 0 {
		return
	}
	mesh := o.space.Mesh()
	var tables []tabulated
	for k := range mesh.Dim() + 1 {
		tables = append(tables, o.tabulate(o.massRule(mesh.Dim()-1).OnFacet(k)))
	}
	for _, f := range mesh.Boundary() {
		size, _ := mesh.FacetGeometry(f)
		tables[f.Opposite].addNoise(w, o.space.CellNodes(f.Cell), o.beta*size, rng)
	}
}

func (o *operator) addStiffnessNoise(w []float64, rng *rand.Rand) {
	mesh := o.space.Mesh()
	t := o.tabulate(element.Gauss(mesh.Dim(), o.space.Element().Degree()))
	for c := range mesh.NumCells() {
		g, size := mesh.Gradients(c), o.gamma*mesh.Volume(c)
		for q, weight := range t.weights {
			z := [3]float64{rng.NormFloat64(), rng.NormFloat64(), rng.NormFloat64()}
			for a := 1; a <= mesh.Dim(); a++ {
				along := math.Sqrt(weight*size) * (z[0]*g[a][0] + z[1]*g[a][1] + z[2]*g[a][2])
				for k, node := range o.space.CellNodes(c) {
					w[node] += along * t.basis[q][a][k]
				}
			}
		}
	}
}

// varianceSamples gives a standard error of 10% in the variance.
const varianceSamples = 200

// Variance implements [model.Gaussian]. It is exact, by a selected inverse, where
// the prior has a factor. Elsewhere it is an estimate from 200 samples.
func (f *Field) Variance(ctx context.Context, rng *rand.Rand) (model.Variance, error) {
	if err := f.proper(); err != nil {
		return model.Variance{}, err
	}
	compute := f.exactVariance
	if !f.solver.Factored() {
		compute = func(ctx context.Context) (model.Variance, error) { return f.estimateVariance(ctx, rng) }
	}
	v, err := compute(ctx)
	if err != nil {
		return model.Variance{}, err
	}
	v.Pointwise = slices.Clone(v.Pointwise)
	floats.Scale(f.scale*f.scale, v.Pointwise)
	v.Trace *= f.scale * f.scale
	return v, nil
}

func (o *operator) exactVariance(ctx context.Context) (model.Variance, error) {
	o.varianceMu.Lock()
	defer o.varianceMu.Unlock()
	if o.variance != nil {
		return *o.variance, nil
	}
	analysis, err := o.plan.Analysis()
	if err != nil {
		return model.Variance{}, err
	}
	mass := o.massOn(o.a)
	covariance, sandwich, err := analysis.SelectedInverse(ctx, o.a.Val, mass)
	if err != nil {
		return model.Variance{}, err
	}
	if o.squared {
		covariance = sandwich
	}
	o.variance = &model.Variance{Pointwise: o.a.With(covariance).Diagonal(), Trace: floats.Dot(covariance, mass)}
	return *o.variance, nil
}

func (o *operator) estimateVariance(ctx context.Context, rng *rand.Rand) (model.Variance, error) {
	if err := checkSource(rng); err != nil {
		return model.Variance{}, err
	}
	const groups = 8
	n, seed := o.a.Rows(), rng.Uint64()
	var sums [groups]model.Variance
	err := par.Try(groups, func(g int) error {
		own, x, mx := rand.New(rand.NewPCG(seed, uint64(g))), make([]float64, n), make([]float64, n)
		sums[g].Pointwise = make([]float64, n)
		for range varianceSamples / groups {
			if err := cmp.Or(ctx.Err(), o.deviation(x, own, rough)); err != nil {
				return err
			}
			o.mass.Apply(mx, x)
			sums[g].Trace += floats.Dot(x, mx)
			floats.Add(sums[g].Pointwise, floats.MulTo(mx, x, x))
		}
		return nil
	})
	v := model.Variance{Pointwise: make([]float64, n), RelativeError: math.Sqrt(2.0 / varianceSamples)}
	for g := 0; g < groups && err == nil; g++ {
		floats.AddScaled(v.Pointwise, 1.0/varianceSamples, sums[g].Pointwise)
		v.Trace += sums[g].Trace / varianceSamples
	}
	return v, err
}
