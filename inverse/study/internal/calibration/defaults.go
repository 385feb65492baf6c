package calibration

import (
	"cmp"
	"context"
	"fmt"
	"math"
	"slices"

	"github.com/pdefit/pdefit/inverse/study/internal/spec"
	"github.com/pdefit/pdefit/inverse/study/internal/subject"
	"gonum.org/v1/gonum/floats"
)

// docs/forecasts.md gives the reasons for these defaults.
const (
	// The spread of log D and log G: 95% of values lie within a factor of 2.7 and of
	// 1.8 of the median.
	diffusivityLogStd, growthLogStd = 0.5, 0.3
	// The noise is at least that of a good scanner, and at most the range of u.
	minNoise, maxNoise = 0.02, 1
	// The constant fit that sets the scales has a vague prior about a first guess, and a
	// tighter one when it goes on to tell tissues apart.
	guessLogStd, tissueLogStd, guessNoise = 1.5, 1, 0.1
	// A step is at most this share of the growth time 1/G and of the fitted time, so
	// that implicit Euler overstates growth by 5% at most.
	stepShare = 0.1
)

// choose fills in what the study leaves out, from the fitted scans alone.
func choose(ctx context.Context, s *subject.Subject, settings Settings) (Design, error) {
	d, course := given(s), measure(s)
	length := spec.Rounded(course.radius)
	spread := spec.Prior{
		Diffusivity: spec.FieldPrior{LogStd: diffusivityLogStd, CorrelationLength: length},
		Growth:      spec.FieldPrior{LogStd: growthLogStd, CorrelationLength: length},
	}
	complete := d.NoiseStd != 0 && d.Step != 0
	for k, own := range d.Priors {
		d.Priors[k] = fillPrior(own, spread)
		complete = complete && own.Diffusivity.Median != 0 && own.Growth.Median != 0
	}
	if complete {
		return d, CheckSteps(s, d.Step)
	}
	guess := course.firstGuess()
	if err := CheckSteps(s, cmp.Or(d.Step, guess.Step)); err != nil {
		return d, err
	}
	settings.Journal.Begin("defaults")
	constants, err := fitConstants(ctx, NewProblem(s, guess, settings.Memory))
	if err != nil {
		return d, err
	}
	fastest := 0.0
	for k, centred := range constants.medians(0) {
		d.Priors[k] = fillPrior(d.Priors[k], centred)
		fastest = max(fastest, d.Priors[k].Growth.Median)
	}
	d.Step = cmp.Or(d.Step, stepFor(fastest, course.span))
	if d.NoiseStd == 0 {
		if d.NoiseStd, err = constants.noise(ctx); err != nil {
			return d, err
		}
	}
	first := d.Priors[0]
	settings.Journal.Tell(1, fmt.Sprintf("Chosen from the scans where not given: D near %g mm²/day, G near %g/day, "+
		"correlation length %g mm, noise %g, step %g days.",
		first.Diffusivity.Median, first.Growth.Median, first.Growth.CorrelationLength, d.NoiseStd, d.Step))
	return d, CheckSteps(s, d.Step)
}

// course holds the scales of the fitted scans.
type course struct {
	span      float64 // from the first to the last, in days
	radius    float64 // of the largest tumor
	logGrowth float64 // the logarithm of the largest amount of tumor over the first
}

func measure(s *subject.Subject) course {
	scans := s.Fitted()
	c := course{span: s.LastFitted().Day - scans[0].Day}
	first, _ := extent(s, scans[0])
	for _, scan := range scans {
		amount, volume := extent(s, scan)
		c.radius = max(c.radius, subject.Radius(volume, s.Grid.Dim()))
		c.logGrowth = max(c.logGrowth, math.Log(amount/first))
	}
	return c
}

// extent returns the amount ∫u of a scan, and the volume (∫u)²/∫u² over which it
// is spread. Neither depends on a threshold.
func extent(s *subject.Subject, scan subject.Scan) (amount, volume float64) {
	u := s.Domain.Sample(scan.Image)
	weighted := make([]float64, len(u))
	s.Domain.Mass().MulVecTo(weighted, false, u)
	amount = floats.Sum(weighted)
	squares := max(floats.Dot(weighted, u), math.SmallestNonzeroFloat64)
	return amount, max(amount*amount/squares, s.Grid.VoxelSize())
}

// firstGuess has the tumor grow as observed, or a little, behind a front whose
// width √(D/G) is a tenth of its radius.
func (c course) firstGuess() Design {
	const minLogGrowth = 0.5
	growth := max(c.logGrowth, minLogGrowth) / c.span
	guess := spec.Prior{
		Diffusivity: spec.FieldPrior{Median: growth * c.radius * c.radius / 100, LogStd: guessLogStd},
		Growth:      spec.FieldPrior{Median: growth, LogStd: guessLogStd},
	}
	return Design{Constant: true, Step: stepFor(growth, c.span), NoiseStd: guessNoise, Priors: []spec.Prior{guess}}
}

// stepFor returns the longest round step that stepShare allows.
func stepFor(growth, span float64) float64 {
	longest := min(stepShare/growth, span/(1/stepShare))
	decade := math.Pow(10, math.Floor(math.Log10(longest)))
	for _, multiple := range []float64{5, 2.5, 2} {
		if multiple*decade <= longest {
			return spec.Rounded(multiple * decade)
		}
	}
	return spec.Rounded(decade)
}

// fitConstants fits one D and one G, and from there one of each for every tissue.
func fitConstants(ctx context.Context, p *Problem) (*Fit, error) {
	fit, err := p.SolveRoughly(ctx)
	tissues := len(p.Subject.Tissues.Names)
	if err != nil || tissues == 1 {
		return fit, err
	}
	d := fit.Design
	d.Priors = slices.Repeat(fit.medians(tissueLogStd), tissues)
	return p.With(p.Subject, d).SolveRoughly(ctx)
}

// medians returns for each tissue the prior that is centred on its fitted constants.
func (f *Fit) medians(logStd float64) []spec.Prior {
	priors := make([]spec.Prior, len(f.Design.Priors))
	for _, c := range Coefficients {
		for _, u := range f.Unknowns.Rows(c.Quantity) {
			median := u.Transform.ToValue(u.Of(f.Parameters)[0])
			*c.prior(&priors[u.Tissue]) = spec.FieldPrior{Median: spec.Rounded(median), LogStd: logStd}
		}
	}
	return priors
}

// noise returns the root mean square error of a fit, for each voxel of tumor. It
// takes in the model's error, which outweighs the scanner's.
func (f *Fit) noise(ctx context.Context) (float64, error) {
	s := f.Subject
	scans := s.Fitted()
	u, _, err := f.Simulate(ctx, subject.DaysOf(scans), &s.Treatment, f.Parameters)
	if err != nil {
		return 0, err
	}
	var squares, voxels float64
	for k := 1; k < len(scans); k++ {
		for _, values := range subject.Pairs(s.Domain.Map(u.Values[k]), scans[k].Tumor) {
			squares += (values[0] - values[1]) * (values[0] - values[1])
		}
		_, volume := extent(s, scans[k])
		voxels += volume / s.Grid.VoxelSize()
	}
	return spec.Rounded(min(max(math.Sqrt(squares/voxels), minNoise), maxNoise)), nil
}
