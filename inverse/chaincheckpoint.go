package inverse

import (
	"slices"

	"github.com/pdefit/pdefit/internal/compute/par"
)

// ChainCheckpoint is the whole state of a run of [NUTS], with the draws kept so far.
// It stays valid as the run goes on, and can be resumed any number of times. Its
// binary form is portable, and takes about 8 bytes for each number kept.
type ChainCheckpoint struct {
	design chainDesign
	states []chainState
}

var chainFormat = envelope{magic: "pdefit chains\n", version: 1, what: "checkpoint of chains"}

// chainDesign holds the settings that a resumed run must share. It and chainScalars
// are written as they stand: a change to either needs a new version.
type chainDesign struct {
	Dim, Chains, Thin, PerTrajectory, WarmUp, MaxDepth, Metric int64
	Acceptance                                                 float64
}

type chainScalars struct {
	Seed              [2]uint64
	Done, Gradients   int64 // since the start
	Cost, Step        float64
	Tuning            dualAverage
	Acceptance        float64 // summed since warm-up ended
	Failed, Saturated int64   // likewise
}

// chainState is a chain between two iterations. Its slices are only replaced or
// appended to, so a copy is a snapshot.
type chainState struct {
	chainScalars
	m                 []float64
	estimate          estimatedMetric
	window, gradients Draws // of the window under way
	draws             Draws
	divergent         []int64 // for each divergence, the draw that followed it
}

// clipped returns a state that can be appended to while others share c's slices.
func (c chainState) clipped() chainState {
	c.window, c.gradients = slices.Clip(c.window), slices.Clip(c.gradients)
	c.draws, c.divergent = slices.Clip(c.draws), slices.Clip(c.divergent)
	return c
}

// chainHeader precedes the vectors of a chain, and gives their sizes.
type chainHeader struct {
	Scalars                                           chainScalars
	M, Scale, Factor, Window, Draws, Width, Divergent uint32
}

// MarshalBinary implements [encoding.BinaryMarshaler].
func (c *ChainCheckpoint) MarshalBinary() ([]byte, error) {
	if c == nil || len(c.states) == 0 {
		return nil, inputError("the checkpoint is empty; take one from Progress, or from the result of NUTS")
	}
	parts := []any{c.design}
	for _, s := range c.states {
		h := chainHeader{
			Scalars: s.chainScalars, M: uint32(len(s.m)),
			Scale: uint32(len(s.estimate.scale)), Factor: uint32(len(s.estimate.factor)),
			Window: uint32(len(s.window)), Draws: uint32(len(s.draws)), Divergent: uint32(len(s.divergent)),
		}
		if len(s.draws) > 0 {
			h.Width = uint32(len(s.draws[0]))
		}
		parts = append(parts, h, s.m, s.estimate.scale, s.estimate.factor, s.divergent)
		for _, row := range slices.Concat(s.window, s.gradients, s.draws) {
			parts = append(parts, row)
		}
	}
	return chainFormat.seal(parts)
}

// UnmarshalBinary implements [encoding.BinaryUnmarshaler]. Damaged data give an
// error that wraps [model.ErrInput], and leave c as it was.
func (c *ChainCheckpoint) UnmarshalBinary(data []byte) error {
	r, err := chainFormat.open(data)
	if err != nil {
		return err
	}
	var read ChainCheckpoint
	r.read(&read.design)
	d := read.design
	r.require(d.Dim > 0 && d.Chains > 0 && d.Thin > 0 && d.WarmUp >= 0 && d.WarmUp <= maxChainIterations)
	r.require(d.PerTrajectory > 0 && d.PerTrajectory <= 1<<deepest)
	for r.ok && int64(len(read.states)) < d.Chains {
		read.states = append(read.states, readChain(r, d))
	}
	if !r.ok || len(r.data) > 0 {
		return chainFormat.damaged()
	}
	*c = read
	return nil
}

func readChain(r *reader, d chainDesign) (s chainState) {
	var h chainHeader
	r.read(&h)
	s.chainScalars = h.Scalars
	// In floating point the size cannot overflow.
	numbers := float64(h.M) + float64(h.Scale) + float64(h.Factor) + float64(h.Divergent) +
		2*float64(h.Window)*float64(d.Dim) + float64(h.Draws)*float64(h.Width)
	if r.require(h.fits(d) && 8*numbers <= float64(len(r.data))); !r.ok {
		return s
	}
	rows := func(count uint32, width int) (rows Draws) {
		for range count {
			rows = append(rows, r.vector(width))
		}
		return rows
	}
	s.m = r.vector(int(h.M))
	s.estimate = estimatedMetric{scale: r.vector(int(h.Scale)), factor: r.vector(int(h.Factor))}
	if h.Divergent > 0 {
		s.divergent = make([]int64, h.Divergent)
		r.read(s.divergent)
		latest := (s.Done - d.WarmUp - 1) / d.Thin * d.PerTrajectory
		r.require(slices.Min(s.divergent) >= 0 && slices.Max(s.divergent) <= latest)
	}
	s.window, s.gradients = rows(h.Window, int(d.Dim)), rows(h.Window, int(d.Dim))
	s.draws = rows(h.Draws, int(h.Width))
	return s
}

// fits tells whether the header describes a chain that this design can have made.
func (h chainHeader) fits(d chainDesign) bool {
	s := h.Scalars
	if s.Done == 0 {
		return h == chainHeader{Scalars: chainScalars{Seed: s.Seed}}
	}
	scale := d.Dim
	if d.Metric == int64(GaussianMetric) {
		scale = 0
	}
	reals := []float64{s.Cost, s.Step, s.Acceptance, s.Tuning.Center, s.Tuning.Deficit, s.Tuning.Average}
	sized := int64(h.M) == d.Dim && int64(h.Scale) == scale && (h.Factor == 0 || int64(h.Factor) == scale*scale)
	kept := int64(h.Draws) == max(0, s.Done-d.WarmUp)/d.Thin*d.PerTrajectory && (h.Width > 0 || h.Draws == 0)
	counted := min(s.Done, s.Gradients, s.Failed, s.Saturated, s.Tuning.Count) >= 0
	counted = counted && s.Done <= maxChainIterations
	return sized && kept && counted && s.Step > 0 && par.FirstNonFinite(reals) < 0
}
