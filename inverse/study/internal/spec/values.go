package spec

import (
	"fmt"
	"math"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"unicode"

	"github.com/pdefit/pdefit/model"
)

// reader turns nodes into values. It keeps the first error and goes on with zero
// values, so that its callers need not check each step. An absent node gives zero.
type reader struct {
	file   string // as the user named it
	dir    string // absolute
	origin *origin
	err    error
}

func (r *reader) fail(n *node, format string, args ...any) {
	if r.err != nil {
		return
	}
	where := fmt.Sprintf("%s, line %d", r.file, n.line)
	if path := n.path(); path != "" {
		where += ", " + path
	}
	r.err = fmt.Errorf("%w: %s: %s", model.ErrInput, where, fmt.Sprintf(format, args...))
}

// entries returns the values of an object.
func (r *reader) entries(n *node) []*node {
	if n == nil {
		return nil
	}
	if n.kind != object {
		r.fail(n, `found %v; write an object, as in {"key": value}`, n)
		return nil
	}
	return n.items
}

// fields returns the values of an object by key, refusing unknown and repeated keys.
func (r *reader) fields(n *node, known ...string) map[string]*node {
	fields := map[string]*node{}
	lines := map[string]int{}
	for _, item := range r.entries(n) {
		key := match(item.key, known)
		if key == "" {
			r.fail(item, "unknown key; %s", suggest(item.key, known))
		} else if line, seen := lines[key]; seen {
			r.fail(item, "the key %q is given twice, first on line %d; remove one", key, line)
		}
		if r.err != nil {
			break
		}
		if lines[key] = item.line; !item.isNull() {
			fields[key] = item
		}
	}
	return fields
}

// need returns a field that must be there.
func (r *reader) need(parent *node, fields map[string]*node, key, what string) *node {
	if fields[key] == nil {
		r.fail(parent, "%q is missing; give %s", key, what)
	}
	return fields[key]
}

// list returns the items of a list. A lone value counts as a list of one.
func (r *reader) list(n *node, limit int) []*node {
	switch {
	case n == nil || r.err != nil:
		return nil
	case n.kind != list:
		return []*node{n}
	case len(n.items) > limit:
		r.fail(n, "%d entries are past the limit of %d; list fewer", len(n.items), limit)
		return nil
	}
	return n.items
}

var (
	decimal   = regexp.MustCompile(`^[+-]?(\d+[.,]?\d*|\.\d+)([eE][+-]?\d+)?$`)
	thousands = regexp.MustCompile(`^[+-]?[1-9]\d{0,2},\d{3}$`)
)

func (r *reader) number(n *node) float64 {
	if n == nil {
		return 0
	}
	text := strings.ReplaceAll(strings.TrimSpace(n.text()), "−", "-")
	if thousands.MatchString(text) {
		r.fail(n, "%v is ambiguous; write %s or %s", n, strings.Replace(text, ",", "", 1),
			strings.Replace(text, ",", ".", 1))
	}
	x, err := strconv.ParseFloat(strings.Replace(text, ",", ".", 1), 64)
	if err != nil || !decimal.MatchString(text) {
		r.fail(n, "found %v; write a finite number without units or separators, such as 2.5", n)
		return 0
	}
	return x
}

// within returns a number from lo to hi.
func (r *reader) within(n *node, lo, hi float64) float64 {
	x := r.number(n)
	if n != nil && (x < lo || x > hi) {
		r.fail(n, "%v is out of range; give a number from %g to %g", n, lo, hi)
		return 0
	}
	return x
}

// The bounds of a magnitude, such that squares and products of a few stay finite.
const tiny, huge = 1e-30, 1e30

func (r *reader) positive(n *node) float64 {
	if n != nil && r.number(n) <= 0 {
		r.fail(n, "%v is not positive; give a number above 0", n)
	}
	return r.within(n, tiny, huge)
}

func (r *reader) integer(n *node, lo int) int {
	x := r.number(n)
	if n != nil && (x != math.Trunc(x) || x < float64(lo) || x > math.MaxInt32) {
		r.fail(n, "found %v; give a whole number from %d to %d", n, lo, math.MaxInt32)
		return 0
	}
	return int(x)
}

func (r *reader) boolean(n *node) bool {
	if n == nil {
		return false
	}
	switch strings.ToLower(strings.TrimSpace(n.text())) {
	case "true", "yes", "1":
		return true
	case "false", "no", "0":
		return false
	}
	r.fail(n, "found %v; write true or false", n)
	return false
}

// name returns a text that is not empty. A number may stand for one.
func (r *reader) name(n *node) string {
	if n == nil {
		return ""
	}
	text, ok := n.unescaped()
	if !ok {
		text = n.raw
	}
	text = strings.Join(strings.Fields(text), " ")
	if text == "" || n.kind == word && !decimal.MatchString(text) || strings.ContainsFunc(text, unicode.IsControl) {
		r.fail(n, "found %v; write a name in double quotes, with no control characters", n)
	}
	return text
}

// choice returns the option that n spells.
func (r *reader) choice(n *node, options ...string) string {
	if n == nil {
		return ""
	}
	option := match(n.text(), options)
	if option == "" {
		r.fail(n, "%v is not known; %s", n, suggest(n.text(), options))
	}
	return option
}

// fold drops what does not tell two keys apart: letter case, spaces, - and _.
func fold(s string) string {
	return strings.Map(func(r rune) rune {
		if isBlank(r) || r == '_' || r == '-' {
			return -1
		}
		return unicode.ToLower(r)
	}, s)
}

// match returns the option that s spells, or "".
func match(s string, options []string) string {
	if slices.Contains(options, s) {
		return s
	}
	s = fold(s)
	if i := slices.IndexFunc(options, func(o string) bool { return fold(o) == s }); i >= 0 {
		return options[i]
	}
	return ""
}

// synonyms holds, for a key, words that people use for it but that look unlike it.
var synonyms = map[string][]string{
	"scans": {"images", "data"}, "file": {"path", "image"}, "day": {"time", "t"},
	"step": {"dt"}, "noise_std": {"sigma"}, "median": {"mean"}, "log_std": {"sigma", "sd"},
	"diffusivity": {"d", "diffusion"}, "growth": {"g", "proliferation", "rho"},
	"correlation_length": {"rho"}, "format": {"version"}, "holdout": {"test", "validation"},
	"radiotherapy": {"radiation", "rt"}, "resections": {"surgery"},
}

// suggest names the option that s probably stands for, or else all of them.
func suggest(s string, options []string) string {
	s = fold(printable(s))
	best, least := "", math.MaxInt
	for _, option := range options {
		o := fold(option)
		d := editDistance(s, o)
		if slices.Contains(synonyms[option], s) {
			d = 0
		} else if len(s) > 2 && (strings.Contains(o, s) || strings.Contains(s, o)) {
			d = min(d, 2)
		} else if d > max(1, min(len(s), len(o))/3) {
			continue
		}
		if d < least {
			best, least = option, d
		}
	}
	if best != "" {
		return fmt.Sprintf("did you mean %q?", best)
	}
	return "use one of: " + strings.Join(options, ", ")
}

// editDistance counts the bytes to add, drop, change or swap to turn a into b.
func editDistance(a, b string) int {
	d := make([][]int, len(a)+1)
	for i := range d {
		d[i] = make([]int, len(b)+1)
		for j := range d[i] {
			switch {
			case i == 0 || j == 0:
				d[i][j] = i + j
			case a[i-1] == b[j-1]:
				d[i][j] = d[i-1][j-1]
			default:
				d[i][j] = 1 + min(d[i-1][j-1], d[i-1][j], d[i][j-1])
				if i > 1 && j > 1 && a[i-1] == b[j-2] && a[i-2] == b[j-1] {
					d[i][j] = min(d[i][j], 1+d[i-2][j-2])
				}
			}
		}
	}
	return d[len(a)][len(b)]
}
