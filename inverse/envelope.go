package inverse

import (
	"bytes"
	"encoding/binary"
	"hash/crc32"

	"github.com/pdefit/pdefit/internal/compute/par"
)

// envelope is the frame of a binary format: a line of text, a byte for the version,
// the little-endian body, and a CRC-32 of all these.
type envelope struct {
	magic   string
	version byte
	what    string // its name in errors
}

// seal frames the parts, which are of the kinds that package binary writes.
func (e envelope) seal(parts []any) ([]byte, error) {
	size := len(e.magic) + 1 + crc32.Size
	for _, part := range parts {
		size += binary.Size(part)
	}
	data := append(make([]byte, 0, size), e.magic...)
	data = append(data, e.version)
	for _, part := range parts {
		var err error
		if data, err = binary.Append(data, binary.LittleEndian, part); err != nil {
			return nil, err
		}
	}
	return binary.LittleEndian.AppendUint32(data, crc32.ChecksumIEEE(data)), nil
}

// open checks the frame, and returns a reader of the body.
func (e envelope) open(data []byte) (*reader, error) {
	body, ok := bytes.CutPrefix(data, []byte(e.magic))
	if !ok || len(body) < 1+crc32.Size {
		return nil, inputError("this is not a pdefit %s", e.what)
	}
	if body[0] != e.version {
		return nil, inputError("the %s has version %d, and this release reads version %d; "+
			"resume it with the release that wrote it", e.what, body[0], e.version)
	}
	end := len(data) - crc32.Size
	if crc32.ChecksumIEEE(data[:end]) != binary.LittleEndian.Uint32(data[end:]) {
		return nil, e.damaged()
	}
	return &reader{data: body[1 : len(body)-crc32.Size], ok: true}, nil
}

func (e envelope) damaged() error {
	return inputError("the %s is truncated or damaged; delete it and start afresh", e.what)
}

// reader decodes a body. Once anything is amiss, ok stays false.
type reader struct {
	data []byte
	ok   bool
}

func (r *reader) require(condition bool) { r.ok = r.ok && condition }

func (r *reader) read(part any) {
	n, err := binary.Decode(r.data, binary.LittleEndian, part)
	r.data = r.data[n:]
	r.require(err == nil)
}

// vector reads n finite numbers, or returns nil if n is 0. The caller has checked n.
func (r *reader) vector(n int) []float64 {
	if n == 0 {
		return nil
	}
	v := make([]float64, n)
	r.read(v)
	r.require(par.FirstNonFinite(v) < 0)
	return v
}
