package spec

import (
	"math"
	"slices"
	"strings"
)

// labelled reads an object whose keys are the labels of an image.
func labelled[T Label | string](r *reader, n *node, value func(*node) T) map[int]T {
	values := map[int]T{}
	for _, item := range r.entries(n) {
		key := *item
		key.kind, key.raw = quoted, item.key
		if !decimal.MatchString(strings.TrimSpace(item.key)) {
			r.fail(item, `the key must be a label of the image, a whole number such as "1"`)
		}
		label := r.integer(&key, math.MinInt32)
		if _, seen := values[label]; seen {
			r.fail(item, "label %d is given twice; remove one", label)
		}
		values[label] = value(item)
	}
	if len(values) > 0 {
		return values
	}
	if n != nil {
		r.fail(n, "no label is listed; list at least one, or remove this key")
	}
	return nil
}

func (r *reader) tissue(n *node, hasMesh bool) *Tissue {
	if n == nil {
		return nil
	}
	f := r.fields(n, "file", "labels", "barriers", "priors")
	t := &Tissue{File: r.path(f["file"]), Labels: labelled(r, f["labels"], r.name)}
	if !hasMesh {
		r.need(n, f, "file", `a label image, or a "mesh" with physical groups`)
	}
	if t.File != "" {
		r.need(n, f, "labels", `the name of each label, as in {"1": "gray", "2": "white"}`)
	}
	names := t.Names()
	if count := max(len(names), len(r.entries(f["priors"]))); count > MaxTissues {
		r.fail(n, "%d tissues are past the limit of %d; give several labels one name to merge them", count, MaxTissues)
		return nil
	}
	for i, name := range names {
		if j := slices.IndexFunc(names[:i], func(s string) bool { return strings.EqualFold(s, name) }); j >= 0 {
			r.fail(f["labels"], "%q and %q differ only in letter case; spell them alike for one tissue, "+
				"or apart for two", names[j], name)
		}
	}
	known := func(at *node, name string) string {
		if names == nil {
			return name
		}
		found := match(name, names)
		if found == "" {
			r.fail(at, `no tissue in "labels" is called %q; %s`, printable(name), suggest(name, names))
		}
		return found
	}
	for _, item := range r.list(f["barriers"], MaxTissues) {
		if name := known(item, r.name(item)); !slices.Contains(t.Barriers, name) {
			t.Barriers = append(t.Barriers, name)
		}
	}
	for _, item := range r.entries(f["priors"]) {
		name := known(item, strings.TrimSpace(item.key))
		if _, seen := t.Priors[name]; seen {
			r.fail(item, "the prior of %q is given twice; remove one", name)
		}
		if t.Priors == nil {
			t.Priors = map[string]Prior{}
		}
		t.Priors[name] = r.prior(item)
	}
	return t
}
