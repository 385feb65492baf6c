package model

import "reflect"

// coarsener is a solver that may have a much cheaper version, as those of packages weak
// and tumor do.
type coarsener interface {
	Adjoint
	Coarsen() (ForwardSolver, error)
}

// Guide returns the model with its solver's cheaper version, or nil if there is none.
func (c *composed) Guide() Model {
	solver, ok := c.forward.(coarsener)
	if !ok || mayInherit(solver) || c.adjoint != Adjoint(solver) {
		return nil
	}
	forward, err := solver.Coarsen()
	if adjoint, ok := forward.(Adjoint); ok && err == nil {
		return &composed{forward, adjoint, c.misfit, c.prior}
	}
	return nil
}

// mayInherit reports whether a solver may have its Coarsen from one that it embeds. The
// result would then lack the methods that the outer type replaces.
func mayInherit(solver coarsener) bool {
	t := reflect.TypeOf(solver)
	if t.Kind() != reflect.Pointer || t.Elem().Kind() != reflect.Struct {
		return true
	}
	for field := range t.Elem().Fields() {
		_, has := reflect.PointerTo(field.Type).MethodByName("Coarsen")
		if _, itself := field.Type.MethodByName("Coarsen"); field.Anonymous && (has || itself) {
			return true
		}
	}
	return false
}
