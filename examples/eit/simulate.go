package main

import (
	"context"
	"math"
	"math/rand/v2"
	"slices"
	"strconv"

	"github.com/pdefit/pdefit/fem"
	"gonum.org/v1/gonum/mat"
)

// phantom returns the class of a point of the unit disk: a plastic disk and a metal bar.
func phantom(x fem.Point) int {
	switch {
	case math.Hypot(x[0]+0.4, x[1]-0.25) < 0.28:
		return resistive
	case math.Abs(x[0]-0.35) < 0.17 && math.Abs(x[1]+0.25) < 0.3:
		return conductive
	}
	return water
}

// simulate measures objects in the unit disk with 16 electrodes. Its potentials are
// quadratic and its objects sharp, so that the fit's own errors do not cancel.
func simulate(ctx context.Context, objects func(x fem.Point) int) (d measurements, err error) {
	const (
		electrodes = 16
		noise      = 5e-4
		logJump    = 5 // of the conductivity, from the water to an object
	)
	if d.mesh, err = disk(electrodes); err != nil {
		return d, err
	}
	// Each electrode sends a current to each of the next four.
	d.currents = mat.NewDense(4*electrodes, electrodes, nil)
	for k := range 4 * electrodes {
		d.currents.Set(k, k/4, 1)
		d.currents.Set(k, (k/4+1+k%4)%electrodes, -1)
	}
	cells := fem.NewSpace(d.mesh, fem.P0)
	t, err := newTank(fem.NewSpace(d.mesh, fem.P2), cells, slices.Repeat([]float64{1}, cells.NumNodes()), d.currents)
	if err != nil {
		return d, err
	}
	rng := rand.New(rand.NewPCG(1, 2))
	measure := func(m []float64) (*mat.Dense, error) {
		readings, err := t.predict(ctx, m, 1)
		if err != nil {
			return nil, err
		}
		for i := range readings {
			readings[i] += noise * rng.NormFloat64()
		}
		return mat.NewDense(4*electrodes, electrodes-1, readings), nil
	}
	if d.empty, err = measure(nil); err != nil {
		return d, err
	}
	d.voltages, err = measure(cells.Interpolate(func(x fem.Point) float64 { return logJump * signOf[objects(x)] }))
	return d, err
}

// disk meshes the unit disk in rings of triangles. The electrodes cover half its rim.
func disk(electrodes int) (*fem.Mesh, error) {
	const sectors, rings = 8, 16
	data := fem.MeshData{Dim: 2, Vertices: []fem.Point{{}}, Boundaries: map[string][]int{}}
	// vertex returns the number of vertex i of a ring.
	vertex := func(ring, i int) int {
		if ring == 0 {
			return 0
		}
		return 1 + sectors*ring*(ring-1)/2 + i%(sectors*ring)
	}
	for ring := 1; ring <= rings; ring++ {
		r := float64(ring) / rings
		for i := range sectors * ring {
			sin, cos := math.Sincos(2 * math.Pi * float64(i) / float64(sectors*ring))
			data.Vertices = append(data.Vertices, fem.Point{r * cos, r * sin})
			inner := i - i/ring
			data.Cells = append(data.Cells, vertex(ring, i), vertex(ring, i+1), vertex(ring-1, inner))
			if i%ring < ring-1 {
				data.Cells = append(data.Cells, vertex(ring, i+1), vertex(ring-1, inner+1), vertex(ring-1, inner))
			}
		}
	}
	pitch := sectors * rings / electrodes
	for i := range sectors * rings {
		if name := strconv.Itoa(1 + i/pitch); i%pitch < pitch/2 {
			data.Boundaries[name] = append(data.Boundaries[name], vertex(rings, i), vertex(rings, i+1))
		}
	}
	return fem.NewMesh(data)
}
