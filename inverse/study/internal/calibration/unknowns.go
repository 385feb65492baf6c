package calibration

import (
	"cmp"
	"math"
	"slices"

	"github.com/pdefit/pdefit/inverse/study/internal/spec"
	"github.com/pdefit/pdefit/inverse/study/internal/subject"
)

// Quantity is something that a fit can find.
type Quantity struct {
	// Key names it in the study file and the summary, and Name in sentences.
	Key, Name, Unit, Meaning string
	Transform                *Transform
}

// Transform leads from a quantity to the parameter whose prior is Gaussian, and back.
type Transform struct{ ToParameter, ToValue func(float64) float64 }

var logarithm = &Transform{math.Log, math.Exp}

// The quantities.
var (
	Diffusivity = Quantity{"diffusivity", "Diffusivity D", "mm²/day", "how fast cells spread", logarithm}
	Growth      = Quantity{"growth", "Growth rate G", "1/day", "how fast cells multiply", logarithm}

	Radiosensitivity = Quantity{"alpha", "Radiosensitivity α", "1/Gy", "the kill by a small dose", logarithm}
	Chemosensitivity = Quantity{"sensitivity", "Chemosensitivity", "1/day per unit dose", "the kill by the drug",
		logarithm}
	Clearance = Quantity{"clearance", "Clearance λ", "1/day", "how fast irradiated cells leave", logarithm}
	Death     = Quantity{"death_rate", "Death rate k", "1/day", "the tumor shrinks where it exceeds G",
		logarithm}
)

// Coefficients are the quantities that each tissue has of its own, as fields or as
// constants, in the order of the parameters of package tumor.
var Coefficients = []Coefficient{
	{Diffusivity, func(p *spec.Prior) *spec.FieldPrior { return &p.Diffusivity }},
	{Growth, func(p *spec.Prior) *spec.FieldPrior { return &p.Growth }},
}

// Coefficient is a quantity that can vary in space.
type Coefficient struct {
	Quantity
	prior func(*spec.Prior) *spec.FieldPrior
}

// numbers are the quantities that hold for the whole tumor. They follow the
// coefficients, in the order of the parameters of package tumor.
var numbers = []number{
	{
		Quantity: Radiosensitivity,
		setting:  (*Design).alpha,
		since:    firstFraction,
	},
	{
		Quantity: Chemosensitivity,
		setting:  func(_ *Design, t *subject.Schedule) spec.Sensitivity { return t.Chemosensitivity },
		since:    func(s *subject.Subject) float64 { return s.Treatment.Doses[0].Day },
	},
	{
		Quantity: Clearance,
		setting: func(d *Design, t *subject.Schedule) spec.Sensitivity {
			return orZero(cmp.Or(t.Clearance, d.Clearance))
		},
		since: func(s *subject.Subject) float64 { return s.Treatment.Fractions[0].Day },
	},
	{
		Quantity: Death,
		setting:  func(d *Design, _ *subject.Schedule) spec.Sensitivity { return orZero(d.Death) },
		since:    func(s *subject.Subject) float64 { return s.Scans[0].Day },
	},
}

type number struct {
	Quantity
	// setting gives its value under a schedule or, if it is unknown, its prior.
	setting func(*Design, *subject.Schedule) spec.Sensitivity
	// since gives the first day on which it acts.
	since func(*subject.Subject) float64
}

// setting returns the value or the prior of a number under a schedule.
func (d *Design) setting(q Quantity, t *subject.Schedule) spec.Sensitivity {
	return numbers[slices.IndexFunc(numbers, func(n number) bool { return n.Quantity == q })].setting(d, t)
}

// firstFraction returns the day of the first fraction that the model feels.
func firstFraction(s *subject.Subject) float64 {
	for _, fraction := range s.Treatment.Fractions {
		if fraction.Day >= s.Scans[0].Day {
			return fraction.Day
		}
	}
	return math.Inf(1)
}

// Kind tells how an unknown varies in space.
type Kind int

// The kinds of unknown.
const (
	Number Kind = iota
	Field
)

// WholeTumor is the tissue of an unknown that belongs to none.
const WholeTumor = -1

// Unknown is a row of the table of unknowns.
type Unknown struct {
	Quantity
	Kind Kind
	// Tissue is an index among the subject's tissues, or WholeTumor.
	Tissue int
	// Prior has a correlation length only for a field.
	Prior spec.FieldPrior
	// Since is the first day on which it acts. Scans up to then say nothing of it.
	Since float64
	// Offset and Size are its place in the vector of parameters.
	Offset, Size int
}

// Of returns the unknown's part of a vector of parameters.
func (u Unknown) Of(m []float64) []float64 { return m[u.Offset:][:u.Size] }

// Mean returns that of the parameter under its prior.
func (u Unknown) Mean() float64 { return u.Transform.ToParameter(u.Prior.Median) }

// Std returns the standard deviation of the parameter under its prior.
func (u Unknown) Std() float64 { return u.Prior.LogStd }

// Table lists the unknowns of a fit, in the order of its vector of parameters. The
// prior, the solver, the defaults, stored fits, the summary and the report all
// take that order from here.
type Table []Unknown

// newTable lists the unknowns of a design whose fields have so many nodes.
func newTable(s *subject.Subject, d Design, fieldNodes int) Table {
	var table Table
	for _, c := range Coefficients {
		for tissue := range d.Priors {
			u := Unknown{Quantity: c.Quantity, Kind: Field, Tissue: tissue, Since: s.Scans[0].Day, Size: fieldNodes}
			u.Prior = *c.prior(&d.Priors[tissue])
			if d.Constant {
				u.Kind, u.Size = Number, 1
			}
			table.add(u)
		}
	}
	for _, n := range numbers {
		if setting := n.setting(&d, &s.Treatment); !setting.Given {
			prior := spec.FieldPrior{Median: setting.Median, LogStd: setting.LogStd}
			table.add(Unknown{Quantity: n.Quantity, Tissue: WholeTumor, Prior: prior, Since: n.since(s), Size: 1})
		}
	}
	return table
}

func (t *Table) add(u Unknown) {
	u.Offset = t.Size()
	*t = append(*t, u)
}

// Size returns the number of parameters.
func (t Table) Size() int {
	if len(t) == 0 {
		return 0
	}
	last := t[len(t)-1]
	return last.Offset + last.Size
}

// Rows returns the unknowns of a quantity: one for each tissue, one in all, or none.
func (t Table) Rows(q Quantity) Table {
	return slices.DeleteFunc(slices.Clone(t), func(u Unknown) bool { return u.Quantity != q })
}

// Numbers returns the unknowns that hold for the whole tumor.
func (t Table) Numbers() Table {
	return slices.DeleteFunc(slices.Clone(t), func(u Unknown) bool { return u.Tissue != WholeTumor })
}
