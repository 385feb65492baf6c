// Membrane samples the posterior of a published benchmark: Aristoff and Bangerth, A
// benchmark for the Bayesian inversion of coefficients in partial differential
// equations, SIAM Review 65(4), 2023. It finds the stiffness θ of 8 × 8 blocks in
//
//	−∇·(θ∇u) = 10 on the unit square,   u = 0 on its boundary,
//
// from 169 noisy values of u. The posterior is skewed and has heavy tails, so the
// Laplace approximation is far off.
//
//	membrane [-out DIR] [-seed N] [MEASURED]   sample; with no file, from simulated data
//	membrane -theta FILE                       print the 169 predictions for 64 values of θ
//	membrane -serve ADDRESS [MEASURED]         serve the model by UM-Bridge
package main

import (
	"context"
	"flag"
	"fmt"
	"io"
	"log"
	"math/rand/v2"
	"os"
	"os/signal"
	"slices"
	"syscall"

	"github.com/pdefit/pdefit/inverse/umbridge"
)

const usage = `usage: membrane [-out DIR] [-seed N] [MEASURED]
       membrane -theta FILE
       membrane -serve ADDRESS [MEASURED]
MEASURED holds the 169 data. Without it they are simulated.`

func main() {
	log.SetFlags(0)
	var o options
	flag.StringVar(&o.out, "out", "membrane-results", "the folder for means.txt, draws.npy and the pictures")
	flag.Uint64Var(&o.seed, "seed", 1, "the seed of the random numbers")
	flag.IntVar(&o.samples, "samples", defaultSamples, "the trajectories of each chain; each gives 8 draws")
	flag.IntVar(&o.warmUp, "warmup", defaultWarmUp, "the iterations that tune each chain")
	flag.StringVar(&o.theta, "theta", "", "print the predictions for the 64 values of θ in this file")
	flag.StringVar(&o.address, "serve", "", `serve the models "forward" and "posterior" at this port, or host:port`)
	flag.Usage = func() {
		log.Println(usage)
		flag.PrintDefaults()
	}
	flag.Parse()
	o.files = flag.Args()
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	err := run(ctx, os.Stdout, o)
	stop()
	if err != nil {
		log.Fatal("membrane: ", err)
	}
}

type options struct {
	out, theta, address string
	seed                uint64
	samples, warmUp     int
	files               []string
}

func run(ctx context.Context, w io.Writer, o options) error {
	if len(o.files) > 1 || o.theta != "" && (len(o.files) > 0 || o.address != "") {
		return fmt.Errorf("these arguments do not go together; flags come before the file\n%s", usage)
	}
	m, err := newMembrane()
	if err != nil {
		return err
	}
	if o.theta != "" {
		return m.printPredictions(ctx, w, o.theta)
	}
	rng := rand.New(rand.NewPCG(o.seed, 0))
	var measured []float64
	if len(o.files) == 1 {
		measured, err = readNumbers(o.files[0], numSensors)
	} else {
		fmt.Fprintln(w, "The measurements are simulated.")
		measured, err = m.simulate(ctx, rng)
	}
	switch {
	case err != nil:
		return err
	case o.address != "":
		return m.serve(ctx, w, o.address, measured)
	}
	return m.sample(ctx, w, measured, rng, o)
}

func (m *membrane) printPredictions(ctx context.Context, w io.Writer, path string) error {
	theta, err := readNumbers(path, numBlocks)
	if err != nil {
		return err
	}
	z, err := m.predict(ctx, theta)
	if err != nil {
		return fmt.Errorf("%s: %w", path, err)
	}
	return writeNumbers(w, z)
}

// serve offers "forward", from θ to the predictions, and "posterior", from ln θ to the
// log of its density.
func (m *membrane) serve(ctx context.Context, w io.Writer, address string, measured []float64) error {
	solver, err := m.solver(false)
	if err != nil {
		return err
	}
	uniform := slices.Repeat([]float64{1}, numBlocks)
	forward, err := umbridge.Forward(ctx, "forward", positive{solver}, solver, uniform,
		umbridge.Reading{Operator: m.sensors})
	if err != nil {
		return err
	}
	problem, err := m.posterior(measured)
	if err != nil {
		return err
	}
	posterior, err := umbridge.LogDensity(ctx, "posterior", problem, nil)
	if err != nil {
		return err
	}
	handler, err := umbridge.NewHandler(umbridge.Settings{}, forward, posterior)
	if err != nil {
		return err
	}
	listener, err := umbridge.Listen(address)
	if err != nil {
		return err
	}
	fmt.Fprintf(w, "Serving \"forward\" and \"posterior\" at http://%v\n", listener.Addr())
	return umbridge.Serve(ctx, listener, handler)
}
