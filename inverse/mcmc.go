package inverse

import (
	"cmp"
	"context"
	"math/rand/v2"

	"github.com/pdefit/pdefit/model"
)

// MCMCSettings controls [MCMC]. The zero value runs plain pCN.
type MCMCSettings struct {
	// Laplace, if set, shapes the proposals in place of the prior, which mixes
	// far better when the data are informative. The target stays exact.
	Laplace *Laplace
	// MALA adds a drift along the gradient to each proposal, at the price of an
	// adjoint solve. It is best used with Laplace.
	MALA bool
	// Chains is the number of chains, which run in parallel. The default is 4.
	Chains int
	// Samples is the number of draws kept from each chain, at least 4. The
	// default is 1000.
	Samples int
	// Thin is the number of steps for each kept draw. The default is 1.
	Thin int
	// BurnIn is the number of steps before any is kept; a negative number means
	// none. The default is half as many as follow.
	BurnIn int
	// Step fixes the size β of the proposals, in (0, 1]; at 1 they are independent
	// of the state. By default each chain tunes it during burn-in, towards an
	// acceptance of 0.25, or 0.57 for MALA. With Laplace, a third of the
	// proposals are then generalized pCN moves, which explore tails that are
	// heavier than the approximation's.
	Step float64
	// Start is where every chain starts. By default each starts at a draw of its
	// own from Laplace or the prior, which makes RHat a sharper test.
	Start []float64
	// Quantity returns what is kept of the parameters m, at which p is the model.
	// It is called from several goroutines. Nil keeps the parameters. All that is
	// kept must fit in 2 GiB.
	Quantity func(m []float64, p model.Point) ([]float64, error)
}

// Chains is the result of [MCMC] or [NUTS].
type Chains struct {
	// Draws holds the kept draws of the Quantity, chain after chain.
	Draws
	// Acceptance is the fraction of proposals accepted after burn-in, and Step
	// their size, for each chain. For NUTS, Acceptance is the mean over its steps.
	Acceptance, Step []float64
	// ESS is the effective sample size of each entry, over all chains: the
	// standard error of its mean is Std/√ESS.
	ESS []float64
	// RHat is the split R-hat of each entry. Above about 1.05 the chains have not
	// mixed. An entry that never moved within a chain has RHat +Inf and ESS 0.
	// [Chains.Diagnostics] has sharper forms of both, and a verdict.
	RHat []float64
	// FailedSolves counts the proposals that were rejected because their solve
	// failed. If there are many, the posterior has been cut off where the solver
	// gives out. NUTS counts the trajectories after warm-up that one ended.
	FailedSolves int
	// Evaluations counts the solves of all chains, warm-up included. For MALA and
	// NUTS each has a gradient.
	Evaluations int

	// Divergent has an entry for each trajectory of NUTS that diverged after warm-up,
	// or met a failed solve: the row of the next draw.
	Divergent []int
	// Saturated is the share of its trajectories that reached MaxDepth before they turned.
	Saturated float64
	// Checkpoint lets a later call of NUTS lengthen these chains.
	Checkpoint *ChainCheckpoint
}

// MCMC samples the posterior by preconditioned Crank-Nicolson (pCN) proposals,
// or their Langevin form, MALA (Cotter, Roberts, Stuart and White, Statistical
// Science 28, 2013). [NUTS] usually needs far fewer solves. The acceptance of both is independent of the
// mesh. The prior must be a proper [model.Gaussian]. A failed solve is a rejected
// proposal.
func MCMC(ctx context.Context, problem model.Bayesian, rng *rand.Rand, settings MCMCSettings) (Chains, error) {
	if err := settings.complete(); err != nil {
		return Chains{}, err
	}
	if rng == nil {
		return Chains{}, errNoRand
	}
	ref, err := newReference(ctx, problem, settings.Laplace)
	if err != nil {
		return Chains{}, err
	}
	if settings.Start != nil {
		if err := checkInput("start", settings.Start, problem.Dim()); err != nil {
			return Chains{}, err
		}
	}
	if settings.Quantity == nil {
		if err := checkStorage(settings.Chains*settings.Samples, problem.Dim()); err != nil {
			return Chains{}, err
		}
	}
	chains := make([]chain, settings.Chains)
	for i := range chains {
		chains[i] = chain{settings: &settings, problem: problem, reference: ref, rng: fork(rng)}
	}
	err = runChains(ctx, len(chains), func(ctx context.Context, i int) error { return chains[i].run(ctx) })
	if err != nil {
		return Chains{}, err
	}

	var result Chains
	for _, c := range chains {
		if err := checkQuantity(c.draws[0], result.Draws); err != nil {
			return Chains{}, err
		}
		result.Draws = append(result.Draws, c.draws...)
		result.Acceptance = append(result.Acceptance, float64(c.accepted)/float64(settings.Samples*settings.Thin))
		result.Step = append(result.Step, c.step)
		result.FailedSolves += c.failed
		result.Evaluations += c.evaluations
	}
	result.ESS, result.RHat = diagnose(result.Draws, len(chains))
	return result, nil
}

// complete checks the settings and fills in their defaults.
func (s *MCMCSettings) complete() error {
	err := checkNonNegative([]string{"Chains", "Samples", "Thin", "Step"},
		float64(s.Chains), float64(s.Samples), float64(s.Thin), s.Step)
	if err != nil {
		return err
	}
	s.Chains, s.Samples, s.Thin = cmp.Or(s.Chains, 4), cmp.Or(s.Samples, 1000), cmp.Or(s.Thin, 1)
	if s.Step > 1 || s.Samples < 4 {
		return inputError("Step is %v and Samples %d; Step must be at most 1, and Samples at least 4", s.Step,
			s.Samples)
	}
	if err := checkStorage(s.Chains, s.Samples); err != nil {
		return err
	}
	if float64(s.Samples)*float64(s.Thin) > maxChainIterations {
		return inputError("Samples times Thin is above the limit of 1e9 steps a chain")
	}
	s.BurnIn = max(0, cmp.Or(s.BurnIn, s.Samples*s.Thin/2))
	return nil
}
