"""Reads a folder of results with NiBabel and meshio: check_results.py FOLDER FIRST_SCAN."""
import json
import sys
import xml.etree.ElementTree as tree
from pathlib import Path

import meshio
import nibabel
import numpy as np

folder, scan = Path(sys.argv[1]), nibabel.load(sys.argv[2])
summary = json.loads((folder / "summary.json").read_text(encoding="utf-8"))
images = {}
for name in summary["files"]:
    if name.endswith(".nii.gz"):
        image = nibabel.load(folder / name)
        assert image.shape == scan.shape and np.array_equal(image.affine, scan.affine), name
        images[name[:-7]] = image.get_fdata()
assert {"log_diffusivity_std", "log_growth_std", "probability_day6"} <= set(images)

series = tree.parse(folder / "tumor.pvd").findall(".//DataSet")
assert len(series) == len(summary["scans"])
for entry, day in zip(series, summary["scans"]):
    assert float(entry.get("timestep")) == day["day"]
    u = images["tumor_day%g" % day["day"]]
    assert np.isclose((u > 0.5).sum() * abs(np.linalg.det(scan.affine)), day["volume"], rtol=1e-5)
    mesh = meshio.read(folder / entry.get("file"))
    index = nibabel.affines.apply_affine(np.linalg.inv(scan.affine), mesh.points)
    assert np.allclose(index, index.round(), atol=1e-3)
    voxels = tuple(index.round().astype(int).T)
    assert np.count_nonzero(images["growth"]) >= len(mesh.points)
    for field, image in ("tumor", u), ("diffusivity", images["diffusivity"]), ("growth", images["growth"]):
        assert np.allclose(mesh.point_data[field].ravel(), image[voxels], atol=1e-5), field
