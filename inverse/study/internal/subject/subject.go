// Package subject is the first stage of a study. It reads the files that a study
// names, and gives the scans, the domain, the tissues and the treatment on one
// grid. No later stage reads an image, and this one knows nothing of solvers.
package subject

import (
	"cmp"
	"fmt"
	"slices"

	"github.com/pdefit/pdefit/fem/voxel"
	"github.com/pdefit/pdefit/inverse/study/internal/journal"
	"github.com/pdefit/pdefit/inverse/study/internal/spec"
	"gonum.org/v1/gonum/floats"
)

// Subject is a study with its files read. Later stages do not change it.
type Subject struct {
	// Study has the defaults of reading filled in.
	Study *spec.Study
	// Grid is where tumor is counted: the grid of the first scan, or its slice.
	Grid voxel.Grid
	// Domain is the mesh, and what is known on it.
	Domain    *Domain
	Scans     []Scan
	Tissues   Tissues
	Treatment Schedule
	Scenarios []Schedule
	Warnings  journal.Warnings

	fileGrid voxel.Grid // of the first scan, before it is sliced
}

// defaultThreshold makes a voxel tumor if more than half of it is.
const defaultThreshold = 0.5

// Read reads all files of a study.
func Read(given *spec.Study) (*Subject, error) {
	s := &Subject{Study: withDefaults(given)}
	first, err := readImage(s.Study.Scans[0].File)
	if err != nil {
		return nil, err
	}
	s.fileGrid = first.Grid
	if first, err = s.takeSlice(first); err != nil {
		return nil, fmt.Errorf("%s: %w", s.Study.Scans[0].File, err)
	}
	s.Grid = first.Grid
	if err := s.readDomain(); err != nil {
		return nil, err
	}
	if err := s.readScans(first); err != nil {
		return nil, err
	}
	if err := s.checkStart(); err != nil {
		return nil, err
	}
	s.warnOutside()
	if err := s.readTensors(); err != nil {
		return nil, err
	}
	if s.Treatment, err = s.readSchedule(&s.Study.Treatment, nil); err != nil {
		return nil, err
	}
	return s, s.readScenarios()
}

func withDefaults(given *spec.Study) *spec.Study {
	study := given.Clone()
	study.Format = spec.Format
	study.Capacity = cmp.Or(study.Capacity, 1)
	study.Threshold = cmp.Or(study.Threshold, defaultThreshold)
	study.Parameters = cmp.Or(study.Parameters, spec.Fields)
	if study.Mesh != "" {
		study.Element = cmp.Or(study.Element, spec.P2)
	}
	study.Element = cmp.Or(study.Element, spec.P1Lumped)
	return study
}

// checkStart refuses a first scan from which nothing can grow.
func (s *Subject) checkStart() error {
	first := s.Scans[0]
	if len(first.Everywhere.Voxels) == 0 {
		return fmt.Errorf("the first scan, %s, shows no tumor, so nothing can grow; "+
			"start from a later scan, or check the slice", first.File)
	}
	if len(s.Domain.Voxels) == 0 || floats.Max(s.Domain.Sample(first.Image)) == 0 {
		return fmt.Errorf("the tumor of %s does not overlap the domain, so nothing can grow; "+
			"check the mask or mesh and the slice, or start from a later scan", first.File)
	}
	return nil
}

// WithScenarios returns the subject with other scenarios, and further forecast days.
func (s *Subject) WithScenarios(given *spec.WhatIf) (*Subject, error) {
	other := *s
	other.Study = s.Study.Clone()
	other.Study.Scenarios = given.Scenarios
	other.Study.Forecast = Union(s.Study.Forecast, given.Forecast)
	other.Study.Compare = false
	return &other, other.readScenarios()
}

// FirstScans returns the subject as it was known after n fitted scans.
func (s *Subject) FirstScans(n int) *Subject {
	earlier := *s
	earlier.Scans = s.Fitted()[:n]
	return &earlier
}

// Fitted returns the scans that are not holdouts.
func (s *Subject) Fitted() []Scan {
	return slices.DeleteFunc(slices.Clone(s.Scans), func(scan Scan) bool { return scan.Holdout })
}

// LastFitted returns the latest scan that is not a holdout.
func (s *Subject) LastFitted() Scan {
	fitted := s.Fitted()
	return fitted[len(fitted)-1]
}

// Days returns those of the scans and of the forecasts.
func (s *Subject) Days() []float64 { return Union(DaysOf(s.Scans), s.Study.Forecast) }

// DaysOf returns the day of each scan.
func DaysOf(scans []Scan) []float64 {
	days := make([]float64, len(scans))
	for k, scan := range scans {
		days[k] = scan.Day
	}
	return days
}

// Union returns the days of all lists, increasing and distinct.
func Union(lists ...[]float64) []float64 {
	days := slices.Concat(lists...)
	slices.Sort(days)
	return slices.Compact(days)
}

// Volume returns that of the voxels above the study's threshold.
func (s *Subject) Volume(u Map) float64 {
	return float64(u.Count(s.Study.Threshold)) * s.Grid.VoxelSize()
}

// Image puts a map on the grid of the first scan's file.
func (s *Subject) Image(m Map) *voxel.Image {
	im := &voxel.Image{Grid: s.fileGrid, Data: make([]float64, s.fileGrid.Len())}
	data := im.Data
	if s.Study.Slice != nil {
		data = data[*s.Study.Slice*s.Grid.Len():]
	}
	for k, v := range m.Voxels {
		data[v] = m.Values[k]
	}
	return im
}
