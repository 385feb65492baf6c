package spec

import (
	"encoding/json"
	"fmt"
	"strings"
	"unicode"
	"unicode/utf8"
)

// encoding/json is not used to read: it gives no lines, takes the last of two
// equal keys, and turns the path "data\new" into text with a line break.

const (
	maxDepth  = 16
	maxValues = 200_000
)

type kind int

const (
	word kind = iota // anything without quotes: a number, true, false
	quoted
	list
	object
)

// node is a JSON value. A nil node is an absent or null one.
type node struct {
	kind   kind
	line   int
	raw    string // of a word or a quoted text, as typed
	key    string // under which an object holds it
	parent *node
	index  int // in the parent
	items  []*node
}

// text returns a quoted text with its escapes undone. If those make no sense, its
// backslashes were meant as typed.
func (n *node) text() string {
	if s, ok := n.unescaped(); ok && !strings.ContainsFunc(s, unicode.IsControl) {
		return s
	}
	return n.raw
}

func (n *node) unescaped() (s string, ok bool) {
	err := json.Unmarshal([]byte(`"`+n.raw+`"`), &s)
	return s, err == nil
}

func (n *node) isNull() bool {
	return n.kind == word && (strings.EqualFold(n.raw, "null") || n.raw == "None")
}

// path returns where the value is, such as scans[2].day.
func (n *node) path() string {
	switch {
	case n.parent == nil:
		return ""
	case n.parent.kind == list:
		return fmt.Sprintf("%s[%d]", n.parent.path(), n.index)
	}
	return strings.TrimPrefix(n.parent.path()+"."+printable(n.key), ".")
}

// String describes the value for a message.
func (n *node) String() string {
	return [...]string{word: printable(n.raw), quoted: `"` + printable(n.raw) + `"`, list: "a list",
		object: "an object"}[n.kind]
}

// printable shortens a user's text and makes it safe for a terminal.
func printable(s string) string {
	if utf8.RuneCountInString(s) > 80 {
		s = string([]rune(s)[:80]) + "…"
	}
	return strings.Map(func(r rune) rune {
		if unicode.IsPrint(r) {
			return r
		}
		return '?'
	}, s)
}

// scanner reads JSON, with comments and trailing commas allowed.
type scanner struct {
	*reader
	rest   string
	line   int
	values int
}

func (r *reader) parse(text string) *node {
	s := &scanner{reader: r, rest: strings.NewReplacer("\r\n", "\n", "\r", "\n").Replace(text), line: 1}
	if s.skip(); s.rest == "" {
		s.stop(`the file is empty; it should hold a JSON object, from { to }`)
	}
	root := s.value(0)
	if s.skip(); s.rest != "" {
		s.expected("the end of the file")
	}
	return root
}

func (s *scanner) stop(message string) {
	s.fail(&node{line: s.line}, "%s", message)
	s.rest = ""
}

func (s *scanner) expected(what string) {
	found, _, _ := strings.Cut(s.rest, "\n")
	switch {
	case s.rest == "":
		s.stop("the file ends where " + what + " should be; is it cut short, or a bracket left open?")
	case strings.IndexAny(found, "'“”‘’„") == 0:
		s.stop("found " + printable(found) + `; JSON needs straight double quotes (") around text`)
	default:
		s.stop("expected " + what + ", found " + printable(found) + "; check the commas, " +
			"quotes and brackets of the JSON here")
	}
}

func (s *scanner) advance(n int) string {
	taken := s.rest[:n]
	s.line += strings.Count(taken, "\n")
	s.rest = s.rest[n:]
	return taken
}

func isBlank(r rune) bool { return unicode.IsSpace(r) || r == '\ufeff' || r == '\u200b' || r == 0x1a }

// skip passes over white space and comments.
func (s *scanner) skip() {
	for {
		s.advance(len(s.rest) - len(strings.TrimLeftFunc(s.rest, isBlank)))
		switch {
		case strings.HasPrefix(s.rest, "//"):
			comment, _, _ := strings.Cut(s.rest, "\n")
			s.advance(len(comment))
		case strings.HasPrefix(s.rest, "/*"):
			if end := strings.Index(s.rest[2:], "*/"); end >= 0 {
				s.advance(end + 4)
			} else {
				s.stop("this comment never ends; close it with */")
			}
		default:
			return
		}
	}
}

func (s *scanner) take(token string) bool {
	s.skip()
	var ok bool
	s.rest, ok = strings.CutPrefix(s.rest, token)
	return ok
}

func (s *scanner) value(depth int) *node {
	s.skip()
	n := &node{line: s.line}
	s.values++
	switch {
	case depth > maxDepth || s.values > maxValues:
		s.stop(fmt.Sprintf("past the limit of %d values or %d levels of brackets; is this a study file?", maxValues,
			maxDepth))
	case s.take("{"):
		n.kind = object
		s.items(n, "}", depth)
	case s.take("["):
		n.kind = list
		s.items(n, "]", depth)
	case s.take(`"`):
		n.kind, n.raw = quoted, s.quoted()
	default:
		after := strings.TrimLeftFunc(s.rest, func(r rune) bool {
			return unicode.IsLetter(r) || unicode.IsDigit(r) || strings.ContainsRune("+-.", r)
		})
		if n.raw = s.advance(len(s.rest) - len(after)); n.raw == "" {
			s.expected("a value")
		}
	}
	return n
}

// quoted returns the text up to the closing quote, as typed.
func (s *scanner) quoted() string {
	for i := 0; i < len(s.rest) && s.rest[i] != '\n'; i++ {
		switch s.rest[i] {
		case '\\':
			i++
		case '"':
			return s.advance(i + 1)[:i]
		}
	}
	s.stop(`a text on this line never ends; close it with "`)
	return ""
}

func (s *scanner) items(parent *node, closer string, depth int) {
	for s.err == nil && !s.take(closer) {
		var key node
		if parent.kind == object {
			if !s.take(`"`) {
				s.expected("a key in double quotes")
			}
			if key.raw = s.quoted(); !s.take(":") {
				s.expected("a colon")
			}
		}
		item := s.value(depth + 1)
		item.key, item.parent, item.index = key.text(), parent, len(parent.items)
		parent.items = append(parent.items, item)
		if !s.take(",") && !strings.HasPrefix(s.rest, closer) {
			s.expected("a comma or " + closer)
		}
	}
}
