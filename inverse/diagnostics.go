package inverse

import (
	"math"
	"math/bits"

	"github.com/pdefit/pdefit/internal/compute/par"
	"gonum.org/v1/gonum/dsp/fourier"
	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/stat"
)

// diagnose returns the effective sample size and the split R-hat of each entry
// of draws, which holds equally long chains one after another.
func diagnose(draws Draws, chains int) (ess, rhat []float64) {
	length, entries := len(draws)/chains, len(draws[0])
	n := length / 2
	ess, rhat = make([]float64, entries), make([]float64, entries)
	par.Range(entries, 1, func(lo, hi int) {
		fft := fourier.NewFFT(1 << bits.Len(uint(2*n-1)))
		halves := make([][]float64, 2*chains)
		for j := lo; j < hi; j++ {
			for h := range halves {
				first := h/2*length + h%2*(length-n)
				halves[h] = halves[h][:0]
				for _, row := range draws[first : first+n] {
					halves[h] = append(halves[h], row[j])
				}
			}
			ess[j], rhat[j] = mixing(halves, fft)
		}
	})
	return ess, rhat
}

// mixing compares the variance within chains with that between them, and sums
// their autocorrelations by Geyer's initial monotone sequence.
func mixing(chains [][]float64, fft *fourier.FFT) (ess, rhat float64) {
	m, n := float64(len(chains)), len(chains[0])
	means, padded := make([]float64, len(chains)), make([]float64, fft.Len())
	power := make([]complex128, fft.Len()/2+1)
	moved := false
	var spectrum []complex128
	for c, x := range chains {
		moved = moved || floats.Min(x) < floats.Max(x)
		means[c] = stat.Mean(x, nil)
		copy(padded, x)
		floats.AddConst(-means[c], padded[:n])
		spectrum = fft.Coefficients(spectrum, padded)
		for i, z := range spectrum {
			power[i] += z * complex(real(z), -imag(z))
		}
	}
	autocovariance := fft.Sequence(padded, power)[:n]
	floats.Scale(1/(m*float64(n)*float64(fft.Len())), autocovariance)
	within := autocovariance[0] * float64(n) / float64(n-1)
	total := autocovariance[0] + stat.Variance(means, nil)
	if !moved || !(within > 0) || !finite(total) {
		return 0, math.Inf(1)
	}
	correlation := func(lag int) float64 {
		if lag == 0 {
			return 1
		}
		return 1 - (within-autocovariance[lag])/total
	}
	tau, bound := -1.0, math.Inf(1)
	for lag := 0; lag+1 < n; lag += 2 {
		if bound = min(bound, correlation(lag)+correlation(lag+1)); bound <= 0 {
			break
		}
		tau += 2 * bound
	}
	count := m * float64(n)
	return count / max(tau, 1/math.Log10(max(count, 10))), math.Sqrt(total / within)
}
