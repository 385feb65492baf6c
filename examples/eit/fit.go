package main

import (
	"context"
	"errors"
	"fmt"
	"log"
	"math"
	"slices"
	"strconv"

	"github.com/pdefit/pdefit/fem"
	"github.com/pdefit/pdefit/inverse"
	"github.com/pdefit/pdefit/model"
	"github.com/pdefit/pdefit/prior"
	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"
)

// The settings of the prior.
const (
	// fieldStd is the deviation of log σ. It is far below an object's contrast,
	// because most of the tank is water.
	fieldStd = 0.2
	// correlationLength is about the width of a large object, in radii of the tank.
	correlationLength = 0.7
	// waterStd lets the water change by a few percent: objects raise its level, and
	// it warms.
	waterStd = 0.03
	// fadePower makes the field fade over the outer fifth of the radius.
	fadePower = 8
	// In the second fit, the field's deviation is multiplied by a factor that runs from
	// waterSpread, where the first found nothing, to objectSpread at its highest peak.
	waterSpread, objectSpread = 0.3, 2.3
)

// measurements are what an experiment gives. Each matrix has a row for each pattern
// of currents. Channel j of the voltages is Uⱼ − Uⱼ₊₁, and NaN where it was not read.
type measurements struct {
	mesh                      *fem.Mesh
	currents, empty, voltages *mat.Dense
}

// change returns the difference that the objects make.
func (d measurements) change() *mat.Dense {
	var change mat.Dense
	change.Sub(d.voltages, d.empty)
	return &change
}

// driven reports whether current flows through an electrode of a channel.
func (d measurements) driven(pattern, channel int) bool {
	return d.currents.At(pattern, channel) != 0 || d.currents.At(pattern, channel+1) != 0
}

// image is a reconstruction.
type image struct {
	space *fem.Space
	// contrast is (σ − water)/(σ + water): −1 for an insulator and 1 for a metal.
	contrast   []float64
	water      float64
	electrodes []fem.Point // of which there are readings
	fits       []inverse.Result
}

// reconstruct fits twice. A Gaussian prior blurs objects and rings around them, so the
// second fit lets σ vary more where the first found something, and less elsewhere. That
// is a step of iterative reweighting (Gorodnitsky and Rao, IEEE Trans. Signal Process.
// 45, 1997).
func reconstruct(ctx context.Context, d measurements) (found image, err error) {
	found.space = fem.NewSpace(d.mesh, fem.P1)
	if found.electrodes, err = electrodesRead(d.mesh, d.change()); err != nil {
		return found, err
	}
	spread := fade(found.space)
	if err := found.fit(ctx, d, spread, nil); err != nil {
		return found, err
	}
	start := slices.Clone(found.fits[0].Parameters)
	peak := max(floats.Norm(found.contrast, math.Inf(1)), leastContrast)
	for i, c := range found.contrast {
		factor := waterSpread + (objectSpread-waterSpread)*math.Abs(c)/peak
		spread[i] *= factor
		start[i] /= factor
	}
	err = found.fit(ctx, d, spread, start)
	return found, err
}

// fade returns the function that is near 1 in most of the tank and 0 at its wall.
// No object touches the wall, and there m would take up the electrodes' errors.
func fade(space *fem.Space) []float64 {
	center, radius := circleOf(space.Mesh())
	return space.Interpolate(func(x fem.Point) float64 {
		return 1 - math.Pow(math.Hypot(x[0]-center[0], x[1]-center[1])/radius, fadePower)
	})
}

// fit sets the image to the most likely one. A nil start is the empty tank.
func (found *image) fit(ctx context.Context, d measurements, spread, start []float64) error {
	t, err := newTank(found.space, found.space, spread, d.currents)
	if err != nil {
		return err
	}
	if found.water, err = waterOf(ctx, t, d); err != nil {
		return err
	}
	misfit, err := misfitOf(ctx, t, d, found.water)
	if err != nil {
		return err
	}
	belief, err := priorOf(found.space, found.water)
	if err != nil {
		return err
	}
	problem, err := model.New(t.solver, t.solver, misfit, belief)
	if err != nil {
		return err
	}
	best, err := inverse.NewtonCG(ctx, problem, start, newton)
	if errors.Is(err, inverse.ErrNotConverged) {
		log.Println("warning: the image is the best so far:", err)
	} else if err != nil {
		return err
	}
	found.fits, found.contrast = append(found.fits, best), make([]float64, len(spread))
	for i := range spread {
		found.contrast[i] = math.Tanh(spread[i] * best.Parameters[i] / 2)
	}
	return nil
}

// newton takes Gauss-Newton steps throughout: they are cheaper than full ones, and as
// good where the data can be matched. The data inform a few hundred directions, and
// recycling them all saves most of the Hessian actions. Long solves are cut short, since
// the next step changes the linearization anyway.
var newton = inverse.NewtonSettings{Tolerance: 1e-3, GaussNewtonSteps: 100, Recycle: 500, MaxCGIterations: 50}

// misfitOf adds the measured change to the model's own empty tank, since most of the
// model's error is the same with and without the objects.
func misfitOf(ctx context.Context, t *tank, d measurements, water float64) (model.Misfit, error) {
	data, err := t.predict(ctx, nil, water)
	if err != nil {
		return nil, err
	}
	floats.Add(data, d.change().RawMatrix().Data)
	precision, err := precisionOf(d)
	if err != nil {
		return nil, err
	}
	return model.NewMisfit(model.Observation{
		Operator: t, Data: data, Precision: precision, Missing: model.MissingWhereNaN(data),
	})
}

func priorOf(space *fem.Space, water float64) (model.Prior, error) {
	_, radius := circleOf(space.Mesh())
	field, err := prior.BiLaplacian(space, prior.Settings{
		Std: fieldStd, CorrelationLength: correlationLength * radius, Robin: true,
	})
	if err != nil {
		return nil, err
	}
	level, err := prior.Normal(math.Log(water), waterStd)
	if err != nil {
		return nil, err
	}
	return prior.Product(field, level), nil
}

// waterOf fits the conductivity of the empty tank, whose voltages are proportional to
// 1/σ. It leaves out the driven channels, which also measure the contacts.
func waterOf(ctx context.Context, t *tank, d measurements) (float64, error) {
	unit, err := t.predict(ctx, nil, 1)
	if err != nil {
		return 0, err
	}
	_, channels := d.empty.Dims()
	var predicted, measured []float64
	for i, v := range d.empty.RawMatrix().Data {
		if !math.IsNaN(v) && !d.driven(i/channels, i%channels) {
			predicted, measured = append(predicted, unit[i]), append(measured, v)
		}
	}
	// A correlation below this means that the files do not belong together.
	const leastCorrelation = 0.8
	product := floats.Dot(predicted, measured)
	correlation := product / (floats.Norm(predicted, 2) * floats.Norm(measured, 2))
	if !(correlation > leastCorrelation) {
		return 0, fmt.Errorf("%w: on the electrodes that carry no current, the empty tank's voltages do not follow "+
			"the model's (correlation %.2f); check the order of the patterns and electrodes, and that the "+
			"channels are U₁ − U₂, U₂ − U₃ and so on", model.ErrInput, correlation)
	}
	return floats.Dot(predicted, predicted) / product, nil
}

// electrodesRead returns a point of each electrode that has a reading.
func electrodesRead(mesh *fem.Mesh, change *mat.Dense) (points []fem.Point, err error) {
	_, channels := change.Dims()
	read := func(channel int) bool {
		return channel >= 0 && channel < channels && !blank(mat.Col(nil, channel, change))
	}
	for l := range channels + 1 {
		facets, err := mesh.NamedBoundary(strconv.Itoa(l + 1))
		if err != nil {
			return nil, err
		}
		if read(l-1) || read(l) {
			points = append(points, mesh.Vertex(mesh.FacetVertices(facets[len(facets)/2])[0]))
		}
	}
	return points, nil
}
