package report

import "math"

// sample returns made-up results with every section filled: a lobed tumor that
// grows in an ellipsoid. The grid's axes must be signed unit vectors of the world.
func sample(g Grid, days int) *Data {
	var half [3]float64
	for a, axis := range g.Axes {
		for w := range half {
			half[w] += math.Abs(axis[w]) * g.Spacing[a] * float64(g.Shape[a]) / 2
		}
	}
	image := func(f func(x, y, z float64) float64) []float32 {
		return paint(g, func(x, y, z float64) float64 { return f(x/half[0], y/half[1], z/half[2]) })
	}
	tumor := func(radius, lobes, width float64) []float32 {
		return image(func(x, y, z float64) float64 {
			r := math.Sqrt((x-0.2)*(x-0.2)+(y-0.25)*(y-0.25)+z*z) * (1 + lobes*math.Sin(9*x+5*z)*math.Cos(7*y))
			return 1 / (1 + math.Exp((r-radius)/width))
		})
	}
	bump := func(far, near float64) []float32 {
		return image(func(x, y, z float64) float64 {
			return far * math.Pow(near/far, math.Exp(-5*((x-0.3)*(x-0.3)+(y-0.2)*(y-0.2)+z*z)))
		})
	}
	size := func(day float64) float64 { return 9 * math.Exp(1.8*day/float64(2*days)) }
	d := &Data{
		Title: "Simulated subject", Subtitle: "Made-up numbers that show the layout", Grid: g, Converged: true,
		Warnings:    []string{"A tenth of the tumor on day 8 lies outside the mask, where the model cannot follow it."},
		Diffusivity: bump(0.05, 0.004), Growth: bump(0.4, 1.3),
		LogDiffusivityStd: bump(0.5, 0.2), LogGrowthStd: bump(0.3, 0.05),
		Events: []Event{{3, Radiotherapy}, {4, Radiotherapy}, {5, Radiotherapy}, {4, Chemotherapy}, {7, Resection}},
		Settings: []byte(`{"scans": [{"day": 0, "file": "/data/a.nii"}, {"day": 2, "file": "/data/b.nii"}],
			"step": 0.25, "prior": {"growth": {"median": 0.4, "log_std": 0.3}}, "forecast": [10, 12]}`),
		Tissues: []Tissue{{"gray", false, 120, Estimate{0.03, &Interval{0.02, 0.045}}, Estimate{Value: 0.4}},
			{Name: "fluid", Barrier: true, Volume: 12}},
		Sensitivities: []Sensitivity{{"Radiosensitivity α", "1/Gy", Estimate{0.031, &Interval{0.024, 0.04}}}},
		Comparison:    []Fit{{"Fields", -141.26, 0.93}, {"Constants", -210.4, math.NaN()}},
		Scenarios:     []Scenario{{Name: "No treatment"}, {Name: "As treated"}, {Name: "Double dose"}},
	}
	for _, r := range image(func(x, y, z float64) float64 { return x*x + y*y + z*z }) {
		d.Domain = append(d.Domain, r < 0.8)
	}
	for i := range days {
		t, radius := float64(2*i), 0.15+0.35*float64(i)/float64(days)
		v := size(t)
		day := Day{Day: t, Role: Role(max(0, i+3-days)),
			Model: tumor(radius, 0.08, 0.04), Probability: tumor(radius, 0.08, 0.015),
			Volume: v, ObservedVolume: v * (1 + 0.05*math.Sin(t)), Dice: 0.95, NoGrowthDice: 0.81,
			Plain: &Interval{v - t/5, v + t/5}, Widened: &Interval{v - t/2, v + t}}
		if day.Role != Forecast {
			day.Scan = tumor(radius, 0.2, 0.02)
		}
		d.Days = append(d.Days, day)
		for k := range d.Scenarios {
			s, v := &d.Scenarios[k], size(t*(1.2-0.2*float64(k)))
			s.Days, s.Volumes = append(s.Days, t), append(s.Volumes, Estimate{v, &Interval{v - t/4, v + t/3}})
		}
	}
	for t := 0.0; t <= float64(2*days-2); t += 0.25 {
		d.Curve = Curve{append(d.Curve.Days, t), append(d.Curve.Volumes, size(t))}
	}
	for k := range 12 {
		d.Iterations = append(d.Iterations, Iteration{130 + 150/float64(1+k*k), 80 * math.Exp(-float64(k*k)/8)})
		d.Eigenvalues = append(d.Eigenvalues, 40/float64((k+1)*(k+1)))
	}
	return d
}

var (
	upright = [3][3]float64{{1, 0, 0}, {0, 1, 0}, {0, 0, 1}}
	grid2D  = Grid{[3]int{64, 80, 1}, [3]float64{0.25, 0.25, 1}, upright}
	grid3D  = Grid{[3]int{40, 48, 18}, [3]float64{4, 4, 8}, upright}
)
