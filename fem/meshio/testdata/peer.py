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


def check(path, time):
    mesh = meshio.read(path)
    (block,) = mesh.cells
    x, nodes = mesh.points, mesh.points[block.data]
    dim = 2 if block.type.startswith("triangle") else 3
    assert path.name.startswith(block.type + "&"), block.type
    volumes = np.linalg.det((nodes[:, 1 : dim + 1] - nodes[:, :1])[..., :dim]) / (2, 6)[dim - 2]
    assert volumes.min() > 0
    same = lambda a, b: np.testing.assert_allclose(a, b, atol=1e-12)
    same(volumes.sum(), 1)
    vtk_edges = (0, 1), (1, 2), (2, 0), (0, 3), (1, 3), (2, 3)
    for k, (a, b) in zip(range(dim + 1, nodes.shape[1]), vtk_edges):
        same(nodes[:, k], (nodes[:, a] + nodes[:, b]) / 2)
    same(mesh.point_data['<u> & "µ"'], time * x[:, 0] * x[:, 1])
    same(mesh.point_data["linear"], x @ (1, 2, 3))
    same(mesh.cell_data["number"][0], np.arange(len(nodes)))
    same(mesh.cell_data["region"][0], np.arange(len(nodes)) % 3 - 1)


if command == "write":
    write()
else:
    series = list(folder.glob("*.pvd"))
    assert len(series) == 4
    for path in series:
        entries = ElementTree.parse(path).findall("Collection/DataSet")
        assert [e.get("timestep") for e in entries] == ["0.5", "2"]
        for entry in entries:
            check(folder / entry.get("file"), float(entry.get("timestep")))
