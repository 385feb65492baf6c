package calibration

import (
	"math"
	"slices"

	"github.com/pdefit/pdefit/fem"
	"github.com/pdefit/pdefit/internal/linalg/csr"
	"github.com/pdefit/pdefit/inverse/study/internal/subject"
	"github.com/pdefit/pdefit/model"
)

// misfit returns that of the fitted scans after the first.
func (p *Problem) misfit(region *Region) (model.Misfit, error) {
	// With the mass matrix, this noise counts each voxel of a scan as one measurement.
	noise := p.Design.NoiseStd * math.Sqrt(p.Subject.Grid.VoxelSize())
	scans := p.Subject.Fitted()
	if p.Design.Ranges {
		return newRangeMisfit(p.Subject, region, noise), nil
	}
	var observations []model.Observation
	for k := 1; k < len(scans); k++ {
		precision := operator{shownMass(region, &scans[k])}
		observations = append(observations, model.Observation{Time: scans[k].Day, Data: region.Scan(k), Noise: noise,
			Precision: precision})
	}
	return model.NewMisfit(observations...)
}

// shownMass returns the mass matrix, scaled on both sides by the root of the share of
// each node that a scan shows.
func shownMass(region *Region, scan *subject.Scan) *csr.Matrix {
	mass := region.Mass()
	if !scan.HidesAny() {
		return mass
	}
	shown := region.Share(func(x fem.Point) bool { return !scan.Hides(x) })
	mass = mass.With(slices.Clone(mass.Val))
	for i := range mass.Rows() {
		columns, values := mass.Row(i)
		for k, j := range columns {
			values[k] *= math.Sqrt(shown[i] * shown[j])
		}
	}
	return mass
}

// rangeMisfit is half the weighted square of the distance from u to a range, summed
// over the nodes and the scans. The first state, which is the start, has no ranges.
type rangeMisfit []ranges

type ranges struct{ lo, hi, weight []float64 }

func newRangeMisfit(s *subject.Subject, region *Region, noise float64) rangeMisfit {
	scans := s.Fitted()
	misfit := make(rangeMisfit, len(scans))
	for k := 1; k < len(scans); k++ {
		r := &misfit[k]
		r.lo = region.Convert(scans[k].Image, func(u float64) float64 { return s.Range(u)[0] })
		r.hi = region.Convert(scans[k].Image, func(u float64) float64 { return s.Range(u)[1] })
		r.weight = shownMass(region, &scans[k]).Diagonal()
		for i := range r.weight {
			r.weight[i] /= noise * noise
		}
	}
	return misfit
}

// excess returns by how much u lies above the range of node i, or below it if negative.
func (r *ranges) excess(i int, u float64) float64 { return max(u-r.hi[i], 0) + min(u-r.lo[i], 0) }

func (f rangeMisfit) Cost(u model.Series) (float64, error) {
	cost := 0.0
	for k, r := range f {
		for i, w := range r.weight {
			excess := r.excess(i, u.Values[k][i])
			cost += w * excess * excess / 2
		}
	}
	return cost, nil
}

func (f rangeMisfit) Gradient(dst [][]float64, u model.Series) error {
	for k, r := range f {
		clear(dst[k])
		for i, w := range r.weight {
			dst[k][i] = w * r.excess(i, u.Values[k][i])
		}
	}
	return nil
}

func (f rangeMisfit) Hessian(dst [][]float64, u model.Series, du [][]float64) error {
	for k, r := range f {
		clear(dst[k])
		for i, w := range r.weight {
			if r.excess(i, u.Values[k][i]) != 0 {
				dst[k][i] = w * du[k][i]
			}
		}
	}
	return nil
}
