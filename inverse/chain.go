package inverse

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math"
	"math/rand/v2"
	"slices"

	"github.com/pdefit/pdefit/model"
	"gonum.org/v1/gonum/floats"
)

// reference is the Gaussian N(μ, K) that pCN proposals leave invariant. Against
// it the posterior has the density exp(−Δ), where, with x = m − μ,
//
//	Δ = Φ(m) + xᵀR(μ−m̄) − ½ Σ λᵢ (wᵢᵀx)².
//
// The prior's own quadratic form, which grows with the mesh, has cancelled.
type reference struct {
	*Laplace
	shift []float64 // R(μ−m̄)
}

// newReference returns the Laplace approximation l or, if that is nil, the prior.
func newReference(ctx context.Context, problem model.Bayesian, l *Laplace) (reference, error) {
	prior, mean, err := gaussianPrior(problem)
	if err != nil {
		return reference{}, err
	}
	prior = model.WithContext(ctx, prior)
	if l == nil {
		return reference{&Laplace{prior: prior, mean: mean, priorMean: mean}, make([]float64, len(mean))}, nil
	}
	if err := checkInput("Laplace approximation", l.mean, len(mean)); err != nil {
		return reference{}, err
	}
	// Δ is right only if l has this prior. One product with each tells.
	probe := normals(len(mean), rand.New(rand.NewPCG(1, 2)))
	ours, err := precision(prior, mean, probe)
	theirs, theirErr := precision(l.prior, mean, probe)
	if err := cmp.Or(err, theirErr); err != nil {
		return reference{}, err
	}
	if floats.Distance(ours, theirs, 2) > 1e-6*floats.Norm(ours, 2) {
		return reference{}, inputError("the Laplace approximation was made with another prior; make it from this model")
	}
	shift, err := precision(prior, mean, along(l.mean, -1, mean))
	return reference{l.withContext(ctx), shift}, err
}

// link is a state of a chain.
type link struct {
	m, x      []float64
	point     model.Point
	potential float64   // Δ
	slope     []float64 // ∇Δ, for MALA
	drift     []float64 // K∇Δ, for MALA
	quantity  []float64 // computed when first kept
}

type chain struct {
	settings  *MCMCSettings
	problem   model.Model
	reference reference
	rng       *rand.Rand

	now              link
	step             float64
	draws            Draws
	accepted, failed int
	evaluations      int
}

// visit evaluates the model at μ + x.
func (c *chain) visit(ctx context.Context, x []float64) (link, error) {
	r := c.reference
	l := link{m: along(r.mean, 1, x), x: x}
	var err error
	c.evaluations++
	if l.point, err = evaluate(ctx, c.problem, c.now.point, l.m); err != nil {
		return link{}, err
	}
	l.potential = l.point.Cost().Misfit + floats.Dot(x, r.shift)
	coordinates := dots(r.w, x)
	for i, value := range r.values {
		l.potential -= value * coordinates[i] * coordinates[i] / 2
		coordinates[i] *= value
	}
	if c.settings.MALA {
		if err := c.addDrift(ctx, &l, coordinates); err != nil {
			release(l.point)
			return link{}, err
		}
	}
	return l, nil
}

// addDrift sets ∇Δ and K∇Δ, given each λᵢwᵢᵀx.
func (c *chain) addDrift(ctx context.Context, l *link, coordinates []float64) (err error) {
	r, n := c.reference, len(l.m)
	if l.slope, err = gradient(ctx, l.point, n); err != nil {
		return err
	}
	fromPrior, err := compute("prior's gradient", n, func(dst []float64) error { return r.prior.Gradient(dst, l.m) })
	if err != nil {
		return err
	}
	floats.Sub(l.slope, fromPrior)
	floats.Add(l.slope, r.shift)
	addCombination(l.slope, -1, coordinates, r.w)
	l.drift, err = compute("drift", n, func(dst []float64) error { return r.Covariance(dst, l.slope) })
	return err
}

// begin finds a first state. Draws that cannot be solved are pulled towards μ.
func (c *chain) begin(ctx context.Context) (err error) {
	if c.settings.Start != nil {
		c.now, err = c.visit(ctx, along(c.settings.Start, -1, c.reference.mean))
		return err
	}
	for try := range startTries {
		var x []float64
		if x, err = c.reference.deviation(c.rng); err != nil {
			return err
		}
		floats.Scale(1-float64(try)/(startTries-1), x)
		if c.now, err = c.visit(ctx, x); !errors.Is(err, model.ErrSolve) {
			break
		}
	}
	return err
}

// advance makes one Metropolis-Hastings step. If that was a step of size c.step,
// it returns its chance of acceptance and true.
func (c *chain) advance(ctx context.Context) (chance float64, tuned bool, err error) {
	x, err := c.reference.deviation(c.rng)
	if err != nil {
		return 0, false, err
	}
	tuned = len(c.reference.values) == 0 || c.settings.Step > 0 || c.rng.IntN(3) > 0
	propose := c.generalizedPCN
	if tuned {
		propose = c.crankNicolson
	}
	logRatio := propose(x)
	next, err := c.visit(ctx, x)
	if errors.Is(err, model.ErrSolve) {
		c.failed++
		return 0, tuned, nil
	} else if err != nil {
		return 0, false, err
	}
	if r := logRatio(next); !math.IsNaN(r) {
		chance = math.Exp(min(0, r))
	}
	if c.rng.Float64() < chance {
		c.now, next = next, c.now
		c.accepted++
	}
	release(next.point)
	return chance, tuned, nil
}

// crankNicolson turns x, a draw of the reference less its mean, into a pCN or
// MALA proposal. It returns the logarithm of the Metropolis-Hastings ratio.
func (c *chain) crankNicolson(x []float64) func(next link) float64 {
	rho := math.Sqrt(1 - c.step*c.step)
	floats.Scale(c.step, x)
	floats.AddScaled(x, rho, c.now.x)
	if !c.settings.MALA {
		return func(next link) float64 { return c.now.potential - next.potential }
	}
	pull := c.step * c.step / (1 + rho) // 1 − ρ, without cancellation
	floats.AddScaled(x, -pull, c.now.drift)
	// The log density of the proposal with the drift against that without.
	bias := func(from, to link) float64 {
		cross := floats.Dot(from.slope, along(to.x, -rho, from.x))
		square := floats.Dot(from.slope, from.drift)
		return -(cross + pull/2*square) / (1 + rho)
	}
	return func(next link) float64 {
		return c.now.potential - next.potential + bias(next, c.now) - bias(c.now, next)
	}
}

// generalizedPCN is like crankNicolson for the proposal of Rudolf and Sprungk (Found.
// Comput. Math. 18, 2018), which has the shape of the Laplace approximation but leaves
// the prior invariant. Without it chains rarely reach, and then stick in, tails that
// the approximation lacks.
func (c *chain) generalizedPCN(x []float64) func(next link) float64 {
	r, informed := c.reference, 0.0
	for _, value := range r.values {
		informed += math.Abs(reduction(value))
	}
	beta := c.step * min(1, 2/math.Sqrt(informed), math.Sqrt(1+slices.Min(r.values)))
	rho, y := math.Sqrt(1-beta*beta), along(c.now.m, -1, r.priorMean)
	keep := func(value float64) float64 { return math.Sqrt(max(0, 1-beta*beta/(1+value))) - rho }
	floats.Scale(beta, x)
	floats.Add(x, c.now.x)
	floats.AddScaled(x, rho-1, y)
	addCombination(x, 1, r.weighted(keep, r.w, y), r.v)
	return func(next link) float64 { return c.now.point.Cost().Misfit - next.point.Cost().Misfit }
}

const (
	// The acceptances that are best in high dimension (Roberts and Rosenthal,
	// Statistical Science 16, 2001).
	pcnAcceptance, malaAcceptance = 0.25, 0.57
	// The gain of the tuning falls as (1 + k/gainDelay)^−gainDecay. A decay between ½
	// and 1 makes it converge, and the delay lets it first cross many decades.
	gainDelay, gainDecay = 10, 0.6
	// leastBeta is where √(1−β²) becomes 1 in floating point.
	leastBeta = 1e-8
)

// burnIn tunes log β by stochastic approximation. The step that it ends with is
// the average over its second half.
func (c *chain) burnIn(ctx context.Context) error {
	target := pcnAcceptance
	if c.settings.MALA {
		target = malaAcceptance
	}
	c.step = cmp.Or(c.settings.Step, 0.5)
	steps, average := c.settings.BurnIn, 0.0
	for k := range steps {
		chance, tuned, err := c.advance(ctx)
		if err != nil {
			return err
		}
		if c.settings.Step > 0 {
			continue
		}
		if tuned {
			change := (chance - target) / math.Pow(1+float64(k)/gainDelay, gainDecay)
			c.step = max(leastBeta, min(1, c.step*math.Exp(change)))
		}
		if late := k + 1 - steps/2; late > 0 {
			average += (math.Log(c.step) - average) / float64(late)
		}
		if k == steps-1 {
			c.step = min(1, math.Exp(average))
		}
	}
	c.accepted = 0
	return nil
}

func (c *chain) keep() error {
	if l := &c.now; l.quantity == nil {
		l.quantity = l.m
		if c.settings.Quantity != nil {
			q, err := c.settings.Quantity(slices.Clone(l.m), l.point)
			if err != nil {
				return err
			}
			rows := c.settings.Chains * c.settings.Samples
			if err := errors.Join(checkQuantity(q, c.draws), checkStorage(rows, len(q))); err != nil {
				return err
			}
			l.quantity = slices.Clone(q)
		}
	}
	c.draws = append(c.draws, c.now.quantity)
	return nil
}

func (c *chain) run(ctx context.Context) error {
	defer func() {
		release(c.now.point)
		c.now = link{}
	}()
	if err := c.begin(ctx); err != nil {
		return fmt.Errorf("at the start: %w", err)
	}
	if err := c.burnIn(ctx); err != nil {
		return err
	}
	for range c.settings.Samples {
		for range c.settings.Thin {
			if _, _, err := c.advance(ctx); err != nil {
				return err
			}
		}
		if err := c.keep(); err != nil {
			return err
		}
	}
	return nil
}
