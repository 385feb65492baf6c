package study

import (
	"context"
	"encoding/json"
	"math"
	"slices"

	"github.com/pdefit/pdefit/inverse/study/internal/report"
	"github.com/pdefit/pdefit/model/tumor"
	"github.com/pdefit/pdefit/timestep"
	"gonum.org/v1/gonum/floats"
)

// results is all that is written about a fit.
type results struct {
	*Fit
	days []float64
	// outcomes holds the study's own treatment, then each scenario.
	outcomes []outcome
	weights  [][]float64 // of each tissue's vertices in the averages of D and G

	// At the voxels of the domain, if asked for.
	stdD, stdG  []float64
	probability [][]float64
}

// outcome is the fitted model's course under one treatment.
type outcome struct {
	treatment     tumor.Treatment
	nodal, voxels [][]float64 // on each day
	volumes       []Volume
	curve         report.Curve
	lo, hi        float64 // of u
	longestStep   float64 // up to the last fitted scan
}

// conclude forecasts from a fit, completes its summary, and writes the results.
func (r *run) conclude(ctx context.Context, fit *Fit, save bool) (err error) {
	defer func() { fit.model, fit.point = nil, nil }()
	r.begin("forecast")
	res := &results{Fit: fit, days: r.days()}
	for _, treatment := range append([]tumor.Treatment{r.treatment}, r.scenarios...) {
		o, err := r.follow(ctx, res, treatment)
		if err != nil {
			return err
		}
		res.outcomes = append(res.outcomes, o)
	}
	r.summarize(res)
	if r.Rank > 0 || r.Samples > 0 {
		err = r.quantify(ctx, res)
	}
	release(fit.point)
	if err == nil && r.config.Compare {
		err = r.compare(ctx, fit)
	}
	if err == nil && fit.Summary.Settings == nil {
		fit.Summary.Settings, err = json.Marshal(r.config)
	}
	if err != nil {
		return err
	}
	r.score(res)
	r.begin("write")
	fit.Summary.Seconds, fit.Summary.Warnings = r.seconds, append([]string{}, r.warnings...)
	if r.Out == "" {
		return nil
	}
	return r.write(ctx, res, save)
}

// curvePoints is about how many times the curve of the volume has.
const curvePoints = 40

func (r *run) follow(ctx context.Context, res *results, treatment tumor.Treatment) (outcome, error) {
	o := outcome{treatment: treatment, lo: math.Inf(1), hi: math.Inf(-1)}
	// Reporting at the ends of steps leaves the steps as they are.
	grid, err := timestep.Settings{Times: res.days, Stops: treatment.Times(), Step: res.state.Design.Step}.Grid()
	if err != nil {
		return o, err
	}
	for n, end := 1, slices.Max(daysOf(r.fitted())); n < len(grid) && grid[n] <= end; n++ {
		o.longestStep = max(o.longestStep, grid[n]-grid[n-1])
	}
	times := slices.Clone(res.days)
	for n := 0; n < len(grid); n += 1 + len(grid)/curvePoints {
		times = append(times, grid[n])
	}
	u, err := r.simulate(ctx, res.state.Design, union(times), treatment, r.under(&treatment, res.state.parameters))
	for k, t := range u.Times {
		voxels := r.atVoxels(u.Values[k])
		o.lo, o.hi = min(o.lo, floats.Min(u.Values[k])), max(o.hi, floats.Max(u.Values[k]))
		o.curve.Days, o.curve.Volumes = append(o.curve.Days, t), append(o.curve.Volumes, r.volume(voxels))
		if slices.Contains(res.days, t) {
			o.nodal, o.voxels, o.volumes = append(o.nodal, u.Values[k]), append(o.voxels, voxels), append(o.volumes, Volume{Day: t, Volume: r.volume(voxels)})
		}
	}
	return o, err
}

func exponentials(v []float64) []float64 {
	out := make([]float64, len(v))
	for i, x := range v {
		out[i] = math.Exp(x)
	}
	return out
}

// coefficients returns D and G at the voxels of the domain.
func (p *problem) coefficients(state *fitState) (d, g []float64) {
	logD, logG := p.fields(state.Design, state.parameters)
	return exponentials(p.atVoxels(p.lift(logD))), exponentials(p.atVoxels(p.lift(logG)))
}

// summarize fills in what concerns the fit and its parameters.
func (r *run) summarize(res *results) {
	s, state, own := &res.Summary, res.state, &res.outcomes[0]
	first, last := state.History[0], state.History[len(state.History)-1]
	s.Format, s.Dimension = summaryFormat, r.grid.Dim()
	s.Converged, s.Iterations, s.HessianActions = state.Converged, len(state.History)-1, state.HessianActions
	s.InitialCost, s.InitialGradientNorm = first.Misfit+first.Regularization, first.GradientNorm
	s.Cost, s.Misfit, s.Regularization, s.GradientNorm = last.Misfit+last.Regularization, last.Misfit, last.Regularization, last.GradientNorm
	logD, logG := r.fields(state.Design, state.parameters)
	s.DiffusivityRange = [2]float64{math.Exp(floats.Min(logD)), math.Exp(floats.Max(logD))}
	s.GrowthRange = [2]float64{math.Exp(floats.Min(logG)), math.Exp(floats.Max(logG))}
	if s.StateRange = [2]float64{own.lo, own.hi}; own.lo < -0.01 || own.hi > 1.01 {
		r.warn("The model's u runs from %.2g to %.3g, outside 0 to 1: sharp edges make this discretization overshoot. The element p1-lumped on a mask, without a tensor, does not.", own.lo, own.hi)
	}
	if !state.Converged {
		r.warn("A fit that does not converge usually needs a larger \"noise_std\" or a shorter \"step\". To hold D or G fixed, a \"log_std\" of 0.001 is small enough.")
	}
	if x := own.longestStep * s.GrowthRange[1]; x > stepLimit {
		r.warn("The step times the largest growth rate is %.2f, near the limit of 1, so growth is overstated there. Shorten \"step\", or leave it out.", x)
	}
	fitted := r.fitted()
	lastDay := fitted[len(fitted)-1].Day
	for _, c := range r.calibrated() {
		if c.firstDose >= lastDay {
			r.warn("%s cannot be learnt from the scans, because no dose falls between the first and the last fitted scan. Its value is that of its prior.", c.name)
		}
	}
	r.weigh(res, own.nodal[:slices.Index(res.days, lastDay)+1])
	for k := 0; k < len(r.tissues.volumes); k++ {
		s.Tissues = append(s.Tissues, Tissue{Name: r.tissues.names[k], Volume: r.tissues.volumes[k]})
	}
	s.Tissues = append(s.Tissues, r.tissues.barriers...)
	for _, c := range r.calibrated() {
		*c.result(s) = new(Estimate)
	}
	for k, value := range r.averages(res, state.parameters) {
		r.estimates(s)[k].Value = value
	}
	r.warnShrinking()
	r.warnBackground(s.Growth.Value, slices.Max(res.days))
}

// weigh finds the weights of the averages: each tissue's share of a vertex, times
// the most tumor that the vertex has held on a fitted day.
func (r *run) weigh(res *results, states [][]float64) {
	mesh, fitted := r.space.Mesh(), daysOf(r.fitted())
	most := slices.Repeat([]float64{1e-12}, r.space.NumNodes())
	for k, u := range states {
		for i := 0; i < len(u) && slices.Contains(fitted, res.days[k]); i++ {
			most[i] = max(most[i], u[i])
		}
	}
	for range r.tissues.names {
		res.weights = append(res.weights, make([]float64, mesh.NumVertices()))
	}
	for c := range mesh.NumCells() {
		weights, volume := res.weights[0], mesh.Volume(c)
		if len(res.weights) > 1 {
			weights = res.weights[mesh.Region(c)]
		}
		for k, v := range mesh.Cell(c) {
			weights[v] += volume * most[r.space.CellNodes(c)[k]]
		}
	}
}

// estimates lists the summary's fitted values, in the order of averages.
func (r *run) estimates(s *Summary) []*Estimate {
	all := []*Estimate{&s.Diffusivity, &s.Growth}
	for k := range r.tissues.volumes {
		all = append(all, &s.Tissues[k].Diffusivity, &s.Tissues[k].Growth)
	}
	for _, c := range r.calibrated() {
		all = append(all, *c.result(s))
	}
	return all
}

// averages returns D and G overall and in each named tissue, then the sensitivities.
func (r *run) averages(res *results, m []float64) []float64 {
	logs, total := make([]float64, 2), 0.0
	for k, weights := range res.weights {
		var d, g float64
		for v, w := range weights {
			d += w * r.parameter(res.state.Design, m, k, v)
			g += w * r.parameter(res.state.Design, m, len(res.weights)+k, v)
		}
		sum := floats.Sum(weights)
		logs[0], logs[1], total = logs[0]+d, logs[1]+g, total+sum
		if r.tissues.volumes != nil {
			logs = append(logs, d/sum, g/sum)
		}
	}
	floats.Scale(1/total, logs[:2])
	return exponentials(append(logs, m[len(m)-len(r.calibrated()):]...))
}

// score compares the model with each scan, and lists the volumes.
func (r *run) score(res *results) {
	s, own, fitted := &res.Summary, &res.outcomes[0], r.fitted()
	for _, scan := range r.scans {
		k := slices.Index(res.days, scan.Day)
		s.Scans = append(s.Scans, Scan{
			Volume: own.volumes[k], Date: scan.Date, Holdout: scan.Holdout,
			Dice:           tumor.Dice(own.voxels[k], scan.voxels, r.config.Threshold),
			NoGrowthDice:   tumor.Dice(fitted[len(fitted)-1].voxels, scan.voxels, r.config.Threshold),
			ObservedVolume: r.volume(scan.voxels),
		})
	}
	for _, day := range r.config.Forecast {
		s.Forecasts = append(s.Forecasts, own.volumes[slices.Index(res.days, day)])
	}
	for k, scenario := range r.config.Scenarios {
		s.Scenarios = append(s.Scenarios, Scenario{scenario.Name, res.outcomes[k+1].volumes})
	}
}
