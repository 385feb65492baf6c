"""Checks the package against meshio.

"write DIR" saves a cube of six tetrahedra in many forms. "check DIR" reads the
series that Go has written, whose fields are known functions of position.
"""

import itertools
import sys
from pathlib import Path
from xml.etree import ElementTree

import meshio
import numpy as np

command, folder = sys.argv[1], Path(sys.argv[2])


def write():
    points = np.array([(9, 9, 9), *itertools.product((0, 1), repeat=3)], float)
    cells = np.array([np.cumsum((1, *path)) for path in itertools.permutations((1, 2, 4))])
    mesh = meshio.Mesh(points, [("tetra", cells)])
    mesh.write(folder / "cube.xml", "dolfin-xml")
    for form, binary in itertools.product(("gmsh22", "gmsh"), (False, True)):
        mesh.write(folder / f"{form}-{binary}.msh", form, binary=binary)


# For each shape: the corners next to corner 0, the reference cell's volume, and the
# corners whose mean each further node is, in VTK's order.
SHAPES = {
    "line": ((1,), 1, "01"),
    "triangle": ((1, 2), 1 / 2, "01 12 20"),
    "tetra": ((1, 2, 3), 1 / 6, "01 12 20 03 13 23"),
    "quad": ((1, 3), 1, "01 12 23 30 0123"),
    "hexahedron": ((1, 3, 4), 1, "01 12 23 30 45 56 67 74 04 15 26 37 0374 1265 0154 2376 0123 4567 01234567"),
}


def check(path, time):
    mesh = meshio.read(path)
    (block,) = mesh.cells
    x, nodes = mesh.points, mesh.points[block.data]
    assert path.name.startswith(block.type + "&"), block.type
    spokes, reference, middles = SHAPES[block.type.rstrip("0123456789")]
    volumes = np.linalg.det((nodes[:, spokes] - nodes[:, :1])[..., : len(spokes)]) * reference
    assert volumes.min() > 0
    same = lambda a, b: np.testing.assert_allclose(a, b, atol=1e-12)
    same(volumes.sum(), 1)
    if block.type[-1].isdigit():
        for k, corners in enumerate(middles.split(), -len(middles.split())):
            same(nodes[:, k], nodes[:, list(map(int, corners))].mean(axis=1))
    if block.type == "quad":  # written for a space of degree 0
        same(mesh.cell_data['<u> & "µ"'][0], time * nodes.mean(axis=1)[:, :2].prod(axis=1))
    else:
        same(mesh.point_data['<u> & "µ"'], time * x[:, 0] * x[:, 1])
    same(mesh.point_data["vector"], np.outer(x @ (1, 2, 3), (1, 0, 0)))
    same(mesh.cell_data["by region"][0], np.arange(len(nodes)) % 3 * 10 + 10)
    same(mesh.point_data["linear"], x @ (1, 2, 3))
    same(mesh.cell_data["number"][0], np.arange(len(nodes)))
    same(mesh.cell_data["region"][0], np.arange(len(nodes)) % 3 - 1)


if command == "write":
    write()
else:
    series = list(folder.glob("*.pvd"))
    assert len(series) == 10
    for path in series:
        entries = ElementTree.parse(path).findall("Collection/DataSet")
        assert [e.get("timestep") for e in entries] == ["0.5", "2"]
        for entry in entries:
            check(folder / entry.get("file"), float(entry.get("timestep")))
