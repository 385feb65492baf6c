package spec

import (
	"errors"
	"fmt"
	"regexp"
	"strconv"
	"strings"
	"time"
)

const secondsPerDay = 86400

// date is a day of the calendar, perhaps with a time on the wall clock. It has no
// time zone, so that neither travel nor summer time changes a count of days.
type date struct {
	days    int64 // since 1970
	seconds int64 // since midnight
	timed   bool
}

// since returns the days from o to d. Times of day count if both have one.
func (d date) since(o date) float64 {
	seconds := (d.days - o.days) * secondsPerDay
	if d.timed && o.timed {
		seconds += d.seconds - o.seconds
	}
	return float64(seconds) / secondsPerDay
}

func (d date) String() string {
	t := time.Unix(d.days*secondsPerDay+d.seconds, 0).UTC()
	if d.timed {
		return t.Format("2006-01-02T15:04:05")
	}
	return t.Format(time.DateOnly)
}

var (
	timeOfDay = regexp.MustCompile(`(?:t|,? at |,? )(\d\d?):(\d\d)(?::(\d\d)(?:[.,]\d+)?)?` +
		` ?([ap]m)? ?(?:z|utc|gmt)? ?(?:[+-]\d\d(?::?\d\d)?)?$`)
	compact  = regexp.MustCompile(`^(\d{4})(\d\d)(\d\d)(?:t?(\d\d)(\d\d)(\d\d)z?)?$`)
	weekday  = regexp.MustCompile(`^(mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? `)
	ordinal  = regexp.MustCompile(`(\d)(?:st|nd|rd|th)\b(?: of)?`)
	datePart = regexp.MustCompile(`\d+|[^\d ,./年月日-]+`)

	errDate = errors.New("is not a date; write year-month-day, as in 2024-03-01")
)

// parseDate reads any spelling of a date that has one meaning only. Its errors
// read on from the quoted text.
func parseDate(text string) (date, error) {
	s := strings.Join(strings.Fields(strings.ToLower(text)), " ")
	if m := compact.FindStringSubmatch(s); m != nil {
		if s = strings.Join(m[1:4], "-"); m[4] != "" {
			s += "t" + strings.Join(m[4:], ":")
		}
	}
	var d date
	if m := timeOfDay.FindStringSubmatch(s); m != nil {
		s = strings.TrimSuffix(s, m[0])
		hour, minute, second := digits(m[1]), digits(m[2]), digits(m[3])
		if hour > 23 || minute > 59 || second > 59 || m[4] != "" && hour > 12 {
			return d, errors.New("has no valid time of day; write it as in 2024-03-01T14:30")
		}
		if m[4] != "" {
			hour %= 12
		}
		if m[4] == "pm" {
			hour += 12
		}
		d.timed, d.seconds = true, int64(3600*hour+60*minute+second)
	}
	s = ordinal.ReplaceAllString(weekday.ReplaceAllString(s, ""), "$1")
	year, month, day, err := orderParts(datePart.FindAllString(s, 4))
	if err != nil {
		return d, err
	}
	t := time.Date(year, time.Month(month), day, 0, 0, 0, 0, time.UTC)
	if year < 1000 || t.Year() != year || int(t.Month()) != month || t.Day() != day {
		return d, errDate
	}
	d.days = t.Unix() / secondsPerDay
	return d, nil
}

// orderParts tells which of the parts of a date is which.
func orderParts(p []string) (year, month, day int, err error) {
	isYear := func(s string) bool { return len(s) == 4 && digits(s) > 0 }
	switch {
	case len(p) != 3:
		return 0, 0, 0, errDate
	case isYear(p[0]):
		return digits(p[0]), max(digits(p[1]), monthNamed(p[1])), digits(p[2]), nil
	case !isYear(p[2]):
		return 0, 0, 0, errors.New("is ambiguous without a year of four digits; write year-month-day, as in 2024-03-01")
	}
	year, a, b := digits(p[2]), digits(p[0]), digits(p[1])
	switch {
	case monthNamed(p[0]) > 0:
		return year, monthNamed(p[0]), b, nil
	case monthNamed(p[1]) > 0:
		return year, monthNamed(p[1]), a, nil
	case a != b && min(a, b) > 0 && max(a, b) <= 12:
		return 0, 0, 0, fmt.Errorf("is ambiguous, as day or month may come first; "+
			"write %[1]d-%02[3]d-%02[2]d or %[1]d-%02[2]d-%02[3]d", year, a, b)
	}
	return year, min(a, b), max(a, b), nil
}

// digits returns the number that s spells, or 0.
func digits(s string) int {
	n, err := strconv.ParseUint(s, 10, 16)
	if err != nil {
		return 0
	}
	return int(n)
}

// monthNamed returns the month whose English name starts with s, or 0.
func monthNamed(s string) int {
	for m := time.January; m <= time.December && len(s) >= 3; m++ {
		if strings.HasPrefix(strings.ToLower(m.String()), s) {
			return int(m)
		}
	}
	return 0
}
