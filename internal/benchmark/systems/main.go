// Command systems solves one of three systems that hIPPYlib has solved too, and
// prints the misfit, its derivatives and their times as JSON. Run it from the root
// of the repository:
//
//	GOMAXPROCS=1 go run ./internal/benchmark/systems [-refine N] rubber|ice|waves
//
// All data are 0 with a noise of 0.01, and there is no prior. The derivatives are
// taken at m = 0.3 sin(2x + y − z), along h = cos(x + y + 2z) and k = 1 + xy − z.
package main

import (
	"context"
	"encoding/json"
	"errors"
	"flag"
	"fmt"
	"log"
	"math"
	"os"
	"path/filepath"
	"strings"
	"time"

	"github.com/pdefit/pdefit/fem"
	"github.com/pdefit/pdefit/fem/meshio"
	"github.com/pdefit/pdefit/model"
	"github.com/pdefit/pdefit/timestep"
	"gonum.org/v1/gonum/floats"
)

// values are what does not depend on the machine.
type values struct {
	StateDOFs  int     `json:"state_dofs"`
	Parameters int     `json:"parameters"`
	Misfit     float64 `json:"misfit"`
	GH         float64 `json:"g_h"`
	HHH        float64 `json:"h_H_h"`
	KHH        float64 `json:"k_H_h"`
	HGNH       float64 `json:"h_GN_h"`
	KGNH       float64 `json:"k_GN_h"`
}

type result struct {
	values
	Seconds struct {
		Cost         float64 `json:"cost"`
		Gradient     float64 `json:"gradient"`
		FirstHessian float64 `json:"first_hessian_action"`
		NextHessian  float64 `json:"next_hessian_action"`
	} `json:"seconds"`
	MiB int `json:"mib"`
}

func main() {
	log.SetFlags(0)
	refine := flag.Int("refine", 0, "halve the edges of the mesh this many times")
	degree := flag.Int("quadrature", 4, "the degree of the quadrature")
	folder := flag.String("meshes", "testdata/reference", "the folder of the meshes")
	flag.Parse()
	if flag.NArg() != 1 {
		log.Fatal("usage: systems [-refine N] [-quadrature DEGREE] rubber|ice|waves")
	}
	r, err := run(context.Background(), *folder, flag.Arg(0), *refine, *degree)
	if err == nil {
		r.MiB = peakMiB()
		err = json.NewEncoder(os.Stdout).Encode(r)
	}
	if err != nil {
		log.Fatal(err)
	}
}

func run(ctx context.Context, folder, name string, refine, degree int) (result, error) {
	entry, ok := systems[name]
	if !ok {
		return result{}, fmt.Errorf("there is no system %q; choose rubber, ice or waves", name)
	}
	mesh, err := meshio.Read(filepath.Join(folder, entry.mesh))
	for k := 0; k < refine && err == nil; k++ {
		mesh, err = mesh.Refine()
	}
	if err != nil {
		return result{}, err
	}
	s := entry.state(mesh)
	s.problem.QuadratureDegree = degree
	solver, err := s.problem.Solver(timestep.Settings{})
	if err != nil {
		return result{}, err
	}
	misfit, err := model.NewMisfit(model.Observation{
		Operator: s.readings, Data: make([]float64, s.readings.Len()), Noise: 0.01,
	})
	if err != nil {
		return result{}, err
	}
	problem, err := model.New(solver, solver, misfit, noPrior(solver.Dim()))
	if err != nil {
		return result{}, err
	}
	r, err := measure(ctx, problem, s.field)
	readings, length := s.readings.Dims()
	r.StateDOFs = (length - readings) / max(s.problem.Experiments, 1)
	return r, err
}

// measure times a cost, a gradient and two actions of the full Hessian.
func measure(ctx context.Context, problem model.Model, field *fem.Space) (r result, err error) {
	m := field.Interpolate(func(x fem.Point) float64 { return 0.3 * math.Sin(2*x[0]+x[1]-x[2]) })
	h := field.Interpolate(func(x fem.Point) float64 { return math.Cos(x[0] + x[1] + 2*x[2]) })
	k := field.Interpolate(func(x fem.Point) float64 { return 1 + x[0]*x[1] - x[2] })
	start := time.Now()
	lap := func() float64 {
		before := start
		start = time.Now()
		return start.Sub(before).Seconds()
	}
	point, err := problem.At(ctx, m)
	if err != nil {
		return r, err
	}
	r.Seconds.Cost = lap()
	gradient, full, gaussNewton := make([]float64, len(m)), make([]float64, len(m)), make([]float64, len(m))
	if err := point.Gradient(ctx, gradient); err != nil {
		return r, err
	}
	r.Seconds.Gradient = lap()
	second := point.(model.SecondOrder)
	first := second.Hessian(ctx, full, h, model.Full)
	r.Seconds.FirstHessian = lap()
	next := second.Hessian(ctx, full, h, model.Full)
	r.Seconds.NextHessian = lap()
	err = errors.Join(first, next, second.Hessian(ctx, gaussNewton, h, model.GaussNewton))
	r.values = values{
		Parameters: len(m), Misfit: point.Cost().Misfit, GH: floats.Dot(gradient, h),
		HHH: floats.Dot(full, h), KHH: floats.Dot(full, k),
		HGNH: floats.Dot(gaussNewton, h), KGNH: floats.Dot(gaussNewton, k),
	}
	return r, err
}

// noPrior is a prior of that many parameters, with no cost.
type noPrior int

func (n noPrior) Mean() []float64                 { return make([]float64, n) }
func (noPrior) Cost([]float64) (float64, error)   { return 0, nil }
func (noPrior) Gradient(dst, _ []float64) error   { clear(dst); return nil }
func (noPrior) Hessian(dst, _, _ []float64) error { clear(dst); return nil }

// peakMiB returns the most memory that the process has held, or 0 outside Linux.
func peakMiB() int {
	status, _ := os.ReadFile("/proc/self/status")
	_, rest, _ := strings.Cut(string(status), "VmHWM:")
	var kib int
	if _, err := fmt.Sscan(rest, &kib); err != nil {
		return 0
	}
	return kib / 1024
}
