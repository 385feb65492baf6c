package report

import (
	"math"
	"strconv"
	"strings"
)

// A scale shows only sizes between these, so that its arithmetic cannot overflow.
const smallest, largest = 1e-100, 1e100

// scale maps the values from lo to hi onto 0 to 1.
type scale struct {
	lo, hi float64
	log    bool
}

// fitScale returns the smallest scale that holds those values which it can show.
func fitScale(values []float64, log bool) scale {
	s := scale{math.Inf(1), math.Inf(-1), log}
	for _, v := range values {
		if s.shows(v) {
			s.lo, s.hi = min(s.lo, v), max(s.hi, v)
		}
	}
	if s.lo > s.hi {
		s.lo, s.hi = 1, 1
	}
	if s.lo == 0 && s.hi < smallest {
		s.hi = 1
	} else if size := math.Abs(s.hi); s.hi-s.lo < 1e-4*size {
		s.lo, s.hi = s.lo-size/10, s.hi+size/10
	}
	return s
}

func (s scale) shows(v float64) bool { return math.Abs(v) < largest && (!s.log || v > smallest) }

func (s scale) at(v float64) float64 {
	if s.log {
		return math.Log(v/s.lo) / math.Log(s.hi/s.lo)
	}
	return (v - s.lo) / (s.hi - s.lo)
}

// widen moves the ends out by shares of the length.
func (s scale) widen(below, above float64) scale {
	if s.log {
		return scale{s.lo * math.Pow(s.hi/s.lo, -below), s.hi * math.Pow(s.hi/s.lo, above), true}
	}
	return scale{s.lo - (s.hi-s.lo)*below, s.hi + (s.hi-s.lo)*above, false}
}

// roundStep returns the largest of 1, 2 and 5 times a power of ten that is at most x.
func roundStep(x float64) float64 {
	power := math.Pow(10, math.Floor(math.Log10(x)+1e-9))
	for _, m := range []float64{5, 2} {
		if m*power <= x*(1+1e-9) {
			return m * power
		}
	}
	return power
}

// ticks returns about three to seven round values on the scale.
func (s scale) ticks() (ticks []float64) {
	add := func(v float64) {
		if t := s.at(v); t > -1e-6 && t < 1+1e-6 {
			ticks = append(ticks, v)
		}
	}
	if decades := math.Log10(s.hi / s.lo); s.log && decades > 0.7 {
		stride := math.Ceil(decades / 6)
		for e := stride * math.Floor(math.Log10(s.lo)/stride); e <= math.Log10(s.hi)+1e-9; e += stride {
			power := math.Pow(10, e)
			if add(power); decades < 1.8 {
				add(2 * power)
				add(5 * power)
			} else if decades < 3 {
				add(3 * power)
			}
		}
		return ticks
	}
	step := roundStep((s.hi - s.lo) / 2.6)
	for i := range 9 {
		add((math.Floor(s.lo/step) + float64(i)) * step)
	}
	return ticks
}

const dash = "–"

// number writes x to three digits, or as a whole number if that takes more.
func number(x float64) string {
	if a := math.Abs(x); a >= 1e-4 && a < 1e7 {
		const roundsUp = 2e-4 // in decades: 9.996 is written as 10.0
		return fixed(x, max(0, 2-int(math.Floor(math.Log10(a)+roundsUp))))
	}
	return short(x, 3)
}

func fixed(x float64, decimals int) string {
	if !finite(x) {
		return dash
	}
	return strings.Replace(strconv.FormatFloat(x, 'f', decimals, 64), "-", "−", 1)
}

var superscripts = strings.NewReplacer(
	"-", "⁻", "0", "⁰", "1", "¹", "2", "²", "3", "³", "4", "⁴", "5", "⁵", "6", "⁶", "7", "⁷", "8", "⁸", "9", "⁹")

// short writes x with no more digits than it needs.
func short(x float64, digits int) string {
	if !finite(x) {
		return dash
	}
	if x == 0 {
		return "0" // never −0
	}
	mantissa, exponent, ok := strings.Cut(strconv.FormatFloat(x, 'g', digits, 64), "e")
	if mantissa = strings.Replace(mantissa, "-", "−", 1); !ok {
		return mantissa
	}
	e, _ := strconv.Atoi(exponent)
	return strings.TrimPrefix(mantissa+"×10", "1×") + superscripts.Replace(strconv.Itoa(e))
}

// label writes a day or a tick.
func label(x float64) string { return short(x, 6) }

// spread returns at most n of the items, evenly spaced from the first to the last.
func spread[T any](items []T, n int) []T {
	if len(items) <= n {
		return items
	}
	kept := make([]T, n)
	for i := range kept {
		kept[i] = items[i*(len(items)-1)/(n-1)]
	}
	return kept
}
