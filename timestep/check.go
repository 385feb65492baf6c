package timestep

import (
	"errors"
	"fmt"
	"math"
	"slices"

	"github.com/pdefit/pdefit/internal/compute/par"
)

func (s *Solver) checkStructure() error {
	st := &s.structure
	rising := s.rows >= 1 && st.RowStart[0] == 0 && slices.IsSorted(st.RowStart)
	if !rising || int(st.RowStart[s.rows]) != len(st.Columns) {
		return errors.New("the pattern's RowStart must rise from 0 to the number of Columns")
	}
	// Walking the rows in order meets each mirrored entry in order.
	next := slices.Clone(st.RowStart)
	for i := range int32(s.rows) {
		row := st.Columns[st.RowStart[i]:st.RowStart[i+1]]
		ok := slices.Contains(row, i)
		for _, j := range row {
			ok = ok && j >= 0 && int(j) < s.rows && next[j] < st.RowStart[j+1] && st.Columns[next[j]] == i
			if ok {
				next[j]++
			}
		}
		if !ok {
			return fmt.Errorf("at row %d the pattern is not sorted, is not symmetric or lacks its diagonal", i)
		}
	}
	if len(st.Fixed) > 0 && (st.Impose == nil || slices.Min(st.Fixed) < 0 || slices.Max(st.Fixed) >= s.rows) {
		return fmt.Errorf("fixed entries must lie from 0 to %d, and need Impose", s.rows-1)
	}
	return nil
}

func (s *Solver) checkSettings() error {
	set, parameters := &s.settings, s.structure.Parameters
	switch {
	case set.Initial != nil && len(set.Initial) != s.size:
		return fmt.Errorf("the initial state has %d entries, want %d; was it made for another mesh or space?",
			len(set.Initial), s.size)
	case par.FirstNonFinite(set.Initial) >= 0:
		return fmt.Errorf("the initial state is not finite at %s", s.place(par.FirstNonFinite(set.Initial)))
	case !(set.Tolerance > 0 && set.Tolerance < 1) || set.Memory < 0:
		return fmt.Errorf("the tolerance (%v) must lie between 0 and 1, "+
			"and the memory budget (%d) must not be negative",
			set.Tolerance, set.Memory)
	case set.Scheme < ImplicitEuler || set.Scheme > BDF2 || set.Method < Automatic || set.Method > Iterative:
		return fmt.Errorf("unknown scheme %d or method %d; use the constants of package timestep", set.Scheme,
			set.Method)
	case set.Times == nil && (set.InitialMap != nil || set.Losses != nil || set.Step != 0):
		return errors.New("a steady problem has no step, losses or unknown initial state; set Times")
	}
	if set.InitialMap != nil {
		if r, c := set.InitialMap.Dims(); r != s.size || c != parameters {
			return fmt.Errorf("the initial map is %d×%d, want %d states by %d parameters", r, c, s.size, parameters)
		}
	}
	for k, l := range set.Losses {
		bad := func(x float64) bool { return math.IsNaN(x) || math.IsInf(x, -1) || l.Unknown && math.IsInf(x, 1) }
		badProfile := l.Profile != nil && len(l.Profile) != s.size || slices.ContainsFunc(l.Profile, bad)
		badParameter := l.Unknown && (l.Parameter < 0 || l.Parameter >= parameters)
		if l.Amount == nil || badProfile || badParameter {
			return fmt.Errorf("loss %d needs an Amount, a Profile of %d numbers if any, "+
				"and a Parameter below %d if unknown",
				k, s.size, parameters)
		}
	}
	return nil
}
