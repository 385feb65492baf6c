package meshio

import (
	"errors"
	"fmt"
	"math"
	"math/rand/v2"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/pdefit/pdefit/fem"
	"github.com/pdefit/pdefit/internal/testhelp/filetest"
)

// cube22 is one hexahedron, listed for each of two groups, with a marked face.
const cube22 = `$MeshFormat
2.2 0 8
$EndMeshFormat
$Nodes
8
1 0 0 0
2 2 0 0
3 2 1 0
4 0 1 0
5 0 0 3
6 2 0 3
7 2 1 3
8 0 1 3
$EndNodes
$Elements
3
1 3 2 9 1 2 3 7 6
2 5 2 1 1 1 2 3 4 5 6 7 8
3 5 2 2 1 2 3 4 1 6 7 8 5
$EndElements
`

func TestHexahedron(t *testing.T) {
	m := must(parse(cube22))
	area, normal := m.FacetGeometry(must(m.NamedBoundary("9"))[0])
	got, want := fmt.Sprintf("%v %d %.9g %.9g %.9g", m.Shape(), m.NumCells(), m.Volume(0), area, normal[0]),
		"hexahedron 1 6 3 1"
	if got != want {
		t.Errorf("got %s, want %s", got, want)
	}
}

// runGmsh meshes a geometry and reads the result. Without Gmsh it skips the test,
// unless CI=true.
func runGmsh(t *testing.T, geometry string, flags ...string) (*fem.Mesh, error) {
	t.Helper()
	if _, err := exec.LookPath("gmsh"); err != nil && os.Getenv("CI") != "true" {
		t.Skip("Gmsh is not installed")
	}
	dir := t.TempDir()
	script := filetest.Save(t, dir, "a.geo",
		[]byte("SetFactory(\"OpenCASCADE\");\nMesh.MeshSizeMax = 0.6;\n"+geometry+"\n"))
	path := filepath.Join(dir, "a.msh")
	out, err := exec.Command("gmsh", append([]string{script, "-3", "-o", path}, flags...)...).CombinedOutput()
	if err != nil {
		t.Fatalf("gmsh: %v\n%s", err, out)
	}
	return Read(path)
}

// Each geometry has the volume 2, and a side of measure 1 that faces along x.
const (
	rod = `Point(1) = {0, 0, 0}; Point(2) = {2, 0, 0}; Line(1) = {1, 2};
		Physical Line("all") = {1}; Physical Point("end") = {2};`
	plate = `Rectangle(1) = {0, 0, 0, 2, 1}; Physical Surface("all") = {1}; Physical Line("end") = {2};`
	bar   = `Box(1) = {0, 0, 0, 2, 1, 1}; Physical Volume("all") = {1}; Physical Surface("end") = {2};`
)

func TestReadFromGmsh(t *testing.T) {
	for shape, geometry := range map[fem.Shape]string{
		fem.Interval:      rod,
		fem.Quadrilateral: plate + "Recombine Surface{1}; Mesh.SubdivisionAlgorithm = 1;",
		fem.Hexahedron:    bar + "Mesh.MeshSizeMin = 2; Mesh.MeshSizeMax = 2; Mesh.SubdivisionAlgorithm = 2;",
	} {
		for _, flags := range []string{
			"-format msh41", "-format msh22 -bin -order 2", "-format msh41 -bin -order 3",
			"-format msh22 -order 4 -setnumber Mesh.SecondOrderIncomplete 1",
		} {
			t.Run(fmt.Sprint(shape, flags), func(t *testing.T) {
				if testing.Short() && strings.Contains(flags, "order") {
					t.Skip("one form is enough")
				}
				m, err := runGmsh(t, geometry, strings.Fields(flags)...)
				if err != nil {
					t.Fatal(err)
				}
				volume, flux := 0.0, 0.0
				for c := range m.NumCells() {
					volume += m.Volume(c)
				}
				for _, f := range must(m.NamedBoundary("end")) {
					area, normal := m.FacetGeometry(f)
					flux += area * normal[0]
				}
				checkSampling(t, m)
				got := fmt.Sprintf("%v %.9g %.9g %s %v", m.Shape(), volume, flux, m.RegionName(m.Region(0)), m.Flaws())
				if want := fmt.Sprint(shape, " 2 1 all []"); got != want {
					t.Errorf("got %s, want %s", got, want)
				}
			})
		}
	}
}

// checkSampling evaluates x throughout the mesh, whose cells are far from affine.
func checkSampling(t *testing.T, m *fem.Mesh) {
	t.Helper()
	space, rng := fem.NewSpace(m, fem.P1), rand.New(rand.NewPCG(1, 2))
	u := space.Interpolate(func(x fem.Point) float64 { return x[0] })
	for range 1000 {
		x := fem.Point{2 * rng.Float64(), rng.Float64(), rng.Float64()}
		if got, err := space.Evaluate(u, x); err != nil || math.Abs(got[0]-x[0]) > 1e-12 {
			t.Fatalf("at %v: got %v, %v", x, got, err)
		}
	}
}

func TestMistakesMadeInGmsh(t *testing.T) {
	if testing.Short() {
		t.Skip("it starts Gmsh for each case")
	}
	const two = "Rectangle(1) = {0, 0, 0, 1, 1}; Rectangle(2) = {1, 0, 0, 1, 1};"
	const joined = two + "BooleanFragments{Surface{1, 2}; Delete;}{}"
	const prisms = "Rectangle(1) = {0, 0, 0, 1, 1}; Extrude{0, 0, 1}{Surface{1}; Layers{2}; Recombine;}"
	for name, c := range map[string]struct{ geometry, flags, want string }{
		"parts not joined":    {two, "", "BooleanFragments"},
		"parts joined":        {joined, "", ""},
		"a ball within a box": {"Box(1) = {0, 0, 0, 2, 2, 2}; Sphere(2) = {1, 1, 1, 0.6};", "", "overlap"},
		"mixed cells":         {joined + "Recombine Surface{1};", "", "Mesh.SubdivisionAlgorithm = 1"},
		"mixed cells, mended": {joined + "Recombine Surface{1}; Mesh.SubdivisionAlgorithm = 1;", "", ""},
		"prisms":              {prisms, "", "Mesh.SubdivisionAlgorithm = 2"},
		"prisms, mended":      {prisms + "Mesh.SubdivisionAlgorithm = 2;", "", ""},
		"tags lost":           {plate, "-format msh22 -save_all", "Mesh.SaveAll"},
		"tags kept":           {plate, "-format msh41 -save_all", ""},
		"only a side is saved": {`Rectangle(1) = {0, 0, 0, 1, 1}; Physical Line("side") = {1};`, "",
			"give it a physical group"},
		"only the rim is saved": {`Disk(1) = {0, 0, 0, 1}; Physical Line("rim") = {1};`, "-format msh22",
			"give it a physical group"},
	} {
		t.Run(name, func(t *testing.T) {
			m, err := runGmsh(t, c.geometry, strings.Fields(c.flags)...)
			if err == nil {
				err = errors.Join(m.Flaws()...)
			}
			if (err == nil) != (c.want == "") || err != nil && !strings.Contains(err.Error(), c.want) {
				t.Errorf("got %v, want %q", err, c.want)
			}
		})
	}
}
