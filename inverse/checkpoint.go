package inverse

import (
	"bytes"
	"encoding/binary"
	"hash/crc32"
	"math"

	"github.com/pdefit/pdefit/internal/compute/par"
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

const (
	checkpointMagic   = "pdefit checkpoint\n"
	checkpointVersion = 1
)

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
	parts := []any{checkpointHeader{s.scalars, uint32(len(s.m)), uint32(len(records)), uint32(len(s.pairs))}, records, s.m}
	for _, p := range s.pairs {
		for _, v := range s.vectorsOf(&p) {
			parts = append(parts, *v)
		}
	}
	size := len(checkpointMagic) + 1 + crc32.Size
	for _, part := range parts {
		size += binary.Size(part)
	}
	data := append(append(make([]byte, 0, size), checkpointMagic...), checkpointVersion)
	for _, part := range parts {
		var err error
		if data, err = binary.Append(data, binary.LittleEndian, part); err != nil {
			return nil, err
		}
	}
	return binary.LittleEndian.AppendUint32(data, crc32.ChecksumIEEE(data)), nil
}

// UnmarshalBinary implements [encoding.BinaryUnmarshaler]. Damaged data give an
// error that wraps [model.ErrInput], and leave c as it was.
func (c *Checkpoint) UnmarshalBinary(data []byte) error {
	body, ok := bytes.CutPrefix(data, []byte(checkpointMagic))
	if !ok || len(body) < 1+crc32.Size {
		return inputError("this is not a pdefit checkpoint")
	}
	if body[0] != checkpointVersion {
		return inputError("the checkpoint has version %d, and this release reads version %d; resume it with the release that wrote it", body[0], checkpointVersion)
	}
	if end := len(data) - crc32.Size; crc32.ChecksumIEEE(data[:end]) == binary.LittleEndian.Uint32(data[end:]) {
		if s, ok := decodeState(body[1 : len(body)-crc32.Size]); ok {
			c.state = s
			return nil
		}
	}
	return inputError("the checkpoint is truncated or damaged; delete it and start afresh")
}

func decodeState(data []byte) (s state, ok bool) {
	ok = true
	read := func(part any) {
		n, err := binary.Decode(data, binary.LittleEndian, part)
		data, ok = data[n:], ok && err == nil
	}
	var h checkpointHeader
	read(&h)
	s.scalars = h.Scalars
	// In floating point the size cannot overflow, and is exact if it is right.
	vectors := 1 + float64(h.Pairs)*float64(len(s.vectorsOf(new(pair))))
	size := float64(h.History)*float64(binary.Size(checkpointRecord{})) + 8*vectors*float64(h.Dim)
	if !ok || h.Dim == 0 || h.History == 0 || size != float64(len(data)) || !s.valid() {
		return s, false
	}
	records := make([]checkpointRecord, h.History)
	read(records)
	for i, r := range records {
		ok = ok && finite(r.Cost.Total()) && finite(r.GradientNorm) && r.GradientNorm >= 0
		s.history = append(s.history, Iteration{
			Number: i, Cost: r.Cost, GradientNorm: r.GradientNorm, StepLength: r.StepLength,
			CGIterations: int(r.CGIterations), GaussNewton: r.GaussNewton,
		})
	}
	vector := func() []float64 {
		v := make([]float64, h.Dim)
		read(v)
		ok = ok && par.FirstNonFinite(v) < 0
		return v
	}
	s.m = vector()
	for range h.Pairs {
		var p pair
		for _, v := range s.vectorsOf(&p) {
			*v = vector()
		}
		p.sy = floats.Dot(p.s, p.y)
		ok = ok && p.sy > 0
		s.pairs = append(s.pairs, p)
	}
	return s, ok
}

func (s *scalars) valid() bool {
	least := min(s.LeastNorm, s.Reach, s.Radius, s.Scale, float64(min(s.Evaluations, s.HessianActions, s.Idle)))
	return (s.Method == methodNewton || s.Method == methodLBFGS) && least >= 0 && !math.IsInf(s.Radius+s.Scale, 0)
}
