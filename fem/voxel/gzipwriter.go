package voxel

import (
	"bytes"
	"compress/flate"
	"encoding/binary"
	"hash/crc32"
	"io"
	"sync"
)

// zeroRun is the number of zero bytes that are compressed once and for all. It is
// less than the empty part of a typical slice, and still compresses 600-fold.
const zeroRun = 1 << 15

// zeroWriter is a writer that may have a quick way to write zeros.
type zeroWriter interface {
	io.Writer
	writeZeros(n int) error
}

// plainWriter has no such way.
type plainWriter struct{ io.Writer }

func (w plainWriter) writeZeros(n int) error {
	for ; n > 0; n -= zeroRun {
		if _, err := w.Write(zeros[:min(n, zeroRun)]); err != nil {
			return err
		}
	}
	return nil
}

// gzipWriter writes a gzip stream of one member (RFC 1952). For a long run of
// zeros it repeats blocks that are already compressed. That is valid DEFLATE (RFC
// 1951), since they start and end on a byte, and no match reaches across their ends.
type gzipWriter struct {
	out         io.Writer
	deflate     *flate.Writer
	crc, length uint32
}

// deflatedZeros returns the blocks of zeroRun zeros.
var deflatedZeros = sync.OnceValue(func() []byte {
	// Neither the level nor a write to a buffer can fail.
	var blocks bytes.Buffer
	w, _ := flate.NewWriter(&blocks, flate.DefaultCompression)
	w.Write(zeros[:])
	w.Flush()
	return blocks.Bytes()
})

func newGzipWriter(out io.Writer) (*gzipWriter, error) {
	const header = gzipMark + "\x00\x00\x00\x00\x00\x00\xff" // no flags, no time, an unknown system
	if _, err := io.WriteString(out, header); err != nil {
		return nil, err
	}
	deflate, err := flate.NewWriter(out, flate.BestSpeed)
	return &gzipWriter{out: out, deflate: deflate}, err
}

func (w *gzipWriter) Write(p []byte) (int, error) {
	w.count(p)
	return w.deflate.Write(p)
}

func (w *gzipWriter) count(p []byte) {
	w.crc = crc32.Update(w.crc, crc32.IEEETable, p)
	w.length += uint32(len(p))
}

func (w *gzipWriter) writeZeros(n int) error {
	if _, err := w.Write(zeros[:n%zeroRun]); err != nil || n < zeroRun {
		return err
	}
	if err := w.deflate.Flush(); err != nil {
		return err
	}
	for range n / zeroRun {
		w.count(zeros[:])
		if _, err := w.out.Write(deflatedZeros()); err != nil {
			return err
		}
	}
	w.deflate.Reset(w.out)
	return nil
}

// Close ends the stream. It does not close the writer beneath.
func (w *gzipWriter) Close() error {
	if err := w.deflate.Close(); err != nil {
		return err
	}
	return binary.Write(w.out, binary.LittleEndian, [2]uint32{w.crc, w.length})
}
