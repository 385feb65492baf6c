package inverse

import (
	"fmt"
	"math"
	"slices"
	"strings"

	"github.com/pdefit/pdefit/internal/compute/par"
	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/stat"
)

const (
	// The limits that Vehtari et al. recommend, and Stan and ArviZ apply.
	maxRHat, leastESSPerChain = 1.01, 100
	// tailShare of the draws lie beyond each of the quantiles that TailESS describes.
	tailShare = 0.05
	// A few trajectories at the limit of depth only waste time; more than this share
	// mean that the metric does not suit the posterior.
	saturatedShare = 0.05
)

// Diagnostics says whether Markov chains can be trusted, as Stan and ArviZ do (Vehtari
// et al., Bayesian Analysis 16, 2021). Its slices have a value for each entry of the
// draws. An entry that never moves within a chain has RHat and MCSE +Inf, and sample
// sizes of 0.
type Diagnostics struct {
	// RHat is the rank-normalized split R-hat: the greater of those for the location and
	// for the spread. It tends to 1 as the chains come to agree.
	RHat []float64
	// BulkESS is the number of independent draws that would locate the center as well,
	// and TailESS the same for the worse of the 5% and 95% quantiles.
	BulkESS, TailESS []float64
	// MCSE is the Monte Carlo standard error of the mean.
	MCSE []float64
	// Problems has a sentence, with a remedy, for each reason not to trust the draws. It
	// is empty if every RHat is at most 1.01, every sample size is at least 100 a chain,
	// and the sampler met no trouble.
	Problems []string
}

// String returns the verdict.
func (d Diagnostics) String() string {
	if len(d.Problems) > 0 {
		return "Do not trust these draws:\n- " + strings.Join(d.Problems, "\n- ")
	}
	if len(d.RHat) == 0 {
		return "There is nothing to diagnose."
	}
	return fmt.Sprintf("The draws pass every check: R-hat is at most %.3f, and the sample size at least %.0f.",
		slices.Max(d.RHat), min(slices.Min(d.BulkESS), slices.Min(d.TailESS)))
}

// Diagnose returns the diagnostics of draws that hold equally long chains, of at least
// 4 draws, one after another. Use it for functions of a sampler's draws, or for the
// draws of another program; [Chains.Diagnostics] also reports the sampler's troubles.
func Diagnose(draws Draws, chains int) (Diagnostics, error) {
	if chains < 1 || len(draws)%chains != 0 || len(draws)/chains < 4 {
		return Diagnostics{}, inputError("%d draws are not %d equally long chains of at least 4", len(draws), chains)
	}
	n := len(draws[0])
	for i, row := range draws {
		if len(row) != n || par.FirstNonFinite(row) >= 0 {
			return Diagnostics{}, inputError("draw %d is not %d finite numbers", i, n)
		}
	}
	d := Diagnostics{
		RHat: make([]float64, n), BulkESS: make([]float64, n), TailESS: make([]float64, n), MCSE: make([]float64, n),
	}
	eachEntry(draws, chains, d.measure)
	d.judge(chains)
	return d, nil
}

// Diagnostics returns the diagnostics of the draws, with any divergences, failed solves
// and overlong trajectories among the Problems.
func (c Chains) Diagnostics() Diagnostics {
	d, err := Diagnose(c.Draws, len(c.Step))
	if err != nil {
		d.report("They are not the whole result of a sampler: %v.", err)
	}
	if count := len(c.Divergent) - c.FailedSolves; count > 0 {
		d.report("%d trajectories diverged, so the chains miss a region of high curvature. "+
			"Raise Acceptance towards 0.99, or choose parameters in which the posterior is more even.", count)
	}
	if c.FailedSolves > 0 {
		d.report("%d solves failed, so the posterior is cut off where the solver gives out. "+
			"Make the solver more robust, as by a shorter time step, or the prior tighter.", c.FailedSolves)
	}
	if c.Saturated > saturatedShare {
		d.report("%.0f%% of the trajectories reached MaxDepth, so the metric does not suit the posterior. "+
			"Set Laplace, lengthen WarmUp or raise MaxDepth.", 100*c.Saturated)
	}
	return d
}

// eachEntry calls visit, in parallel, with each column of the draws.
func eachEntry(draws Draws, chains int, visit func(entry int, x []float64, s *splitChains)) {
	par.Range(len(draws[0]), 1, func(lo, hi int) {
		s, x := newSplitChains(chains, len(draws)/chains), make([]float64, len(draws))
		for entry := lo; entry < hi; entry++ {
			for i, row := range draws {
				x[i] = row[entry]
			}
			visit(entry, x, s)
		}
	})
}

// diagnose returns the effective sample size of the mean, and the split R-hat, of
// each entry. It uses the values themselves, not their ranks.
func diagnose(draws Draws, chains int) (ess, rhat []float64) {
	ess, rhat = make([]float64, len(draws[0])), make([]float64, len(draws[0]))
	eachEntry(draws, chains, func(entry int, x []float64, s *splitChains) {
		halves := s.split(x)
		ess[entry], rhat[entry] = s.ess(halves), s.rHat(halves)
	})
	return ess, rhat
}

// measure fills in one entry, whose draws are x.
func (d *Diagnostics) measure(entry int, x []float64, s *splitChains) {
	halves := s.split(x)
	scores := normalScores(halves)
	d.RHat[entry], d.BulkESS[entry] = s.rHat(scores), s.ess(scores)
	if d.BulkESS[entry] == 0 {
		d.MCSE[entry] = math.Inf(1)
		return
	}
	d.MCSE[entry] = stat.StdDev(x, nil) / math.Sqrt(s.ess(halves))

	// For a quantity with few values, the functions below can be constant. They then
	// say nothing.
	varies := func(y []float64) bool { return floats.Min(y) < floats.Max(y) }
	sorted := slices.Sorted(slices.Values(x))
	median := (sorted[(len(x)-1)/2] + sorted[len(x)/2]) / 2
	if folded := mapped(halves, func(v float64) float64 { return math.Abs(v - median) }); varies(folded) {
		d.RHat[entry] = max(d.RHat[entry], s.rHat(normalScores(folded)))
	}
	var tails []float64
	for _, p := range []float64{tailShare, 1 - tailShare} {
		quantile := sampleQuantile(sorted, p)
		below := mapped(halves, func(v float64) float64 {
			if v <= quantile {
				return 1
			}
			return 0
		})
		if varies(below) {
			tails = append(tails, s.ess(below))
		}
	}
	d.TailESS[entry] = d.BulkESS[entry]
	if tails != nil {
		d.TailESS[entry] = slices.Min(tails)
	}
}

func (d *Diagnostics) report(format string, args ...any) {
	d.Problems = append(d.Problems, fmt.Sprintf(format, args...))
}

func (d *Diagnostics) judge(chains int) {
	n, enough := len(d.RHat), float64(leastESSPerChain*chains)
	if count := floats.Count(func(r float64) bool { return r > maxRHat }, d.RHat); count > 0 {
		worst := floats.MaxIdx(d.RHat)
		d.report("The chains disagree: R-hat is above %v for %d of %d entries, and %.3f for entry %d. "+
			"Run longer, and look at the traces.", maxRHat, count, n, d.RHat[worst], worst)
	}
	for _, size := range []struct {
		ess         []float64
		name, harms string
	}{{d.BulkESS, "bulk", "Means"}, {d.TailESS, "tail", "Intervals"}} {
		if count := floats.Count(func(ess float64) bool { return ess < enough }, size.ess); count > 0 {
			worst := floats.MinIdx(size.ess)
			d.report("%s are unreliable: the %s sample size is below %.0f for %d of %d entries, "+
				"and %.0f for entry %d. Run longer.", size.harms, size.name, enough, count, n, size.ess[worst], worst)
		}
	}
}
