package timestep

import (
	"fmt"
	"math"
	"slices"

	"github.com/pdefit/pdefit/internal/compute/par"
	"github.com/pdefit/pdefit/model"
)

// step n solves  shift·Muₙ + F(uₙ, t) = M(last·S·uₙ₋₁ + beforeLast·uₙ₋₂),  where S
// is the share that survives the losses. Step 0 is the initial state.
type step struct {
	t                       float64
	shift, last, beforeLast float64
	losses                  []loss
	report                  int // index among the reported states, or −1
	sameAs                  int // the first step that has the same Jacobian
}

const (
	// slack keeps the rounding of times from adding a step or changing its scheme.
	slack = 1e-9
	// Shifts that differ by a share of sameShift differ by round-off alone.
	sameShift = 1e-13
	// BDF2 is stable while each step is less than 1+√2 times the last; maxRatio leaves a margin.
	maxRatio = 2
)

type loss struct {
	*Loss
	amount float64
}

// Grid returns the start and the end of every step that the settings lead to.
func (s Settings) Grid() ([]float64, error) {
	finite := par.FirstNonFinite(s.Times) < 0 && par.FirstNonFinite(s.Stops) < 0
	increasing := slices.IsSorted(s.Times) && len(slices.Compact(slices.Clone(s.Times))) == len(s.Times)
	if len(s.Times) == 0 || !finite || !increasing {
		return nil, fmt.Errorf("%w: the times %v must be finite and increasing, beginning with the start",
			model.ErrInput, s.Times)
	}
	if !(s.Step >= 0) {
		return nil, fmt.Errorf("%w: the step is %v; it must be positive", model.ErrInput, s.Step)
	}
	start, end := s.Times[0], s.Times[len(s.Times)-1]
	marks := slices.DeleteFunc(slices.Concat(s.Times, s.Stops), func(t float64) bool { return t < start || t > end })
	slices.Sort(marks)
	grid := []float64{start}
	for _, to := range slices.Compact(marks)[1:] {
		from, n := grid[len(grid)-1], 1.0
		if s.Step > 0 {
			n = max(1, math.Ceil((to-from)/s.Step*(1-slack)))
		}
		if float64(len(grid))+n > MaxSteps+1 {
			return nil, fmt.Errorf("%w: a step of %g from %g to %g makes more than %d time steps; lengthen it",
				model.ErrInput, s.Step, start, end, MaxSteps)
		}
		for k := 1.0; k < n; k++ {
			grid = append(grid, from+(to-from)*k/n)
		}
		grid = append(grid, to)
	}
	return grid, nil
}

func makeSteps(s *Settings, constantJacobian bool) ([]step, error) {
	if s.Times == nil {
		return []step{{report: -1}, {sameAs: 1}}, nil
	}
	grid, err := s.Grid()
	if err != nil {
		return nil, err
	}
	steps := make([]step, len(grid))
	firstWith := map[float32]int{} // the first step with about each shift
	for n := 1; n < len(grid); n++ {
		dt := grid[n] - grid[n-1]
		st := step{t: grid[n], shift: 1 / dt, last: 1 / dt, report: -1, sameAs: n}
		if k, ok := slices.BinarySearch(s.Times, st.t); ok {
			st.report = k
		}
		for k := range s.Losses {
			amount := s.Losses[k].Amount(grid[n-1], grid[n])
			if math.IsNaN(amount) || math.IsInf(amount, 0) {
				return nil, fmt.Errorf("%w: loss %d amounts to %v from time %g to %g",
					model.ErrInput, k, amount, grid[n-1], grid[n])
			}
			if amount != 0 {
				st.losses = append(st.losses, loss{&s.Losses[k], amount})
			}
		}
		if s.Scheme == BDF2 && n > 1 && st.losses == nil && steps[n-1].losses == nil {
			if ratio := dt / (grid[n-1] - grid[n-2]); ratio <= maxRatio+slack {
				// Hairer, Nørsett and Wanner, "Solving ordinary differential equations I", section III.5.
				st.shift = (1 + 2*ratio) / (1 + ratio) / dt
				st.last = (1 + ratio) / dt
				st.beforeLast = -ratio * ratio / (1 + ratio) / dt
			}
		}
		if first, ok := firstWith[float32(st.shift)]; !ok {
			firstWith[float32(st.shift)] = n
		} else if constantJacobian && math.Abs(steps[first].shift-st.shift) <= sameShift*st.shift {
			st.sameAs = first
		}
		steps[n] = st
	}
	steps[0].t = grid[0]
	return steps, nil
}

// rate returns the exponent of a loss at entry i, given its strength.
func (l loss) rate(strength float64, i int) float64 {
	if l.Profile == nil {
		return strength
	}
	return strength * l.Profile[i]
}

func (l loss) strength(m []float64) float64 {
	if l.Unknown {
		return l.amount * math.Exp(m[l.Parameter])
	}
	return l.amount
}

// survival returns S and, if v is not nil, the derivative of log S along v.
func (st *step) survival(size int, m, v []float64) (share, change []float64) {
	share = make([]float64, size)
	if v != nil {
		change = make([]float64, size)
	}
	for _, l := range st.losses {
		strength := l.strength(m)
		for i := range share {
			share[i] += l.rate(strength, i)
			if l.Unknown && v != nil {
				change[i] -= l.rate(strength, i) * v[l.Parameter]
			}
		}
	}
	exponent, value := 0.0, 1.0
	for i, x := range share {
		if x != exponent {
			exponent, value = x, math.Exp(-x)
		}
		share[i] = value
	}
	return share, change
}
