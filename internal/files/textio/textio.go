// Package textio reads text files however an editor has saved them.
package textio

import (
	"bytes"
	"fmt"
	"unicode/utf8"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"
)

// Decode returns data as UTF-8 with \n line ends. It accepts UTF-8, UTF-16 and
// UTF-32, with any line ends, and drops byte-order marks and trailing Ctrl-Z or
// NUL characters. Other encodings are an error. The result may alias data.
func Decode(data []byte) ([]byte, error) {
	text, err := Normalize(data)
	if err != nil || utf8.Valid(text) {
		return text, err
	}
	at := 0
	for {
		r, size := utf8.DecodeRune(text[at:])
		if r == utf8.RuneError && size == 1 {
			break
		}
		at += size
	}
	line := 1 + bytes.Count(text[:at], []byte("\n"))
	return nil, fmt.Errorf("line %d: byte 0x%02X is not UTF-8; save the file with the encoding UTF-8", line, text[at])
}

// Normalize is [Decode], except that it keeps bytes that are not UTF-8.
func Normalize(data []byte) ([]byte, error) {
	if wide, width := wideEncoding(data); wide != nil {
		if whole := len(data) - len(data)%width; len(bytes.Trim(data[whole:], "\x00\x1a")) == 0 {
			data = data[:whole]
		} else {
			return nil, fmt.Errorf("the UTF-%d text is truncated within a character; "+
				"save the file again, with the encoding UTF-8", 8*width)
		}
		var err error
		if data, err = wide.NewDecoder().Bytes(data); err != nil {
			return nil, fmt.Errorf("%w; save the file with the encoding UTF-8", err)
		}
	}
	data = bytes.TrimRight(bytes.TrimLeft(data, "\uFEFF"), "\x00\x1a")
	if bytes.IndexByte(data, '\r') >= 0 {
		data = bytes.ReplaceAll(data, []byte("\r\n"), []byte("\n"))
		data = bytes.ReplaceAll(data, []byte("\r"), []byte("\n"))
	}
	return data, nil
}

// wideEncoding recognizes UTF-16 and UTF-32 by a byte-order mark, or by the
// zeros in the first characters, and gives the bytes in a code unit.
func wideEncoding(data []byte) (encoding.Encoding, int) {
	starts := func(mark string) bool { return bytes.HasPrefix(data, []byte(mark)) }
	var zeros []byte
	for _, b := range data[:min(4, len(data))] {
		zeros = append(zeros, '0'+min(b, 1))
	}
	switch pattern := string(zeros); {
	case starts("\xff\xfe\x00\x00"), pattern == "1000":
		return utf32.UTF32(utf32.LittleEndian, utf32.IgnoreBOM), 4
	case starts("\x00\x00\xfe\xff"), pattern == "0001":
		return utf32.UTF32(utf32.BigEndian, utf32.IgnoreBOM), 4
	case starts("\xff\xfe"), pattern == "1010":
		return unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM), 2
	case starts("\xfe\xff"), pattern == "0101":
		return unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM), 2
	}
	return nil, 1
}
