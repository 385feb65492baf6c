package textio

import (
	"bytes"
	"strings"
	"testing"
	"unicode/utf8"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"
)

func TestEncodings(t *testing.T) {
	const want = "{\"größe\":\n\"𝛾\"}\n"
	encodings := append(append([]encoding.Encoding{unicode.UTF8BOM}, unicode.All...), utf32.All...)
	for _, e := range encodings {
		for _, end := range []string{"\n", "\r\n", "\r"} {
			for _, tail := range []string{"", "\x1a", "\x00\x00"} {
				data, err := e.NewEncoder().String(strings.ReplaceAll(want, "\n", end) + tail)
				if err != nil {
					t.Fatal(err)
				}
				if got, err := Decode([]byte(data)); err != nil || string(got) != want {
					t.Errorf("%v, %q, %q: got %q, %v", e, end, tail, got, err)
				}
			}
		}
	}
}

func TestRefusals(t *testing.T) {
	for data, want := range map[string]string{"a\r\nb\rgr\xf6\xdfe": "line 3", "\xff\xfea\x00b": "truncated"} {
		if _, err := Decode([]byte(data)); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: error %v lacks %q", data, err, want)
		}
	}
}

func FuzzDecode(f *testing.F) {
	f.Add([]byte("\xff\xfea\x00\r\x00"))
	f.Add([]byte("\xef\xbb\xbfa\r\n\xf6"))
	f.Fuzz(func(t *testing.T, data []byte) {
		if text, err := Decode(data); err == nil && (!utf8.Valid(text) || bytes.ContainsRune(text, '\r')) {
			t.Errorf("got %q", text)
		}
	})
}
