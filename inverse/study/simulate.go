package study

import (
	"context"
	"encoding/json"
	"fmt"
	"io"
	"math"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"

	"github.com/pdefit/pdefit/fem"
	"github.com/pdefit/pdefit/fem/voxel"
	"github.com/pdefit/pdefit/internal/files/atomicfile"
	"github.com/pdefit/pdefit/inverse/study/internal/spec"
	"github.com/pdefit/pdefit/model/tumor"
	"github.com/pdefit/pdefit/timestep"
)

// Simulate writes a made-up study into a folder, and returns the path of its
// file: five noisy slices of a tumor in an oval brain, the last held out. The
// tumor spreads faster along a band, and grows faster on one side. The seed
// chooses the noise.
func Simulate(ctx context.Context, dir string, seed uint64) (path string, err error) {
	grid := voxel.Grid{Shape: [3]int{61, 45, 1},
		Affine: [3][4]float64{{0.25, 0, 0, -7.5}, {0, 0.25, 0, -5.5}, {0, 0, 1, 0}}}
	mask := &voxel.Image{Grid: grid, Data: make([]float64, grid.Len())}
	for v := range mask.Data {
		if x := grid.Center(v); math.Hypot(x[0]/7.2, x[1]/5.2) < 1 {
			mask.Data[v] = 1
		}
	}
	days := []float64{0, 2, 4, 6, 9}
	images, err := simulatedScans(ctx, mask, days, rand.New(rand.NewPCG(seed, 0)))
	if err == nil {
		err = os.MkdirAll(dir, 0o777)
	}
	config := spec.Study{Mask: "brain.nii.gz", Forecast: []float64{12}}
	for k := 0; k < len(days) && err == nil; k++ {
		config.Scans = append(config.Scans, spec.Scan{Day: days[k], File: fmt.Sprintf("day%g.nii.gz", days[k]),
			Holdout: k == len(days)-1})
		err = voxel.Write(filepath.Join(dir, config.Scans[k].File), images[k])
	}
	if err == nil {
		err = voxel.Write(filepath.Join(dir, config.Mask), mask)
	}
	if err != nil {
		return "", err
	}
	path = filepath.Join(dir, "study.json")
	return path, writeJSON(path, config)
}

func writeJSON[T spec.Study | Summary](path string, value T) error {
	return atomicfile.Write(path, func(w io.Writer) error {
		encoder := json.NewEncoder(w)
		encoder.SetIndent("", "  ")
		return encoder.Encode(value)
	})
}

// simulatedScans solves with another element and scheme than a fit will use.
func simulatedScans(ctx context.Context, mask *voxel.Image, days []float64, rng *rand.Rand) (images []*voxel.Image,
	err error) {
	mesh, err := voxel.Mesh(mask)
	if err != nil {
		return nil, err
	}
	space, vertices := fem.NewSpace(mesh, fem.P2), fem.NewSpace(mesh, fem.P1)
	initial := space.Interpolate(func(x fem.Point) float64 {
		return 0.8 * math.Exp(-math.Pow(math.Hypot(x[0]+1.5, x[1]-0.5)/1.1, 2))
	})
	solver, err := tumor.New(space, tumor.Settings{Plain: true},
		timestep.Settings{Times: days, Step: 0.1, Scheme: timestep.BDF2, Initial: initial})
	if err != nil {
		return nil, err
	}
	solution, err := solver.Solve(ctx, slices.Concat(
		vertices.Interpolate(func(x fem.Point) float64 {
			return 0.03 + 0.06*math.Exp(-math.Pow((x[1]-0.4*x[0]-1)/1.2, 2))
		}),
		vertices.Interpolate(func(x fem.Point) float64 { return 0.5 + 0.15*math.Tanh((x[0]+1.5)/2) })))
	if err != nil {
		return nil, err
	}
	raster, err := voxel.NewRaster(space, mask.Grid)
	if err != nil {
		return nil, err
	}
	for _, u := range solution.States().Values {
		im, err := raster.Image(u)
		if err != nil {
			return nil, err
		}
		for v, x := range im.Data {
			im.Data[v] = max(0, x+0.04*math.Sqrt(max(x, 0))*rng.NormFloat64())
		}
		images = append(images, im)
	}
	return images, nil
}
