package study

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math"
	"slices"
	"strconv"

	"github.com/pdefit/pdefit/inverse"
	"github.com/pdefit/pdefit/inverse/study/internal/spec"
	"github.com/pdefit/pdefit/timestep"
	"gonum.org/v1/gonum/floats"
)

// The default spread of log D and log G: 95% of values lie within a factor of 2.7
// and of 1.8 of the median. The default noise is at least minNoise.
const diffusivitySpread, growthSpread, minNoise = 0.5, 0.3, 0.02

// rounded keeps two digits, so that choices read well and survive round-off.
func rounded(x float64) float64 {
	y, _ := strconv.ParseFloat(strconv.FormatFloat(x, 'e', 1, 64), 64)
	return y
}

// given returns the design as far as the study states it.
func (p *problem) given() design {
	c := p.config
	d := design{Constant: c.Parameters == spec.Constant, Step: c.Step, NoiseStd: c.NoiseStd}
	for _, name := range p.tissues.names {
		own := c.Prior
		if c.Tissue != nil {
			own = fill(c.Tissue.Priors[name], c.Prior)
		}
		d.Priors = append(d.Priors, own)
	}
	return d
}

func fill(own, other spec.Prior) spec.Prior {
	field := func(a, b spec.FieldPrior) spec.FieldPrior {
		return spec.FieldPrior{Median: cmp.Or(a.Median, b.Median), LogStd: cmp.Or(a.LogStd, b.LogStd), CorrelationLength: cmp.Or(a.CorrelationLength, b.CorrelationLength)}
	}
	return spec.Prior{Diffusivity: field(own.Diffusivity, other.Diffusivity), Growth: field(own.Growth, other.Growth)}
}

// record writes the design into the settings.
func (p *problem) record(d design) {
	c := p.config
	if c.Step, c.NoiseStd = d.Step, d.NoiseStd; c.Tissue == nil {
		c.Prior = d.Priors[0]
		return
	}
	c.Tissue.Priors = map[string]spec.Prior{}
	for k, name := range p.tissues.names {
		c.Tissue.Priors[name] = d.Priors[k]
	}
}

// extent returns the amount ∫u of a scan, and the volume (∫u)²/∫u² over which it
// is spread. Neither depends on a threshold.
func (p *problem) extent(s scan) (amount, volume float64) {
	weighted := make([]float64, len(s.nodal))
	p.mass().MulVecTo(weighted, false, s.nodal)
	amount = floats.Sum(weighted)
	return amount, max(amount*amount/max(floats.Dot(weighted, s.nodal), math.SmallestNonzeroFloat64), p.grid.VoxelSize())
}

// radius returns that of the disk or ball with a volume.
func (p *problem) radius(volume float64) float64 {
	if p.grid.Dim() == 2 {
		return math.Sqrt(volume / math.Pi)
	}
	return math.Cbrt(0.75 * volume / math.Pi)
}

// stepFor returns a round step, of at most a tenth of the growth time and of the
// fitted time.
func stepFor(growth, span float64) float64 {
	longest := min(0.1/growth, span/10)
	decade := math.Pow(10, math.Floor(math.Log10(longest)))
	for _, multiple := range []float64{5, 2.5, 2} {
		if multiple*decade <= longest {
			return rounded(multiple * decade)
		}
	}
	return rounded(decade)
}

// checkSteps refuses a study whose last day lies too many steps away.
func (p *problem) checkSteps(step float64) error {
	if _, err := (timestep.Settings{Times: p.days(), Step: step}).Grid(); err != nil {
		return fmt.Errorf("%w, or check the days of the scans and the forecast", err)
	}
	return nil
}

// choose fills in what the study leaves out, from the fitted scans alone;
// docs/forecasts.md gives the reasons.
func (r *run) choose(ctx context.Context) (design, error) {
	d, scans := r.given(), r.fitted()
	span := scans[len(scans)-1].Day - scans[0].Day
	firstAmount, _ := r.extent(scans[0])
	var amount, radius float64
	for _, s := range scans {
		a, volume := r.extent(s)
		amount, radius = max(amount, a), max(radius, r.radius(volume))
	}
	length := rounded(radius)
	spread := spec.Prior{Diffusivity: spec.FieldPrior{LogStd: diffusivitySpread, CorrelationLength: length}, Growth: spec.FieldPrior{LogStd: growthSpread, CorrelationLength: length}}
	known := d.NoiseStd != 0 && d.Step != 0
	for k, own := range d.Priors {
		d.Priors[k] = fill(own, spread)
		known = known && own.Diffusivity.Median != 0 && own.Growth.Median != 0
	}
	if known {
		return d, r.checkSteps(d.Step)
	}
	// A first guess: the tumor grows as observed, behind a front a tenth of its radius wide.
	growth := max(math.Log(amount/firstAmount), 0.5) / span
	guess := spec.Prior{Diffusivity: spec.FieldPrior{Median: growth * radius * radius / 100, LogStd: 1.5}, Growth: spec.FieldPrior{Median: growth, LogStd: 1.5}}
	quick := design{Constant: true, Step: stepFor(growth, span), NoiseStd: 0.1, Priors: []spec.Prior{guess}}
	if err := r.checkSteps(cmp.Or(d.Step, quick.Step)); err != nil {
		return d, err
	}
	r.begin("defaults")
	fit, err := r.quickFit(ctx, &quick, scans)
	if err == nil && len(d.Priors) > 1 {
		quick.Priors = slices.Repeat([]spec.Prior{medians(fit.Parameters, 0, 1, 1)}, len(d.Priors))
		fit, err = r.quickFit(ctx, &quick, scans)
	}
	if err != nil {
		return d, err
	}
	growth = 0
	for k := range d.Priors {
		d.Priors[k] = fill(d.Priors[k], medians(fit.Parameters, k, len(d.Priors), 0))
		growth = max(growth, d.Priors[k].Growth.Median)
	}
	d.Step = cmp.Or(d.Step, stepFor(growth, span))
	if d.NoiseStd == 0 {
		if d.NoiseStd, err = r.noise(ctx, quick, fit.Parameters, scans); err != nil {
			return d, err
		}
	}
	first := d.Priors[0]
	r.tell(1, fmt.Sprintf("Chosen from the scans where not given: D near %g mm²/day, G near %g/day, correlation length %g mm, noise %g, step %g days.",
		first.Diffusivity.Median, first.Growth.Median, first.Growth.CorrelationLength, d.NoiseStd, d.Step))
	return d, r.checkSteps(d.Step)
}

// medians returns the prior that is centred on one tissue's fitted constants.
func medians(m []float64, tissue, tissues int, logStd float64) spec.Prior {
	return spec.Prior{
		Diffusivity: spec.FieldPrior{Median: rounded(math.Exp(m[tissue])), LogStd: logStd},
		Growth:      spec.FieldPrior{Median: rounded(math.Exp(m[tissues+tissue])), LogStd: logStd},
	}
}

// quickFit is a rough fit, which shortens its step as needed.
func (r *run) quickFit(ctx context.Context, d *design, scans []scan) (inverse.Result, error) {
	fit, _, err := r.minimize(ctx, d, scans, true, inverse.NewtonSettings{Tolerance: 1e-3})
	if errors.Is(err, inverse.ErrNotConverged) {
		err = nil
	}
	release(fit.Point)
	return fit, err
}

// noise returns the root mean square error of the constant fit, for each voxel of
// tumor. It takes in the model's error, which outweighs the scanner's.
func (r *run) noise(ctx context.Context, quick design, m []float64, scans []scan) (float64, error) {
	u, err := r.simulate(ctx, quick, daysOf(scans), r.treatment, m)
	if err != nil {
		return 0, err
	}
	var squares, voxels float64
	for k, s := range scans[1:] {
		squares += math.Pow(floats.Distance(r.atVoxels(u.Values[k+1]), s.voxels, 2), 2)
		_, volume := r.extent(s)
		voxels += volume / r.grid.VoxelSize()
	}
	return rounded(min(max(math.Sqrt(squares/voxels), minNoise), 1)), nil
}
