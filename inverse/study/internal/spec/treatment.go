package spec

import (
	"cmp"
	"slices"
	"strings"
)

// treatment reads the study's treatment if fitted is nil, and otherwise that of a
// scenario, which may take values from the fitted one.
func (r *reader) treatment(n *node, fitted *Treatment) Treatment {
	f := r.fields(n, "radiotherapy", "chemotherapy", "resections")
	t := Treatment{Radiotherapy: r.radiotherapy(f["radiotherapy"], fitted),
		Chemotherapy: r.chemotherapy(f["chemotherapy"], fitted)}
	for _, item := range r.list(f["resections"], MaxEvents) {
		f := r.fields(item, "day", "date", "mask")
		t.Resections = append(t.Resections, Resection{r.day(r.moment(item, f)),
			r.path(r.need(item, f, "mask", "an image of what was removed"))})
	}
	slices.SortStableFunc(t.Resections, func(a, b Resection) int { return cmp.Compare(a.Day, b.Day) })
	if count := len(t.doses()) + len(t.Resections); count > MaxEvents {
		r.fail(n, "%d events are past the limit of %d; list fewer", count, MaxEvents)
	}
	return t
}

func (r *reader) radiotherapy(n *node, fitted *Treatment) *Radiotherapy {
	if n == nil {
		return nil
	}
	f := r.fields(n, "fractions", "dose_file", "alpha", "alpha_beta", "clearance")
	course := &Radiotherapy{
		Fractions: r.doses(r.need(n, f, "fractions", `a list such as [{"day": 10, "dose": 2}]`), true),
		DoseFile:  r.path(f["dose_file"]),
		Alpha:     r.sensitivity(f["alpha"], fitted != nil),
		AlphaBeta: r.positive(f["alpha_beta"]),
		Clearance: r.rate(f["clearance"], fitted != nil),
	}
	if course.Fractions == nil {
		return nil
	}
	if fitted != nil && fitted.Radiotherapy == nil {
		r.need(n, f, "alpha", "it in 1/Gy, as the study has no radiotherapy to take it from")
	}
	return course
}

func (r *reader) chemotherapy(n *node, fitted *Treatment) *Chemotherapy {
	if n == nil {
		return nil
	}
	f := r.fields(n, "doses", "half_life", "sensitivity")
	course := &Chemotherapy{
		Doses:       r.doses(r.need(n, f, "doses", `a list such as [{"day": 10}]`), false),
		HalfLife:    r.positive(f["half_life"]),
		Sensitivity: r.sensitivity(f["sensitivity"], fitted != nil),
	}
	if course.Doses == nil {
		return nil
	}
	if fitted == nil || fitted.Chemotherapy == nil {
		r.need(n, f, "half_life", "the days in which the drug's effect halves")
	}
	if fitted != nil && fitted.Chemotherapy == nil {
		r.need(n, f, "sensitivity", "the kill rate a day per unit dose, "+
			"as the study has no chemotherapy to take it from")
	}
	return course
}

// doses reads fractions of radiation, which must state their dose, or doses of a drug.
func (r *reader) doses(n *node, radiation bool) (doses []Dose) {
	for _, item := range r.list(n, MaxEvents) {
		f := r.fields(item, "day", "date", "dose")
		d := Dose{Day: r.day(r.moment(item, f)), Dose: 1}
		if radiation {
			r.need(item, f, "dose", "the fraction's dose in Gy")
		}
		if f["dose"] != nil {
			d.Dose = r.within(f["dose"], 0, huge)
		}
		doses = append(doses, d)
	}
	slices.SortStableFunc(doses, func(a, b Dose) int { return cmp.Compare(a.Day, b.Day) })
	return doses
}

func (r *reader) sensitivity(n *node, inScenario bool) Sensitivity {
	if n != nil && n.kind != object {
		return Sensitivity{Given: true, Value: r.within(n, 0, huge)}
	}
	if n != nil && inScenario {
		r.fail(n, "a scenario is not fitted, so it takes no prior; give a number, or leave this out to take the fit's")
	}
	f := r.fields(n, "median", "log_std")
	return Sensitivity{Median: r.positive(f["median"]), LogStd: r.positive(f["log_std"])}
}

// rate reads a number that the study chooses if it is absent.
func (r *reader) rate(n *node, inScenario bool) *Sensitivity {
	if n == nil {
		return nil
	}
	return new(r.sensitivity(n, inScenario))
}

func (r *reader) scenarios(n *node, fitted Treatment) (scenarios []Scenario) {
	for _, item := range r.list(n, MaxScenarios) {
		f := r.fields(item, "name", "treatment")
		name := r.name(r.need(item, f, "name", "each scenario a name"))
		if slices.ContainsFunc(scenarios, func(s Scenario) bool { return strings.EqualFold(s.Name, name) }) {
			r.fail(item, "two scenarios are called %q; rename one", printable(name))
		}
		scenarios = append(scenarios, Scenario{name,
			r.treatment(r.need(item, f, "treatment", "its schedule, or {} for no treatment"), &fitted)})
	}
	return scenarios
}
