package subject

import (
	"cmp"
	"fmt"
	"math"
	"path/filepath"

	"github.com/pdefit/pdefit/fem"
	"github.com/pdefit/pdefit/fem/voxel"
	"github.com/pdefit/pdefit/inverse/study/internal/spec"
	"gonum.org/v1/gonum/spatial/r3"
)

// tensorFrames gives the frame of each entry of the tensor.
var tensorFrames = map[string][3][3]int{
	spec.OrderFSL:    {{0, 1, 2}, {1, 3, 4}, {2, 4, 5}},
	spec.OrderLower:  {{0, 1, 3}, {1, 2, 4}, {3, 4, 5}},
	spec.OrderMRtrix: {{0, 3, 4}, {3, 1, 5}, {4, 5, 2}},
}

// symmetricMatrix is the NIfTI intent of a lower triangle.
const symmetricMatrix = 1005

func tensorAt(im *voxel.Image, order string, v int) (t fem.Tensor) {
	for a, row := range tensorFrames[order] {
		for b, frame := range row {
			t[a][b] = im.Data[v+frame*im.Grid.Len()]
		}
	}
	return t
}

// readTensors gives each cell the tensor of its voxel, in world axes and divided
// by its mean eigenvalue: it sets the direction of diffusion, and D its speed.
func (s *Subject) readTensors() error {
	path := s.Study.Tensor
	if path == "" {
		return nil
	}
	im, err := voxel.Read(path)
	if err != nil {
		return err
	}
	if im.Frames != 6 {
		return fmt.Errorf("%s has %d frames, and a diffusion tensor needs 6; give the tensor itself, not the diffusion-weighted images", path, max(im.Frames, 1))
	}
	mesh := s.Domain.Space.Mesh()
	var voxels []int // by cell; −1 if the image does not reach it
	covered := 0
	for c := range mesh.NumCells() {
		if x := mesh.Center(c); im.Grid.Contains(x) {
			voxels, covered = append(voxels, im.Grid.Nearest(x)), covered+1
		} else {
			voxels = append(voxels, -1)
		}
	}
	if err := s.checkOverlap(path, im.Grid, covered, covered); err != nil {
		return err
	}
	if im.Intent == symmetricMatrix {
		s.Study.TensorOrder = cmp.Or(s.Study.TensorOrder, spec.OrderLower)
	} else if s.Study.TensorOrder == "" {
		if s.Study.TensorOrder = evidentOrder(im, voxels); s.Study.TensorOrder == "" {
			return fmt.Errorf("the order of the frames in %s is not evident; set \"tensor_order\" to fsl, lower or mrtrix", path)
		}
	}
	axes, isotropic := tensorAxes(im.Grid, s.Study.TensorOrder), 0
	s.Domain.Tensors = make([]fem.Tensor, len(voxels))
	for c, v := range voxels {
		if v >= 0 {
			s.Domain.Tensors[c] = normalized(tensorAt(im, s.Study.TensorOrder, v), axes)
		}
		if !s.Domain.Tensors[c].PositiveDefinite(3) {
			s.Domain.Tensors[c] = fem.Tensor{{1, 0, 0}, {0, 1, 0}, {0, 0, 1}}
			isotropic++
		}
	}
	if isotropic == len(voxels) {
		return fmt.Errorf("no tensor of %s in the domain is positive definite in the order %q; check \"tensor_order\"", path, s.Study.TensorOrder)
	} else if isotropic > len(voxels)/20 {
		s.Warnings.Add("In %.0f%% of the domain %s has no positive definite tensor, so diffusion is isotropic there.", 100*float64(isotropic)/float64(len(voxels)), filepath.Base(path))
	}
	return nil
}

// evidentOrder returns the order in which far more tensors are positive definite
// than in either other, if there is one.
func evidentOrder(im *voxel.Image, voxels []int) string {
	valid, total := map[string]int{}, 0
	for order := range tensorFrames {
		for k := 0; k < len(voxels); k += 1 + len(voxels)/10000 {
			if voxels[k] >= 0 && tensorAt(im, order, voxels[k]).PositiveDefinite(3) {
				valid[order]++
				total++
			}
		}
	}
	for order, count := range valid {
		if 3*count > 2*total {
			return order
		}
	}
	return ""
}

// tensorAxes returns the world directions of the axes that a format uses: those
// of the world for MRtrix, and else those of the voxels, which FSL makes
// left-handed by turning the first round.
func tensorAxes(grid voxel.Grid, order string) [3]r3.Vec {
	axes := [3]r3.Vec{{X: 1}, {Y: 1}, {Z: 1}}
	for a := 0; a < 3 && order != spec.OrderMRtrix; a++ {
		axes[a] = r3.Unit(r3.Vec{X: grid.Affine[0][a], Y: grid.Affine[1][a], Z: grid.Affine[2][a]})
	}
	if order == spec.OrderFSL && r3.Dot(r3.Cross(axes[0], axes[1]), axes[2]) > 0 {
		axes[0] = r3.Scale(-1, axes[0])
	}
	return axes
}

func normalized(t fem.Tensor, axes [3]r3.Vec) (world fem.Tensor) {
	mean := math.Abs(t[0][0]+t[1][1]+t[2][2]) / 3
	for a, u := range axes {
		for b, v := range axes {
			for i, ui := range [3]float64{u.X, u.Y, u.Z} {
				for j, vj := range [3]float64{v.X, v.Y, v.Z} {
					world[i][j] += t[a][b] / mean * ui * vj
				}
			}
		}
	}
	return world
}
