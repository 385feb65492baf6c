package voxel

import (
	"cmp"
	"fmt"
	"math"
	"slices"
	"strconv"
	"strings"

	"github.com/pdefit/pdefit/internal/files/nrrd"
)

// The keys in this file are those of "Segmentation labelmap file format" in the
// developer guide of 3D Slicer.

// segment is a part of a segmentation: the voxels of one layer that hold one value.
type segment struct {
	name         string
	layer, value int
	label        int // in the merged map
	voxels       int
}

func isSegmentation(h *nrrd.Header) bool {
	for key := range h.Pairs {
		if strings.HasPrefix(key, "Segmentation_") || strings.HasPrefix(key, "Segment0_") {
			return true
		}
	}
	return false
}

// readSegments lists the segments. Slicer before 4.11 stated neither layer nor
// value: each segment had a layer of its own, with any value but 0. Such a
// segment's value is left 0.
func readSegments(h *nrrd.Header, layers int) ([]segment, error) {
	var segments []segment
	for n := 0; n < math.MaxUint16; n++ {
		key := func(name string) string { return fmt.Sprintf("Segment%d_%s", n, name) }
		name := cmp.Or(h.Pairs[key("Name")], h.Pairs[key("ID")])
		layer, value := h.Pairs[key("Layer")], h.Pairs[key("LabelValue")]
		if name == "" && layer == "" && value == "" {
			break
		}
		s := segment{name: strings.ToValidUTF8(name, "\uFFFD")}
		if layers > 1 {
			s.layer = n
		}
		var err error
		if layer != "" {
			s.layer, err = strconv.Atoi(strings.TrimSpace(layer))
		}
		if err != nil || s.layer < 0 || s.layer >= layers {
			return nil, badInput("the segment %.40q is in none of the file's %d layers; save it again", name, layers)
		}
		if value != "" {
			if s.value, err = strconv.Atoi(strings.TrimSpace(value)); err != nil || s.value == 0 {
				return nil, badInput("the segment %.40q has the label value %.20q; save it again", name, value)
			}
		}
		segments = append(segments, s)
	}
	return segments, nil
}

// assignLabels follows the rule that [Image.Labels] states, and returns that map.
func assignLabels(segments []segment) map[int]string {
	labels := map[int]string{}
	taken := func(label int) bool {
		_, found := labels[label]
		return found
	}
	for n, s := range segments {
		if s.value != 0 && !taken(s.value) {
			segments[n].label, labels[s.value] = s.value, s.name
		}
	}
	free := 1
	for n, s := range segments {
		if s.label != 0 {
			continue
		}
		free = max(free, n+1)
		for taken(free) {
			free++
		}
		segments[n].label, labels[free] = free, s.name
	}
	return labels
}

// mergeSegments turns the layers of a segmentation, which are the frames of c, into one label map.
func (c *contents) mergeSegments(h *nrrd.Header) error {
	stored := cmp.Or(h.Pairs["Segmentation_SourceRepresentation"], h.Pairs["Segmentation_MasterRepresentation"])
	if strings.HasPrefix(stored, "Fractional") {
		return badInput("the segmentation holds fractions of voxels; in 3D Slicer, make \"Binary labelmap\" " +
			"its source representation, and save it again")
	}
	segments, err := readSegments(h, c.frames)
	if err != nil {
		return err
	}
	c.labels = assignLabels(segments)
	if c.frames == 1 {
		return nil
	}
	if err := c.eachSegmentVoxel(segments, func(n, _ int) { segments[n].voxels++ }); err != nil {
		return err
	}
	// Among segments of one size, the later wins, as it does on Slicer's screen.
	slices.Reverse(segments)
	slices.SortStableFunc(segments, func(a, b segment) int { return a.voxels - b.voxels })
	owners := make([]uint16, c.grid.Len()) // 1 + the first segment that has the voxel, or 0
	err = c.eachSegmentVoxel(segments, func(n, voxel int) {
		if owners[voxel] == 0 || n+1 < int(owners[voxel]) {
			owners[voxel] = uint16(n + 1)
		}
	})
	c.frames = 1
	c.values = func(visit func(first int, values []float64)) error {
		label := make([]float64, 1)
		for voxel, owner := range owners {
			if owner != 0 {
				label[0] = float64(segments[owner-1].label)
				visit(voxel, label)
			}
		}
		return nil
	}
	return err
}

// eachSegmentVoxel visits the voxels of all layers, each with the index of its segment.
func (c *contents) eachSegmentVoxel(segments []segment, visit func(n, voxel int)) error {
	type place struct {
		layer int
		value float64
	}
	indices := map[place]int{}
	for n, s := range segments {
		indices[place{s.layer, float64(s.value)}] = n
	}
	var stray error
	voxels := c.grid.Len()
	err := c.values.eachNonzero(func(index int, x float64) {
		layer := index / voxels
		n, found := indices[place{layer, x}]
		if !found {
			n, found = indices[place{layer, 0}]
		}
		if found {
			visit(n, index%voxels)
		} else if stray == nil {
			stray = badInput("layer %d holds the value %g, which is no segment's; save the segmentation again", layer,
				x)
		}
	})
	return cmp.Or(err, stray)
}
