package report

import (
	"cmp"
	"math"
	"slices"
)

const (
	// maxLesions is the most lesions that get planes of their own.
	maxLesions = 3
	// fewestVoxels is the size of the smallest lesion but the first. Less is a
	// speck left by the segmentation.
	fewestVoxels = 8
	// satelliteShare is the weight, relative to a lesion's, below which another in
	// the same view is taken as part of it.
	satelliteShare = 0.1
	// zoomMargin is the room on each side of a lesion, as a share of its length.
	zoomMargin = 0.15
	// narrowestView is the least side of a view, in the finest voxels. Closer than
	// that, the surroundings are lost.
	narrowestView = 32
)

// view is a part of the grid, and the voxel in which the planes through it cross.
type view struct {
	box
	centre [3]int
}

// lesion is a set of voxels that touch one another.
type lesion struct {
	box
	first  [3]int // one of its voxels
	number int32
	voxels int
	weight float64
}

// views returns a view of each lesion, the weightiest first, and the number of
// lesions that are left without. A 2D grid, or one with no tumor, has one view of
// the whole domain.
func (d *Data) views(f *frame, days []Day) (views []view, unseen int) {
	if d.Grid.flat() {
		return []view{d.domainView(f)}, 0
	}
	weight, reached := d.tumorWeight(days)
	lesions, numbers := f.components(func(voxel int) bool { return weight[voxel] > 0 })
	if len(lesions) == 0 {
		return []view{d.domainView(f)}, 0
	}
	f.visit(f.whole(), func(_ [3]int, voxel int) {
		if n := numbers[voxel]; n > 0 {
			lesions[n-1].weight += float64(weight[voxel])
		}
	})
	slices.SortStableFunc(lesions, func(a, b lesion) int { return cmp.Compare(b.weight, a.weight) })

	// The scans tell lesions apart, even if a forecast joins them. The view of the
	// weightiest of those that are joined holds all that the forecast reaches.
	spreads, spreadOf := f.components(func(voxel int) bool { return reached[voxel] })
	var shown []lesion
	for _, l := range lesions {
		isPartOf := func(main lesion) bool {
			return l.weight < satelliteShare*main.weight && main.contains(l.first)
		}
		if len(shown) > 0 && l.voxels < fewestVoxels || slices.ContainsFunc(shown, isPartOf) {
			continue
		}
		if len(shown) == maxLesions {
			unseen++
			continue
		}
		centre := f.weightedMedian(l.box, func(voxel int) float32 {
			if numbers[voxel] != l.number {
				return 0
			}
			return weight[voxel]
		})
		if spread := &spreads[spreadOf[f.voxel(l.first)]-1]; !spread.empty() {
			l.box, spread.box = spread.box, box{}
		}
		l.box = f.cubeAround(l.box)
		shown, views = append(shown, l), append(views, view{l.box, centre})
	}
	return views, unseen
}

func (d *Data) domainView(f *frame) view {
	const margin = 25 // the domain's length over the room around it
	var b box
	f.visit(f.whole(), func(at [3]int, voxel int) {
		if d.inside(voxel) {
			b.include(at)
		}
	})
	if b.empty() {
		b = f.whole()
	}
	var v view
	for w, axis := range f {
		room := 1 + (b.hi[w]-b.lo[w])/margin
		v.lo[w], v.hi[w] = max(b.lo[w]-room, 0), min(b.hi[w]+room, axis.size)
		v.centre[w] = (v.lo[w] + v.hi[w]) / 2
	}
	return v
}

// tumorWeight spreads an equal weight over each outline of each scan, so that a
// small core and the early days are not missed. If no scan shows tumor, the model
// stands in. Reached marks the voxels within any outline, of scan or model.
func (d *Data) tumorWeight(days []Day) (weight []float32, reached []bool) {
	n := d.Grid.Shape[0] * d.Grid.Shape[1] * d.Grid.Shape[2]
	weight, reached = make([]float32, n), make([]bool, n)
	var tumor []int
	mark := func(image []float32, weigh bool) (found bool) {
		for _, o := range d.outlines() {
			tumor = tumor[:0]
			for voxel, u := range image {
				if u > float32(o.Level) {
					tumor, reached[voxel] = append(tumor, voxel), true
				}
			}
			if weigh {
				for _, voxel := range tumor {
					weight[voxel] += 1 / float32(len(tumor))
				}
			}
			found = found || len(tumor) > 0
		}
		return found
	}
	scanned := false
	for _, day := range days {
		scanned = mark(day.Scan, true) || scanned
	}
	for _, day := range days {
		mark(day.Model, !scanned)
	}
	return weight, reached
}

// components finds the sets of chosen voxels that share faces, by flood fill. It
// returns them with the number of each voxel's set, from 1, or 0 if it has none.
func (f *frame) components(chosen func(voxel int) bool) (sets []lesion, numbers []int32) {
	whole := f.whole()
	numbers = make([]int32, whole.hi[0]*whole.hi[1]*whole.hi[2])
	var queue [][3]int
	f.visit(whole, func(first [3]int, voxel int) {
		if numbers[voxel] != 0 || !chosen(voxel) {
			return
		}
		set := lesion{first: first, number: int32(len(sets) + 1)}
		numbers[voxel] = set.number
		for queue = append(queue[:0], first); len(queue) > 0; queue = queue[1:] {
			set.include(queue[0])
			set.voxels++
			for side := range 6 {
				next := queue[0]
				next[side/2] += 2*(side%2) - 1
				if voxel := f.voxel(next); whole.contains(next) && numbers[voxel] == 0 && chosen(voxel) {
					numbers[voxel] = set.number
					queue = append(queue, next)
				}
			}
		}
		sets = append(sets, set)
	})
	return sets, numbers
}

// cubeAround returns a cube, in mm, that holds a box and a margin. It is shifted
// to lie within the grid, and cut only where the grid is smaller.
func (f *frame) cubeAround(b box) (cube box) {
	finest := min(f[0].spacing, f[1].spacing, f[2].spacing)
	side := max((1+2*zoomMargin)*f.longestSide(b), narrowestView*finest)
	for w, axis := range f {
		n := max(int(math.Round(side/axis.spacing)), b.hi[w]-b.lo[w]+2)
		n = min(n, axis.size)
		cube.lo[w] = min(max((b.lo[w]+b.hi[w]-n)/2, 0), axis.size-n)
		cube.hi[w] = cube.lo[w] + n
	}
	return cube
}

// weightedMedian returns a voxel of positive weight: along each axis in turn, the
// median of the weight that is left. Unlike a centroid, it never falls in a hollow.
func (f *frame) weightedMedian(b box, weight func(voxel int) float32) [3]int {
	const half = 0.5 - 1e-9 // so that rounding cannot carry a tie into an empty gap
	for w := 2; w >= 0; w-- {
		sums, total := make([]float64, f[w].size), 0.0
		f.visit(b, func(at [3]int, voxel int) {
			sums[at[w]] += float64(weight(voxel))
			total += float64(weight(voxel))
		})
		median := b.lo[w]
		for below := sums[median]; below < half*total; below += sums[median] {
			median++
		}
		b.lo[w], b.hi[w] = median, median+1
	}
	return b.lo
}
