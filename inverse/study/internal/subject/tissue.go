package subject

import (
	"fmt"
	"maps"
	"path/filepath"
	"slices"

	"github.com/pdefit/pdefit/fem"
	"github.com/pdefit/pdefit/internal/linalg/csr"
	"github.com/pdefit/pdefit/inverse/study/internal/spec"
)

// Tissues are the parts of the domain with a D and a G of their own. A study
// without tissue has one, with no name and no volume.
type Tissues struct {
	Names    []string
	Volumes  []float64
	Barriers []Barrier
}

// Barrier is a tissue that the tumor cannot enter.
type Barrier struct {
	Name   string
	Volume float64
}

const unlabelled = -1

// readTissues tags the cells, and removes those of the barriers.
func (s *Subject) readTissues(mesh *fem.Mesh) (*fem.Mesh, error) {
	config := s.Study.Tissue
	if s.Tissues.Names = []string{""}; config == nil {
		return mesh, nil
	}
	names, tags, err := s.tagCells(mesh)
	if err != nil {
		return nil, err
	}
	volumes := make([]float64, len(names))
	for c, tag := range tags {
		volumes[tag] += mesh.Volume(c)
	}
	s.Tissues = Tissues{}
	kept, regionNames := slices.Repeat([]int{unlabelled}, len(names)), map[int]string{}
	for k, name := range names {
		switch {
		case volumes[k] == 0:
			s.Warnings.Add("The tissue %q does not occur in the domain.", name)
		case slices.Contains(config.Barriers, name):
			s.Tissues.Barriers = append(s.Tissues.Barriers, Barrier{name, volumes[k]})
		default:
			kept[k] = len(s.Tissues.Names)
			regionNames[kept[k]] = name
			s.Tissues.Names, s.Tissues.Volumes = append(s.Tissues.Names, name), append(s.Tissues.Volumes, volumes[k])
		}
	}
	for c, tag := range tags {
		tags[c] = kept[tag]
	}
	if mesh, err = mesh.WithRegions(tags, regionNames); err == nil && s.Tissues.Barriers != nil {
		mesh, _, err = mesh.Submesh(func(c int) bool { return tags[c] != unlabelled })
	}
	if err != nil {
		return nil, err
	}
	return mesh, nil
}

// tagCells returns the names of the tissues, and each cell's index among them.
func (s *Subject) tagCells(mesh *fem.Mesh) (names []string, tags []int, err error) {
	config := s.Study.Tissue
	source, labels := s.Study.Mesh, config.Labels
	labelOf := func(c int) (int, error) { return mesh.Region(c), nil }
	if config.File != "" {
		source = config.File
		if labelOf, err = s.imageLabels(mesh); err != nil {
			return nil, nil, err
		}
	} else if labels == nil {
		labels = map[int]string{}
		for _, tag := range mesh.Regions() {
			labels[tag] = mesh.RegionName(tag)
		}
	}
	names = slices.Compact(slices.Sorted(maps.Values(labels)))
	if len(names) > spec.MaxTissues {
		return nil, nil, fmt.Errorf("%s has %d groups, and the limit is %d tissues; merge them with \"labels\"", source, len(names), spec.MaxTissues)
	}
	for _, name := range slices.Concat(config.Barriers, slices.Collect(maps.Keys(config.Priors))) {
		if !slices.Contains(names, name) {
			return nil, nil, fmt.Errorf("%s has no tissue named %q; it has %q", source, name, names)
		}
	}
	tags = make([]int, mesh.NumCells())
	missing := 0
	for c := range tags {
		k, err := labelOf(c)
		if err != nil {
			return nil, nil, err
		}
		if name, ok := labels[k]; ok {
			tags[c] = slices.Index(names, name)
		} else {
			tags[c] = unlabelled
			missing++
		}
	}
	if missing == len(tags) {
		return nil, nil, fmt.Errorf("none of the listed labels of %s overlap the domain; check \"labels\", and that the image is registered to the scans", source)
	}
	if missing > len(tags)/20 {
		s.Warnings.Add("%.0f%% of the domain has none of the listed labels in %s, and was given to the nearest tissue.", 100*float64(missing)/float64(len(tags)), filepath.Base(source))
	}
	open := func(tag int) bool { return tag != unlabelled && !slices.Contains(config.Barriers, names[tag]) }
	if !slices.ContainsFunc(tags, open) {
		return nil, nil, fmt.Errorf("every listed tissue of %s in the domain is a barrier; add the others to \"labels\", or take one out of \"barriers\"", source)
	}
	spreadTags(mesh, tags, open)
	return names, tags, nil
}

// imageLabels reads the label image, and returns the label of a cell: that of its
// centre, unless a corner lies in a barrier. Otherwise the two sides of a barrier
// one voxel thick would share the vertices inside it.
func (s *Subject) imageLabels(mesh *fem.Mesh) (func(cell int) (int, error), error) {
	config := s.Study.Tissue
	im, err := s.read(config.File)
	if err != nil {
		return nil, err
	}
	at := func(x fem.Point) (int, error) {
		if !im.Grid.Contains(x) {
			return 0, nil
		}
		return label(config.File, im.Data[im.Grid.Nearest(x)])
	}
	barriers := map[int]int{} // labels by vertex
	for v := 0; v < mesh.NumVertices() && config.Barriers != nil; v++ {
		k, err := at(mesh.Vertex(v))
		if err != nil {
			return nil, err
		} else if slices.Contains(config.Barriers, config.Labels[k]) {
			barriers[v] = k
		}
	}
	return func(c int) (int, error) {
		for _, v := range mesh.Cell(c) {
			if k, ok := barriers[v]; ok {
				return k, nil
			}
		}
		return at(mesh.Center(c))
	}, nil
}

// spreadTags gives each unlabelled cell the open tag that reaches it first. An
// island that none reaches takes that of the first open cell.
func spreadTags(mesh *fem.Mesh, tags []int, open func(tag int) bool) {
	if !slices.Contains(tags, unlabelled) {
		return
	}
	around := csr.Incidence(mesh.NumCells(), mesh.NumVertices(), mesh.Cell).Transpose()
	var queue []int
	for c, tag := range tags {
		if open(tag) {
			queue = append(queue, c)
		}
	}
	visited := make([]bool, mesh.NumVertices())
	for head := 0; head < len(queue); head++ {
		for _, v := range mesh.Cell(queue[head]) {
			if visited[v] {
				continue
			}
			visited[v] = true
			cells, _ := around.Row(v)
			for _, c := range cells {
				if tags[c] == unlabelled {
					tags[c], queue = tags[queue[head]], append(queue, int(c))
				}
			}
		}
	}
	for c, tag := range tags {
		if tag == unlabelled {
			tags[c] = tags[queue[0]]
		}
	}
}
