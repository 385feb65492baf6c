package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"math"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"

	"codeberg.org/sbinet/npyio"

	"github.com/pdefit/pdefit/fem/draw"
	"github.com/pdefit/pdefit/inverse"
	"github.com/pdefit/pdefit/model"
)

const (
	// The defaults give the well-determined means a Monte Carlo error of about 0.5%.
	numChains, defaultSamples, defaultWarmUp = 4, 2100, 250
	// Tuned trajectories turn within 31 steps. This spares warm-up much longer ones.
	maxDepth = 6
	// The mean of a heavy-tailed θ rests on the brief visits of trajectories to its tail.
	perTrajectory = 8
)

// exponential keeps θ in place of ln θ, as the benchmark asks for its mean.
func exponential(m []float64, _ model.Point) ([]float64, error) {
	for k := range m {
		m[k] = math.Exp(m[k])
	}
	return m, nil
}

func (m *membrane) sample(ctx context.Context, w io.Writer, measured []float64, rng *rand.Rand, o options) error {
	problem, err := m.posterior(measured)
	if err != nil {
		return err
	}
	if err := os.MkdirAll(o.out, 0o777); err != nil {
		return err
	}
	chains, err := inverse.NUTS(ctx, problem, rng, inverse.NUTSSettings{
		Chains: numChains, Samples: o.samples, WarmUp: o.warmUp, MaxDepth: maxDepth,
		PerTrajectory: perTrajectory, Quantity: exponential,
		Progress: func(p inverse.ChainProgress) error {
			if 10*p.Done/p.Total > 10*(p.Done-1)/p.Total {
				fmt.Fprintf(w, "%d of %d iterations\n", p.Done, p.Total)
			}
			return nil
		},
	})
	if err != nil {
		return err
	}
	if err := m.save(o.out, chains); err != nil {
		return err
	}
	summarize(w, chains)
	fmt.Fprintf(w, "Wrote means.txt, draws.npy, chains.png and means.png in %s.\n", o.out)
	return nil
}

// summarize prints the means as they lie on the membrane, and the verdict.
func summarize(w io.Writer, chains inverse.Chains) {
	means, diagnostics := chains.Mean(), chains.Diagnostics()
	fmt.Fprintln(w, "\nThe mean of θ in each block, and its Monte Carlo error, which a heavy tail can exceed:")
	for row := blocksAcross - 1; row >= 0; row-- {
		for k := row * blocksAcross; k < (row+1)*blocksAcross; k++ {
			fmt.Fprintf(w, "%7.3g ±%4.1f%%", means[k], 100*diagnostics.MCSE[k]/means[k])
		}
		fmt.Fprintln(w)
	}
	fmt.Fprintf(w, "\n%d draws took %d gradients.\n%v\n", len(chains.Draws), chains.Evaluations, diagnostics)
}

func (m *membrane) save(folder string, chains inverse.Chains) error {
	byChain := slices.Collect(slices.Chunk([][]float64(chains.Draws), len(chains.Draws)/numChains))
	logs := make(inverse.Draws, len(chains.Draws))
	for i, theta := range chains.Draws {
		for _, x := range theta {
			logs[i] = append(logs[i], math.Log(x))
		}
	}
	// Block 9 is well determined; its neighbour 18 is less so, and 27 hardly at all.
	samples := draw.Samples{Draws: logs, Chains: numChains, Divergent: chains.Divergent}
	label := func(k int) string { return fmt.Sprint("ln θ in block ", k) }
	var panels []draw.Panel
	for _, blocks := range [][2]int{{9, 18}, {18, 27}, {27, 9}} {
		k, other := blocks[0], blocks[1]
		panels = append(panels,
			draw.Trace{Samples: samples, Entry: k, Label: label(k)},
			draw.Pair{Samples: samples, X: k, Y: k, XLabel: label(k)},
			draw.Pair{Samples: samples, X: k, Y: other, XLabel: label(k), YLabel: label(other)})
	}
	return errors.Join(
		replace(filepath.Join(folder, "means.txt"), func(w io.Writer) error { return writeNumbers(w, chains.Mean()) }),
		replace(filepath.Join(folder, "draws.npy"), func(w io.Writer) error { return npyio.Write(w, byChain) }),
		draw.SaveGrid(filepath.Join(folder, "chains.png"), 3, panels...),
		draw.Save(filepath.Join(folder, "means.png"),
			draw.Field{Title: "Mean of ln θ", Space: m.blocks, Values: logs.Mean()},
			draw.Field{Title: "Standard deviation of ln θ", Space: m.blocks, Values: logs.Std()}))
}
