package meshio

import "bytes"

// tagScanner walks through the tags of an XML file without allocating, which
// makes it many times faster than encoding/xml. It lowers the case of names in
// place, and expands no entities.
type tagScanner struct {
	cursor
	name       []byte // of the current tag; that of an end tag starts with "/"
	attributes []attribute
}

type attribute struct{ name, value []byte }

// next moves to the next tag, and reports whether there is one.
func (s *tagScanner) next() bool {
	for s.through("<"); s.err == nil; s.through("<") {
		switch rest := s.data[s.at:]; {
		case len(rest) == 0 || rest[0] != '!' && rest[0] != '?':
			s.tag()
			return s.err == nil
		case bytes.HasPrefix(rest, []byte("!--")):
			s.through("-->")
		case bytes.HasPrefix(rest, []byte("![CDATA[")):
			s.through("]]>")
		default:
			s.through(">")
		}
	}
	return false
}

func (s *tagScanner) tag() {
	s.name, s.attributes = s.identifier(), s.attributes[:0]
	for s.err == nil {
		s.skipSpace()
		if s.at < len(s.data) && (s.data[s.at] == '/' || s.data[s.at] == '>') {
			return
		}
		name := s.identifier()
		s.skipSpace()
		equals := s.take(1)[0]
		s.skipSpace()
		quote := s.take(1)[0]
		n := bytes.IndexByte(s.data[s.at:], quote)
		switch {
		case equals != '=' || quote != '"' && quote != '\'':
			s.unexpected(name, `an attribute such as x="1.5"`)
		case n < 0:
			s.truncated()
		default:
			s.attributes = append(s.attributes, attribute{name, s.data[s.at : s.at+n]})
			s.at += n + 1
		}
	}
}

func (s *tagScanner) identifier() []byte {
	rest, n := s.data[s.at:], 0
	for ; n < len(rest); n++ {
		c := rest[n]
		if c <= ' ' || c == '=' || c == '>' || c == '/' && n > 0 {
			break
		}
		if 'A' <= c && c <= 'Z' {
			rest[n] += 'a' - 'A'
		}
	}
	s.at += n
	return rest[:n]
}

// lookup returns the value of an attribute of the current tag.
func (s *tagScanner) lookup(name string) (value []byte, ok bool) {
	for _, a := range s.attributes {
		if string(a.name) == name {
			return bytes.TrimSpace(a.value), true
		}
	}
	return nil, false
}

func (s *tagScanner) require(name string) []byte {
	value, ok := s.lookup(name)
	if !ok {
		s.fail("<%.30s> lacks the attribute %q; add it or save the mesh again", s.name, name)
	}
	return value
}

// index returns an attribute that must lie in [0, n), and whether it does.
func (s *tagScanner) index(name string, n int) (int, bool) {
	i := s.parseInt(s.require(name))
	if i < 0 || i >= n {
		s.fail("<%s> has %s=\"%d\", but only %d are announced, numbered from 0; "+
			"correct it or save the mesh again", s.name, name, i, n)
	}
	return i, s.err == nil
}
