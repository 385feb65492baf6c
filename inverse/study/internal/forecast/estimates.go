package forecast

import (
	"slices"

	"github.com/pdefit/pdefit/inverse/study/internal/calibration"
	"github.com/pdefit/pdefit/inverse/study/internal/subject"
	"gonum.org/v1/gonum/floats"
)

// Field is a fitted coefficient, throughout the domain.
type Field struct {
	calibration.Quantity
	// Vertices holds its values on the mesh, and Map those at the voxels.
	Vertices []float64
	Map      subject.Map
	// Std is the posterior standard deviation of its parameter, if that was asked for.
	Std *subject.Map
}

// Fields returns each of [calibration.Coefficients].
func Fields(fit *calibration.Fit) []Field {
	domain := fit.Subject.Domain
	var fields []Field
	for _, c := range calibration.Coefficients {
		parameter := fit.Coefficient(c.Quantity, fit.Parameters)
		field := Field{Quantity: c.Quantity, Vertices: parameter, Map: domain.Map(domain.Lift(parameter))}
		for _, values := range [][]float64{field.Vertices, field.Map.Values} {
			for i, x := range values {
				values[i] = c.Transform.ToValue(x)
			}
		}
		fields = append(fields, field)
	}
	return fields
}

// Field returns the field of a coefficient.
func (r *Result) Field(q calibration.Quantity) *Field {
	return &r.Fields[slices.IndexFunc(r.Fields, func(f Field) bool { return f.Quantity == q })]
}

// Estimate is a fitted number, or the average of a coefficient.
type Estimate struct {
	calibration.Quantity
	// Tissue is an index among the subject's tissues, or [calibration.WholeTumor].
	Tissue int
	Value  float64
	// Interval runs from the 5% to the 95% quantile of the samples, if there are any.
	Interval *[2]float64
}

// Estimate returns that of a quantity in a tissue, or nil if the fit has none.
func (r *Result) Estimate(q calibration.Quantity, tissue int) *Estimate {
	for k, e := range r.Estimates {
		if e.Quantity == q && e.Tissue == tissue {
			return &r.Estimates[k]
		}
	}
	return nil
}

// averager averages the parameters of coefficients where the tumor has been, since
// elsewhere they are the prior's.
type averager struct {
	problem *calibration.Problem
	// weights holds each tissue's share of each vertex, times the most tumor that the
	// vertex has held on a fitted day.
	weights [][]float64
}

// leastWeight gives a tissue that the tumor has not reached a plain average.
const leastWeight = 1e-12

func newAverager(fit *calibration.Fit, days []float64, states [][]float64) *averager {
	space := fit.Subject.Domain.Space
	most := slices.Repeat([]float64{leastWeight}, space.NumNodes())
	for _, scan := range fit.Subject.Fitted() {
		for i, u := range states[slices.Index(days, scan.Day)] {
			most[i] = max(most[i], u)
		}
	}
	mesh := space.Mesh()
	a := &averager{problem: fit.Problem}
	for range fit.Subject.Tissues.Names {
		a.weights = append(a.weights, make([]float64, mesh.NumVertices()))
	}
	for c := range mesh.NumCells() {
		weights, volume := a.weights[0], mesh.Volume(c)
		if len(a.weights) > 1 {
			weights = a.weights[mesh.Region(c)]
		}
		for k, v := range mesh.Cell(c) {
			weights[v] += volume * most[space.CellNodes(c)[k]]
		}
	}
	return a
}

// estimates returns each coefficient in each tissue and overall, then the numbers.
func (a *averager) estimates(m []float64) []Estimate {
	var all []Estimate
	add := func(q calibration.Quantity, tissue int, parameter float64) {
		all = append(all, Estimate{Quantity: q, Tissue: tissue, Value: q.Transform.ToValue(parameter)})
	}
	for _, c := range calibration.Coefficients {
		var totalSum, totalWeight float64
		for _, u := range a.problem.Unknowns.Rows(c.Quantity) {
			var sum float64
			for v, x := range a.problem.OnVertices(u, m) {
				sum += a.weights[u.Tissue][v] * x
			}
			weight := floats.Sum(a.weights[u.Tissue])
			add(c.Quantity, u.Tissue, sum/weight)
			totalSum += sum
			totalWeight += weight
		}
		add(c.Quantity, calibration.WholeTumor, totalSum*(1/totalWeight))
	}
	for _, u := range a.problem.Unknowns.Numbers() {
		add(u.Quantity, calibration.WholeTumor, u.Of(m)[0])
	}
	return all
}
