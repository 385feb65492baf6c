package inverse

import (
	"cmp"
	"context"
	"math/rand/v2"
	"slices"
	"sync"

	"github.com/pdefit/pdefit/model"
)

// NUTSMetric chooses the guess of the posterior's covariance that shapes the
// trajectories of [NUTS]. Any choice samples the exact posterior; a good one does so
// in far fewer gradients.
type NUTSMetric int

const (
	// AutoMetric is GaussianMetric if Laplace is set. Otherwise it is DenseMetric up to
	// 100 parameters, and above that GaussianMetric if the prior has a covariance, or
	// else DiagonalMetric.
	AutoMetric NUTSMetric = iota
	// GaussianMetric is the covariance of Laplace or, if that is nil, of the prior. The
	// cost of a draw is then independent of the mesh.
	GaussianMetric
	// DenseMetric is a full matrix that each chain estimates in warm-up, for at most
	// 2000 parameters. It suits a posterior that is far from Gaussian.
	DenseMetric
	// DiagonalMetric is a scale for each parameter, likewise estimated.
	DiagonalMetric
)

const (
	// autoDense is the most parameters whose covariance a default warm-up can estimate.
	autoDense = 100
	// maxDense bounds the cubic cost of estimating it.
	maxDense = 2000
	// deepest keeps the count of a trajectory's steps within reason.
	deepest = 20
	// maxChains is far more than there are cores. Each iteration copies a record of every chain.
	maxChains = 1024
	// maxChainIterations limits the iterations of a chain.
	maxChainIterations = 1e9
)

// NUTSSettings controls [NUTS]. The zero value suits up to about a hundred
// parameters. For a field, set Laplace.
type NUTSSettings struct {
	// Chains is the number of chains, which run in parallel. The default is 4, and
	// the most 1024.
	Chains int
	// Samples is the number of draws kept from each chain, at least 4. The default
	// is 1000.
	Samples int
	// Thin is the number of iterations for each kept draw. The default is 1.
	Thin int
	// PerTrajectory keeps this many draws, spread along the trajectory, in place of each
	// of the Samples. They are correlated but take no more gradients, and they sharpen
	// the means of heavy-tailed quantities. A chain then holds every state of a
	// trajectory at once. The default is 1.
	PerTrajectory int
	// WarmUp is the number of iterations that tune the step size and the metric before
	// any is kept; a negative number means none. The default is 500, or 150 if only the
	// step size is tuned.
	WarmUp int
	// Acceptance is the mean acceptance, between 0 and 1, to which the step size is
	// tuned. Raise it towards 0.99 if there are divergences. The default is 0.8.
	Acceptance float64
	// MaxDepth limits a trajectory to 2^MaxDepth − 1 gradients. The default is 10, and
	// the most 20.
	MaxDepth int
	// Metric chooses the metric.
	Metric NUTSMetric
	// Laplace, if set, gives the chains their starts and, by default, their metric.
	Laplace *Laplace
	// Start is where every chain starts. By default each starts at a point of its own,
	// which makes R-hat a sharper test: a draw from Laplace or from a Gaussian prior, or
	// else within 2 of the prior's mean or of 0.
	Start []float64
	// Quantity returns what is kept of the parameters m, at which p is the model. It is
	// called from several goroutines. All that is kept must fit in 2 GiB. Nil keeps the
	// parameters or, if Visit is set, only the cost.
	Quantity func(m []float64, p model.Point) ([]float64, error)
	// Visit is called with each kept draw, so that it can add up or write large fields
	// that are not stored. A chain's draws come in order, but the chains take turns in
	// any order: keep a sum for each, to get the same result on every run.
	Visit func(chain, sample int, m []float64) error
	// Progress is called after each iteration of each chain. An error from it ends the
	// run. No two calls of Visit or Progress overlap.
	Progress func(ChainProgress) error
	// Resume carries on from a checkpoint, and gives the draws of an unbroken run with
	// the same model. Samples may be raised; the other settings must be as they were.
	// The source of randomness is not used, and may be nil.
	Resume *ChainCheckpoint
}

// ChainProgress describes a run of [NUTS] after an iteration of one chain.
type ChainProgress struct {
	// Done counts the iterations of all chains so far, of Total. Both include warm-up.
	Done, Total int
	// Checkpoint lets a later call carry on from here.
	Checkpoint *ChainCheckpoint
}

// NUTS samples the density exp(−J) of any model with a gradient, by the No-U-Turn
// sampler: Hamiltonian Monte Carlo that chooses the length of each trajectory. Its
// draws are nearly independent, and take from a few to a few hundred gradients each.
// Check them with [Chains.Diagnostics].
//
// A failed solve ends a trajectory as a divergence. The same seed gives the same
// draws on any number of cores. With an error that interrupts the chains, such as the
// context's, the result holds only a Checkpoint.
func NUTS(ctx context.Context, problem model.Model, rng *rand.Rand, settings NUTSSettings) (Chains, error) {
	s := &nuts{NUTSSettings: settings, problem: problem}
	if err := s.prepare(ctx); err != nil {
		return Chains{}, err
	}
	if err := s.begin(rng); err != nil {
		return Chains{}, err
	}
	if err := runChains(ctx, s.Chains, s.runChain); err != nil {
		return Chains{Checkpoint: s.checkpoint()}, err
	}
	return s.result()
}

// nuts is a run of NUTS. Its settings have their defaults filled in.
type nuts struct {
	NUTSSettings
	problem  model.Model
	center   []float64 // the prior's mean, or zeros
	gaussian *Laplace  // Laplace or the prior, or nil if there is neither
	windows  []int

	mu     sync.Mutex // held during Visit and Progress
	states []chainState
}

// prepare checks the settings and fills in their defaults.
func (s *nuts) prepare(ctx context.Context) (err error) {
	if s.center, err = startingPoint(s.problem, nil); err != nil {
		return err
	}
	n := len(s.center)
	err = checkNonNegative([]string{"Chains", "Samples", "Thin", "PerTrajectory", "Acceptance", "MaxDepth"},
		float64(s.Chains), float64(s.Samples), float64(s.Thin), float64(s.PerTrajectory),
		s.Acceptance, float64(s.MaxDepth))
	if err != nil {
		return err
	}
	if err := s.chooseMetric(ctx); err != nil {
		return err
	}
	s.Chains, s.Samples, s.Thin = cmp.Or(s.Chains, 4), cmp.Or(s.Samples, 1000), cmp.Or(s.Thin, 1)
	s.PerTrajectory = cmp.Or(s.PerTrajectory, 1)
	s.Acceptance, s.MaxDepth = cmp.Or(s.Acceptance, 0.8), cmp.Or(s.MaxDepth, 10)
	if s.Metric == GaussianMetric {
		s.WarmUp = max(0, cmp.Or(s.WarmUp, 150))
	} else {
		s.WarmUp = max(0, cmp.Or(s.WarmUp, 500))
	}
	switch {
	case s.Samples < 4 || s.Acceptance >= 1 || s.MaxDepth > deepest:
		return inputError("Samples is %d, Acceptance %v and MaxDepth %d; "+
			"they must be at least 4, below 1 and at most %d",
			s.Samples, s.Acceptance, s.MaxDepth, deepest)
	case s.PerTrajectory > 1<<s.MaxDepth:
		return inputError("PerTrajectory is %d, but a trajectory has at most %d states", s.PerTrajectory, 1<<s.MaxDepth)
	case s.Chains > maxChains:
		return inputError("Chains is %d, above the limit of %d", s.Chains, maxChains)
	case float64(s.WarmUp)+float64(s.Samples)*float64(s.Thin) > maxChainIterations:
		return inputError("WarmUp plus Samples times Thin is above the limit of %g iterations", maxChainIterations)
	}
	if s.Start != nil {
		if err := checkInput("start", s.Start, n); err != nil {
			return err
		}
	}
	if err := checkStorage(s.Samples, s.Chains*s.PerTrajectory); err != nil {
		return err
	}
	if s.Metric != GaussianMetric {
		s.windows = windowEnds(s.WarmUp)
		// A window holds a draw and a gradient for each of its iterations.
		if float64(s.WarmUp)*float64(2*n) > maxStored {
			return inputError("estimating a metric of %d parameters from a WarmUp of %d would take more than 2 GiB; "+
				"shorten it, or use GaussianMetric", n, s.WarmUp)
		}
	}
	if s.Quantity == nil && s.Visit == nil {
		return checkStorage(s.rows(), n)
	}
	return nil
}

func (s *nuts) chooseMetric(ctx context.Context) error {
	n := len(s.center)
	var noGaussian error
	if s.Laplace != nil {
		if err := checkInput("Laplace approximation", s.Laplace.mean, n); err != nil {
			return err
		}
		s.gaussian = s.Laplace.withContext(ctx)
	} else {
		s.gaussian, noGaussian = priorAsLaplace(ctx, s.problem)
	}
	if s.Metric == AutoMetric {
		switch {
		case s.Laplace != nil, n > autoDense && s.gaussian != nil:
			s.Metric = GaussianMetric
		case n > autoDense:
			s.Metric = DiagonalMetric
		default:
			s.Metric = DenseMetric
		}
	}
	switch {
	case ctx.Err() != nil:
		return ctx.Err()
	case s.Metric < GaussianMetric || s.Metric > DiagonalMetric:
		return inputError("the Metric %d is not one of the constants of NUTSMetric", s.Metric)
	case s.Metric == GaussianMetric:
		return noGaussian
	case s.Metric == DenseMetric && n > maxDense:
		return inputError("DenseMetric takes at most %d parameters, and the model has %d; use GaussianMetric",
			maxDense, n)
	}
	return nil
}

// priorAsLaplace returns the model's prior, if that is a proper Gaussian.
func priorAsLaplace(ctx context.Context, problem model.Model) (*Laplace, error) {
	bayesian, ok := problem.(model.Bayesian)
	if !ok {
		return nil, inputError("the model, a %T, has no prior to give a metric; use DenseMetric or DiagonalMetric",
			problem)
	}
	prior, mean, err := gaussianPrior(bayesian)
	if err != nil {
		return nil, err
	}
	l := (&Laplace{prior: prior, mean: mean, priorMean: mean}).withContext(ctx)
	if _, err := covariance(l.prior, make([]float64, len(mean))); err != nil {
		return nil, err
	}
	return l, nil
}

func (s *nuts) design() chainDesign {
	return chainDesign{
		Dim: int64(len(s.center)), Chains: int64(s.Chains), Thin: int64(s.Thin), WarmUp: int64(s.WarmUp),
		PerTrajectory: int64(s.PerTrajectory), MaxDepth: int64(s.MaxDepth), Metric: int64(s.Metric),
		Acceptance: s.Acceptance,
	}
}

// iterations returns the length of a chain.
func (s *nuts) iterations() int { return s.WarmUp + s.Samples*s.Thin }

// rows returns the number of draws that all the chains keep.
func (s *nuts) rows() int { return s.Chains * s.Samples * s.PerTrajectory }

// begin seeds the chains, or takes them from the checkpoint.
func (s *nuts) begin(rng *rand.Rand) error {
	if c := s.Resume; c != nil {
		if c.design != s.design() {
			return inputError("the checkpoint was made with %+v, and this run has %+v; "+
				"use the same settings, or start afresh", c.design, s.design())
		}
		if slices.ContainsFunc(c.states, func(c chainState) bool { return c.Done > int64(s.iterations()) }) {
			return inputError("the checkpoint already holds more than %d Samples; ask for more", s.Samples)
		}
		s.states = slices.Clone(c.states)
		return nil
	}
	if rng == nil {
		return errNoRand
	}
	s.states = make([]chainState, s.Chains)
	for i := range s.states {
		s.states[i].Seed = [2]uint64{rng.Uint64(), rng.Uint64()}
	}
	return nil
}

func (s *nuts) checkpoint() *ChainCheckpoint {
	return &ChainCheckpoint{s.design(), slices.Clone(s.states)}
}

// publish records an iteration of chain i, and tells the callbacks.
func (s *nuts) publish(i int, state chainState, kept []waypoint) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	for k := 0; k < len(kept) && s.Visit != nil; k++ {
		if err := s.Visit(i, len(state.draws)-len(kept)+k, slices.Clone(kept[k].m)); err != nil {
			return err
		}
	}
	s.states[i] = state
	if s.Progress == nil {
		return nil
	}
	progress := ChainProgress{Total: s.Chains * s.iterations(), Checkpoint: s.checkpoint()}
	for _, c := range s.states {
		progress.Done += int(c.Done)
	}
	return s.Progress(progress)
}

func (s *nuts) result() (Chains, error) {
	result := Chains{Checkpoint: s.checkpoint()}
	for _, c := range s.states {
		if err := checkQuantity(c.draws[0], result.Draws); err != nil {
			return Chains{}, err
		}
		for _, sample := range c.divergent {
			result.Divergent = append(result.Divergent, len(result.Draws)+int(sample))
		}
		for _, row := range c.draws {
			result.Draws = append(result.Draws, slices.Clone(row)) // the checkpoint keeps its own
		}
		result.Acceptance = append(result.Acceptance, c.Acceptance/float64(s.Samples*s.Thin))
		result.Step = append(result.Step, c.Step)
		result.FailedSolves += int(c.Failed)
		result.Saturated += float64(c.Saturated) / float64(s.Chains*s.Samples*s.Thin)
		result.Evaluations += int(c.Gradients)
	}
	result.ESS, result.RHat = diagnose(result.Draws, s.Chains)
	return result, nil
}

// longestStep returns the limit of the step size.
func (s *nuts) longestStep() float64 {
	if s.Metric == GaussianMetric {
		return longestRotation
	}
	return longestLeap
}
