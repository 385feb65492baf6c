package inverse

import (
	"encoding/binary"
	"math"

	"github.com/pdefit/pdefit/model"
	"gonum.org/v1/gonum/floats"
)

// Checkpoint is the whole state of a minimization after an [Iteration]. It
// stays valid as the run goes on, and can be resumed any number of times. Its
// binary form is portable, and takes 8 bytes for each entry of the iterate and
// of the remembered vectors.
type Checkpoint struct{ state state }

// state is never changed in place, apart from its scalars: a copy is a snapshot.
type state struct {
	scalars
	m       []float64
	history []Iteration
	pairs   memory
}

const (
	methodNewton = 1 + iota
	methodLBFGS
)

// scalars is written as it stands: a change to it needs a new version.
type scalars struct {
	Method                      uint8
	Full                        bool // the next step uses the full Hessian
	Evaluations, HessianActions int64
	Idle                        int64   // steps at round-off since LeastNorm last fell
	LeastNorm                   float64 // of the gradient
	Reach                       float64 // the cap on a change that earlier steps suggest, or 0
	Radius                      float64 // of the trust region, or 0
	Scale                       float64 // of the preconditioner of L-BFGS, or 0
}

var checkpointFormat = envelope{magic: "pdefit checkpoint\n", version: 1, what: "checkpoint"}

type checkpointHeader struct {
	Scalars             scalars
	Dim, History, Pairs uint32
}

type checkpointRecord struct {
	Cost                     model.Cost
	GradientNorm, StepLength float64
	CGIterations             uint32
	GaussNewton              bool
}

// vectorsOf lists the vectors of p that the method stores.
func (s *scalars) vectorsOf(p *pair) []*[]float64 {
	if s.Method == methodLBFGS {
		return []*[]float64{&p.s, &p.y, &p.py}
	}
	return []*[]float64{&p.s, &p.y}
}

// MarshalBinary implements [encoding.BinaryMarshaler].
func (c *Checkpoint) MarshalBinary() ([]byte, error) {
	if c == nil || len(c.state.history) == 0 {
		return nil, inputError("the checkpoint is empty; take one from the Iteration that Progress receives")
	}
	s := &c.state
	records := make([]checkpointRecord, len(s.history))
	for i, it := range s.history {
		records[i] = checkpointRecord{it.Cost, it.GradientNorm, it.StepLength, uint32(it.CGIterations), it.GaussNewton}
	}
	header := checkpointHeader{s.scalars, uint32(len(s.m)), uint32(len(records)), uint32(len(s.pairs))}
	parts := []any{header, records, s.m}
	for _, p := range s.pairs {
		for _, v := range s.vectorsOf(&p) {
			parts = append(parts, *v)
		}
	}
	return checkpointFormat.seal(parts)
}

// UnmarshalBinary implements [encoding.BinaryUnmarshaler]. Damaged data give an
// error that wraps [model.ErrInput], and leave c as it was.
func (c *Checkpoint) UnmarshalBinary(data []byte) error {
	r, err := checkpointFormat.open(data)
	if err != nil {
		return err
	}
	s := readState(r)
	if !r.ok {
		return checkpointFormat.damaged()
	}
	c.state = s
	return nil
}

func readState(r *reader) (s state) {
	var h checkpointHeader
	r.read(&h)
	s.scalars = h.Scalars
	// In floating point the size cannot overflow, and is exact if it is right.
	vectors := 1 + float64(h.Pairs)*float64(len(s.vectorsOf(new(pair))))
	size := float64(h.History)*float64(binary.Size(checkpointRecord{})) + 8*vectors*float64(h.Dim)
	r.require(h.Dim > 0 && h.History > 0 && size == float64(len(r.data)) && s.valid())
	if !r.ok {
		return s
	}
	records := make([]checkpointRecord, h.History)
	r.read(records)
	for i, record := range records {
		r.require(finite(record.Cost.Total()) && finite(record.GradientNorm) && record.GradientNorm >= 0)
		s.history = append(s.history, Iteration{
			Number: i, Cost: record.Cost, GradientNorm: record.GradientNorm, StepLength: record.StepLength,
			CGIterations: int(record.CGIterations), GaussNewton: record.GaussNewton,
		})
	}
	s.m = r.vector(int(h.Dim))
	for range h.Pairs {
		var p pair
		for _, v := range s.vectorsOf(&p) {
			*v = r.vector(int(h.Dim))
		}
		p.sy = floats.Dot(p.s, p.y)
		r.require(p.sy > 0)
		s.pairs = append(s.pairs, p)
	}
	return s
}

func (s *scalars) valid() bool {
	least := min(s.LeastNorm, s.Reach, s.Radius, s.Scale, float64(min(s.Evaluations, s.HessianActions, s.Idle)))
	return (s.Method == methodNewton || s.Method == methodLBFGS) && least >= 0 && !math.IsInf(s.Radius+s.Scale, 0)
}
