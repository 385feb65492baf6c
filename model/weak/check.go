package weak

import (
	"errors"
	"fmt"
	"slices"

	"github.com/pdefit/pdefit/internal/assembly/expr"
)

// scope says where an expression is evaluated.
type scope int

const (
	nowhere scope = iota // it must be made of numbers
	inDomain
	onBoundary
)

var tests = expr.Of(expr.Test)

func errOtherMesh(name string) error {
	return fmt.Errorf("%s lives on another mesh; make all spaces from the mesh of the states", name)
}

// term is resolve for a term of the form.
func (p *Problem) term(e Expr, in scope) *expr.Node {
	node := p.resolve(e, in)
	quadratic := func(d expr.Partial) bool { return d.Derivative.Needs()&tests != 0 }
	untested := expr.Substitute(node, tests, func(expr.Var) *expr.Node { return nil })
	if untested != nil || expr.Switches(node)&tests != 0 || slices.ContainsFunc(expr.Gradient(node, tests), quadratic) {
		p.fail(errors.New("an integrand is not linear in the test functions; give each term exactly one as a factor"))
	}
	return node
}

// resolve returns the graph of an expression with its tensors sized for the mesh,
// and records any mistake in it.
func (p *Problem) resolve(e Expr, in scope) *expr.Node {
	p.fail(e.err)
	if p.spec.Space == nil {
		p.fail(errNoSpace)
		return nil
	}
	node, err := sized(e.node, p.axes)
	p.fail(err)
	for _, v := range expr.Vars(node, ^expr.Roles(0)) {
		p.fail(p.checkVariable(v, in))
		if v.Role == expr.Experiment {
			p.varying = append(p.varying, v)
		}
	}
	return node
}

func (p *Problem) checkVariable(v expr.Var, in scope) error {
	f, mesh := v.Field, p.spec.Space.Mesh()
	switch {
	case v.Role == expr.Normal && in != onBoundary:
		return errors.New("the Normal exists only in an integral over a boundary; use IntegrateOn or ObserveOn")
	case in == nowhere && (v.Role == expr.Position || v.Role == expr.Region):
		return errors.New("a term of numbers depends on the position; integrate it, or give it a point")
	case f == nil || v.Role == expr.Experiment:
		return nil
	case v.Role == expr.Region:
		var regions []string
		for _, tag := range mesh.Regions() {
			regions = append(regions, mesh.RegionName(tag))
		}
		if !slices.Contains(regions, f.Name) {
			return fmt.Errorf("the mesh has no region named %q; it has %q", f.Name, regions)
		}
	case f.Space != nil && f.Space.Mesh() != mesh:
		return errOtherMesh(f.Name)
	case v.Role != expr.Known && !slices.Contains(p.spec.States, f) && !slices.Contains(p.unknowns, f):
		return fmt.Errorf("%s was declared on another problem", f.Name)
	case in == nowhere && f.Space != nil:
		return fmt.Errorf("a term of numbers holds the field %s; integrate it, or give it a point", f.Name)
	}
	return nil
}

func (p *Problem) checkExperiments() error {
	n := p.experiments()
	if p.Experiments < 0 {
		return fmt.Errorf("the number of Experiments is %d; it must not be negative", p.Experiments)
	}
	for _, v := range p.varying {
		if v.Field != nil && len(v.Field.Values) != n {
			return fmt.Errorf("PerExperiment has %d values and the problem %d Experiments; give one for each",
				len(v.Field.Values), n)
		}
		if v.Field == nil && (v.Axis < 0 || v.Axis >= n) {
			return fmt.Errorf("InExperiment names experiment %d, but they are 0 to %d; set Experiments", v.Axis, n-1)
		}
	}
	return nil
}
