package meshio

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"math"
	"strconv"
)

// cursor is a position in a file. It keeps the first error, and then stays at
// the end of the file, so that parsers need check only in their loops.
type cursor struct {
	data []byte
	at   int
	// order is nil for a text file.
	order binary.ByteOrder
	err   error
}

func (c *cursor) fail(format string, args ...any) {
	if c.err != nil {
		return
	}
	where := fmt.Sprint("byte ", c.at)
	if c.order == nil {
		where = fmt.Sprint("line ", 1+bytes.Count(c.data[:c.at], []byte("\n")))
	}
	c.err, c.at = badInput("%s: %s", where, fmt.Sprintf(format, args...)), len(c.data)
}

func (c *cursor) truncated() { c.fail("the file is truncated; copy or save it again") }

func (c *cursor) unexpected(found []byte, wanted string) {
	if c.at == len(c.data) {
		c.truncated()
	}
	c.fail("found %.30q in place of %s; correct it or save the mesh again", found, wanted)
}

func (c *cursor) skipSpace() {
	for c.at < len(c.data) && c.data[c.at] <= ' ' {
		c.at++
	}
}

// word returns the next run of visible characters, which is empty at the end.
func (c *cursor) word() []byte {
	c.skipSpace()
	start := c.at
	for c.at < len(c.data) && c.data[c.at] > ' ' {
		c.at++
	}
	return c.data[start:c.at]
}

// through returns the text before the next end, and moves past that.
func (c *cursor) through(end string) []byte {
	text, _, found := bytes.Cut(c.data[c.at:], []byte(end))
	if !found {
		c.at = len(c.data)
		c.truncated()
		return nil
	}
	c.at += len(text) + len(end)
	return text
}

// take returns the next n bytes, or zeros past the end.
func (c *cursor) take(n int) []byte {
	if len(c.data)-c.at < n {
		c.truncated()
		return make([]byte, n)
	}
	c.at += n
	return c.data[c.at-n : c.at]
}

func (c *cursor) parseInt(text []byte) int {
	n, err := strconv.Atoi(string(text))
	if err != nil {
		c.unexpected(text, "a whole number")
		return 0
	}
	return n
}

func (c *cursor) parseFloat(text []byte) float64 {
	x, err := strconv.ParseFloat(string(text), 64)
	if err != nil {
		c.unexpected(text, "a number such as 1.5")
	}
	return x
}

// integer reads text or, in a binary file, width bytes.
func (c *cursor) integer(width int) int {
	switch {
	case c.order == nil:
		return c.parseInt(c.word())
	case width == 4:
		return int(int32(c.order.Uint32(c.take(4))))
	}
	return int(c.order.Uint64(c.take(8)))
}

func (c *cursor) float() float64 {
	if c.order == nil {
		return c.parseFloat(c.word())
	}
	return math.Float64frombits(c.order.Uint64(c.take(8)))
}

func (c *cursor) skipFloats(n int) {
	for range n {
		c.float()
	}
}

// count checks that the rest of the file has room for n items of a given size.
func (c *cursor) count(n, size int) int {
	if n < 0 || n > (len(c.data)-c.at)/size {
		c.fail("the file is truncated or damaged: it is too short for the %d items that it announces; "+
			"copy or save it again", n)
		return 0
	}
	return n
}

// repeat calls read n times, or until an error.
func (c *cursor) repeat(n int, read func()) {
	for n = c.count(n, 1); n > 0 && c.err == nil; n-- {
		read()
	}
}
