package spec

import "cmp"

// method reads the keys that tell how a study is solved.
func (r *reader) method(s *Study, f map[string]*node) {
	s.Method = r.choice(f["method"], Classic, Adaptive)
	s.SolverVoxel = r.positive(f["solver_voxel"])
	s.ParameterSpacing = r.positive(f["parameter_spacing"])
	s.Margin = r.positive(f["margin"])
	s.DiffusionStep = r.positive(f["diffusion_step"])
	s.Misfit = r.choice(f["misfit"], Values, Ranges)
	if n := f["scan_weight"]; n != nil {
		s.ScanWeight = new(r.within(n, 0, 1))
	}
	ofRegion := cmp.Or(f["solver_voxel"], f["margin"], f["diffusion_step"])
	adaptive := cmp.Or(ofRegion, f["parameter_spacing"])
	switch {
	case adaptive != nil && s.Method == Classic:
		r.fail(adaptive, `the classic method solves on the whole domain as it is; remove this key, or "method"`)
	case ofRegion != nil && s.Mesh != "":
		r.fail(ofRegion, `a "mesh" is solved on as it is; remove this key, or give a "mask"`)
	case s.Misfit == Ranges && s.Segmentation == nil:
		r.fail(f["misfit"], `only labels stand for ranges; give a "segmentation", or remove this key`)
	case s.Misfit == Ranges && (s.Element != P1Lumped && (s.Element != "" || s.Mesh != "")):
		r.fail(f["misfit"], `ranges need the "element" p1-lumped; choose that, or remove this key`)
	}
}

// adc reads true, false or an object.
func (r *reader) adc(n *node) *ADC {
	if n == nil || n.kind != object && !r.boolean(n) {
		return nil
	}
	if n.kind != object {
		return new(ADC)
	}
	f := r.fields(n, "unit", "minimum")
	adc := &ADC{Unit: r.positive(f["unit"]), Minimum: r.positive(f["minimum"])}
	if adc.Minimum >= WaterADC {
		r.fail(f["minimum"], "%g is not below that of water; give it in mm²/s, such as 0.0006", adc.Minimum)
	}
	return adc
}
