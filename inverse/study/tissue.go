package study

import (
	"fmt"
	"maps"
	"slices"

	"github.com/pdefit/pdefit/fem"
	"github.com/pdefit/pdefit/internal/linalg/csr"
	"github.com/pdefit/pdefit/inverse/study/internal/spec"
	"gonum.org/v1/gonum/floats"
)

// tissues are the groups of cells with a D and a G of their own. Region k of the
// mesh is tissue k. A study without tissue has one, with no name.
type tissues struct {
	names    []string
	volumes  []float64
	barriers []Tissue
	ofVertex []int // the tissue with the most volume around each vertex; nil if there is one
}

const unlabelled = -1

// loadTissues tags the cells, and removes those of the barriers.
func (p *problem) loadTissues(mesh *fem.Mesh) (*fem.Mesh, error) {
	config := p.config.Tissue
	if p.tissues.names = []string{""}; config == nil {
		return mesh, nil
	}
	names, tags, err := p.tagCells(mesh)
	if err != nil {
		return nil, err
	}
	volumes := make([]float64, len(names))
	for c, tag := range tags {
		volumes[tag] += mesh.Volume(c)
	}
	p.tissues = tissues{}
	kept, regionNames := slices.Repeat([]int{unlabelled}, len(names)), map[int]string{}
	for k, name := range names {
		switch {
		case volumes[k] == 0:
			p.warn("The tissue %q does not occur in the domain.", name)
		case slices.Contains(config.Barriers, name):
			p.tissues.barriers = append(p.tissues.barriers, Tissue{Name: name, Barrier: true, Volume: volumes[k]})
		default:
			kept[k] = len(p.tissues.names)
			regionNames[kept[k]] = name
			p.tissues.names, p.tissues.volumes = append(p.tissues.names, name), append(p.tissues.volumes, volumes[k])
		}
	}
	for c, tag := range tags {
		tags[c] = kept[tag]
	}
	if mesh, err = mesh.WithRegions(tags, regionNames); err == nil && p.tissues.barriers != nil {
		mesh, _, err = mesh.Submesh(func(c int) bool { return tags[c] != unlabelled })
	}
	if err != nil {
		return nil, err
	}
	n := len(p.tissues.names)
	shares := make([]float64, mesh.NumVertices()*n)
	for c := range mesh.NumCells() {
		volume := mesh.Volume(c)
		for _, v := range mesh.Cell(c) {
			shares[v*n+mesh.Region(c)] += volume
		}
	}
	for around := range slices.Chunk(shares, n) {
		p.tissues.ofVertex = append(p.tissues.ofVertex, floats.MaxIdx(around))
	}
	return mesh, nil
}

// tagCells returns the names of the tissues, and each cell's index among them.
func (p *problem) tagCells(mesh *fem.Mesh) (names []string, tags []int, err error) {
	config := p.config.Tissue
	source, labels := p.config.Mesh, config.Labels
	labelOf := func(c int) (int, error) { return mesh.Region(c), nil }
	if config.File != "" {
		source = config.File
		if labelOf, err = p.imageLabels(mesh); err != nil {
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
		p.warn("%.0f%% of the domain has none of the listed labels in %s, and was given to the nearest tissue.", 100*float64(missing)/float64(len(tags)), base(source))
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
func (p *problem) imageLabels(mesh *fem.Mesh) (func(cell int) (int, error), error) {
	config := p.config.Tissue
	im, err := p.read(config.File)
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
