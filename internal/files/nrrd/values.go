package nrrd

import (
	"regexp"
	"strconv"
	"strings"
)

// item matches one entry of a list: a vector in brackets, a quoted text or a word.
var item = regexp.MustCompile(`\([^)]*\)|"(?:[^"\\]|\\.)*"|\S+`)

// Word returns a field's value in lower case, with single spaces, or "" if it is absent.
func (h *Header) Word(name string) string {
	return strings.ToLower(strings.Join(strings.Fields(h.Fields[name]), " "))
}

// Words returns the n entries of a list, in lower case and without quotes. They
// are all "" if the field is absent.
func (h *Header) Words(name string, n int) ([]string, error) {
	if _, given := h.Fields[name]; !given {
		return make([]string, n), nil
	}
	words := item.FindAllString(h.Word(name), n+1)
	if len(words) != n {
		return nil, h.Invalid(name, "needs "+strconv.Itoa(n)+" entries")
	}
	for i := range words {
		words[i] = strings.Trim(words[i], `"`)
	}
	return words, nil
}

// Int returns a field's whole number, or 0 if it is absent.
func (h *Header) Int(name string) (int64, error) {
	if _, given := h.Fields[name]; !given {
		return 0, nil
	}
	n, err := strconv.ParseInt(h.Fields[name], 10, 64)
	if err != nil {
		return 0, h.Invalid(name, "needs a whole number")
	}
	return n, nil
}

// Numbers returns the n numbers of a list. They are all NaN if the field is absent.
func (h *Header) Numbers(name string, n int) ([]float64, error) {
	words, err := h.Words(name, n)
	if err != nil {
		return nil, err
	}
	numbers := make([]float64, n)
	for i, word := range words {
		if word == "" {
			word = "nan"
		}
		if numbers[i], err = parseNumber(word); err != nil {
			return nil, h.Invalid(name, "needs numbers, with a decimal point")
		}
	}
	return numbers, nil
}

// Vectors returns n vectors of the given length. A vector is nil if it is "none"
// or all NaN, or if the field is absent.
func (h *Header) Vectors(name string, n, length int) ([][]float64, error) {
	words, err := h.Words(name, n)
	if err != nil {
		return nil, err
	}
	invalid := h.Invalid(name, "needs vectors of "+strconv.Itoa(length)+" numbers, with a decimal point")
	vectors := make([][]float64, n)
	for i, word := range words {
		if word == "" || word == "none" {
			continue
		}
		components := strings.Split(strings.Trim(word, "()"), ",")
		if len(components) != length {
			return nil, invalid
		}
		if strings.Count(word, "nan") == length {
			continue
		}
		for _, text := range components {
			x, err := parseNumber(strings.TrimSpace(text))
			if err != nil {
				return nil, invalid
			}
			vectors[i] = append(vectors[i], x)
		}
	}
	return vectors, nil
}

// parseNumber also takes the "-nan" of C's printf, which Go does not.
func parseNumber(text string) (float64, error) {
	if text == "-nan" {
		text = "nan"
	}
	return strconv.ParseFloat(text, 64)
}

// Invalid returns the error for a field that is absent, or whose value has a fault.
func (h *Header) Invalid(name, fault string) error {
	value, given := h.Fields[name]
	if !given {
		return badInput("the header lacks the field %q; add it, or export the image again", name)
	}
	return badInput("the header's field %q is %.80q, but %s; correct it, or export the image again", name, value, fault)
}
