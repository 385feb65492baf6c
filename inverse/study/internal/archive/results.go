package archive

import (
	"strconv"

	"github.com/pdefit/pdefit/fem/meshio"
	"github.com/pdefit/pdefit/fem/voxel"
	"github.com/pdefit/pdefit/inverse/study/internal/forecast"
	"github.com/pdefit/pdefit/inverse/study/internal/subject"
)

// Maps returns the images of a forecast, and its series for ParaView.
func Maps(s *subject.Subject, r *forecast.Result) []File {
	files := []File{{"tumor.pvd", func(path string) error { return writeSeries(path, s, r) }}}
	image := func(name string, m subject.Map) {
		files = append(files, File{name + ".nii.gz", func(path string) error { return voxel.Write(path, s.Image(m)) }})
	}
	for _, field := range r.Fields {
		image(field.Key, field.Map)
		if field.Std != nil {
			image("log_"+field.Key+"_std", *field.Std)
		}
	}
	for k, day := range r.Days {
		suffix := "_day" + strconv.FormatFloat(day, 'f', -1, 64)
		image("tumor"+suffix, r.Own().Tumor[k])
		if r.Probability != nil {
			image("probability"+suffix, r.Probability[k])
		}
	}
	return files
}

func writeSeries(path string, s *subject.Subject, r *forecast.Result) error {
	series, err := meshio.NewSeries(path, s.Domain.Space)
	if err != nil {
		return err
	}
	for k, day := range r.Days {
		fields := []meshio.Field{{Name: "tumor", Values: r.Own().Nodal[k]}}
		for _, field := range r.Fields {
			fields = append(fields, meshio.Field{Name: field.Key, Values: field.Vertices})
		}
		if err := series.Add(day, fields...); err != nil {
			return err
		}
	}
	return nil
}
