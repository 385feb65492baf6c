// Package subject is the first stage of a study. It reads the files that a study
// names, and gives the scans, the domain, the tissues and the treatment on one
// grid. No later stage reads an image, and this one knows nothing of solvers.
package subject

import (
	"cmp"
	"fmt"
	"slices"

	"github.com/pdefit/pdefit/fem"
	"github.com/pdefit/pdefit/fem/voxel"
	"github.com/pdefit/pdefit/inverse/study/internal/journal"
	"github.com/pdefit/pdefit/inverse/study/internal/spec"
	"gonum.org/v1/gonum/floats"
)

// Subject is a study with its files read. Later stages do not change it.
type Subject struct {
	// Study has the defaults of reading filled in, and the method.
	Study *spec.Study
	// Grid is where tumor is counted: the grid of the first scan or of its slice,
	// continued as far as the domain reaches.
	Grid  voxel.Grid
	Scans []Scan
	// Outlines begins with that of the study's threshold.
	Outlines  []Outline
	Tissues   Tissues
	Treatment Schedule
	Scenarios []Schedule
	// Anatomy is nil if the study names none.
	Anatomy  *Image
	Warnings journal.Warnings

	ownOutlines []Outline // with the default threshold
	format1     bool
	fileGrid    voxel.Grid // of the first scan, before it is sliced
	firstBox    Box        // the part of Grid that the first scan covers
	anchor      [3]int     // the voxel at the centre of the first scan's tumor

	size     int         // the number of voxels in the domain
	tissueOf []int8      // for each voxel, or outside
	open     bool        // nothing but the size of Grid bounds the domain
	probes   []fem.Point // spread over the domain
	labels   *Image      // of the tissues, or nil
	tensors  *tensorImage
	whole    *Domain // the mesh of every solve, or nil if there are regions
}

const (
	// defaultThreshold makes a voxel tumor if more than half of it is.
	defaultThreshold = 0.5
	// notableShare of the domain gets a warning if an image says nothing of it.
	notableShare = 0.05
)

// Read reads all files of a study.
func Read(study *spec.Study) (*Subject, error) {
	s := &Subject{Study: withDefaults(study)}
	return s, s.readAll()
}

// ReadFormat1 reads a study as fits of format 1 did, so that their parameters suit it:
// by the classic method, with every nonzero voxel in a mask, with nothing beyond the first
// scan's grid, and with 0 beyond every scan. It warns where that is a mistake.
func ReadFormat1(study *spec.Study) (*Subject, error) {
	s := &Subject{Study: withDefaults(study), format1: true}
	s.Study.Method = spec.Classic
	return s, s.readAll()
}

func (s *Subject) readAll() (err error) {
	s.Outlines = findOutlines(s.Study.Segmentation, s.Study.Threshold)
	s.ownOutlines = findOutlines(s.Study.Segmentation, defaultThreshold)
	files := make([]*scanFile, len(s.Study.Scans))
	for k, listed := range s.Study.Scans {
		if files[k], err = s.readScanFile(listed); err != nil {
			return err
		}
	}
	s.Grid = files[0].u.Grid
	s.firstBox = BoxOf(s.Grid)
	if err := s.readExtent(files); err != nil {
		return err
	}
	s.size = s.countDomain()
	if err := s.placeScans(files); err != nil {
		return err
	}
	if err := s.findAnchor(); err != nil {
		return err
	}
	if err := s.cutCavityFromWhole(); err != nil {
		return err
	}
	if err := s.readTensors(); err != nil {
		return err
	}
	if s.Treatment, err = s.readSchedule(&s.Study.Treatment, nil); err != nil {
		return err
	}
	if err := s.readAnatomy(); err != nil {
		return err
	}
	return s.readScenarios()
}

// Format1 reports whether the subject was read by [ReadFormat1].
func (s *Subject) Format1() bool { return s.format1 }

func (s *Subject) readAnatomy() error {
	path := s.Study.Anatomy
	if path == "" {
		return nil
	}
	file, err := s.read(path)
	if err != nil {
		return err
	}
	convert(file, func(_ int, x float64) float64 { return x })
	s.Anatomy = newImage(file)
	_, err = s.coverage(path, file.Grid)
	return err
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

// findAnchor finds the centre of the first scan's tumor, and refuses a scan from which
// nothing can grow.
func (s *Subject) findAnchor() error {
	first := s.Scans[0]
	if len(first.Everywhere.Voxels) == 0 {
		return fmt.Errorf("the first scan, %s, shows no tumor, so nothing can grow; "+
			"start from a later scan, or check the slice", first.File)
	}
	if len(first.Tumor.Above(roundOff).Voxels) == 0 {
		return fmt.Errorf("the tumor of %s does not overlap the domain, so nothing can grow; "+
			"check the mask or mesh, its units (mm) and the slice, or start from a later scan", first.File)
	}
	var centre fem.Point
	amount := floats.Sum(first.Tumor.Values)
	for k, v := range first.Tumor.Voxels {
		x := s.Grid.Center(v)
		floats.AddScaled(centre[:], first.Tumor.Values[k]/amount, x[:])
	}
	s.anchor = Index(s.Grid, s.Grid.Nearest(centre))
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

// WithParameters returns the subject of the same study with fields, or with constants.
func (s *Subject) WithParameters(kind string) *Subject {
	other := *s
	other.Study = s.Study.Clone()
	other.Study.Parameters = kind
	return &other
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
func (s *Subject) Volume(u Map) float64 { return s.VolumeAbove(u, s.Study.Threshold) }

// VolumeAbove returns that of the voxels above a level.
func (s *Subject) VolumeAbove(u Map, level float64) float64 {
	return float64(u.Count(level)) * s.Grid.VoxelSize()
}
