"""Checks the package against NiBabel.

"write DIR" saves images in many forms, and lists in expected.json what NiBabel
reads from them. "check DIR" compares each with the copy that Go has written.
"""

import itertools
import json
import sys
from pathlib import Path

import nibabel as nib
import numpy as np

command, folder = sys.argv[1], Path(sys.argv[2])
rng = np.random.default_rng(1)


def cases():
    dtypes = "u1 i1 u2 i2 u4 i4 u8 i8 f4 f8".split()
    return itertools.product(dtypes, "<>", (1, 2), ("sform", "qform", "both", "neither"))


def pick(*options):
    return options[rng.integers(len(options))]


def affine():
    rotation = pick(np.linalg.qr(rng.normal(size=(3, 3)))[0], np.eye(3)[rng.permutation(3)])
    sizes = rng.uniform(0.2, 3, 3) * rng.choice([-1, 1], 3)
    return nib.affines.from_matvec(rotation * sizes, rng.uniform(-90, 90, 3))


def save(n, dtype, order, version, form):
    suffix = pick(".nii", ".nii.gz", ".img", ".img.gz")
    kind = getattr(nib, f"Nifti{version}" + ("Image" if "nii" in suffix else "Pair"))
    header = kind.header_class(endianness=order)
    header.set_data_dtype(dtype)
    shape = pick((4, 3, 2), (5, 4), (3, 1, 4), (2, 3, 4, 2), (2, 3, 2, 1, 6))
    data = rng.normal(50, 100, shape)  # NiBabel scales these to fit an integer type
    if dtype[0] != "f" and (dtype[1] == "8" or pick(True, False)):
        data = rng.integers(np.iinfo(dtype).min, np.iinfo(dtype).max, shape, dtype)
    image = kind(data, None, header)
    header = image.header
    header["pixdim"][1:4] = rng.uniform(0.2, 3, 3)
    qform = affine()
    if form in ("qform", "both"):
        header.set_qform(qform, pick(1, 2))
    if form in ("sform", "both"):
        header.set_sform(affine(), pick(1, 2, 3, 4))
    if len(shape) == 2:
        header["pixdim"][3] = 0
    if len(shape) == 5:
        header.set_intent("symmetric matrix", (3,))
    if pick(True, False):
        header.extensions.append(nib.nifti1.Nifti1Extension("comment", b"simulated" * 9))
    unit, millimetres = pick(("unknown", 1), ("mm", 1), ("meter", 1e3), ("micron", 1e-3))
    header.set_xyzt_units(unit, "sec")
    name = f"{n}{suffix}"
    nib.save(image, folder / name)
    image = nib.load(folder / name)
    # NiBabel 5.0 reads a half turn back with an error of 4e-4 radians.
    half_turn = form == "qform" and image.header.get_qform_quaternion()[0] < 1e-3
    if half_turn and len(shape) == 2:
        qform[:3, 2] /= np.linalg.norm(qform[:3, 2])
    return {
        "File": pick(name, name.replace("img", "hdr")),
        "Shape": (image.shape + (1,))[:3],
        "Affine": ((qform if half_turn else image.affine)[:3] * millimetres).tolist(),
        "Data": image.get_fdata().ravel("F").tolist(),
    }


def check(name):
    source, copy = nib.load(folder / name), nib.load(next(folder.glob(f"copy-{name}.nii*")))
    same = lambda a, b: np.testing.assert_allclose(a, b, rtol=1e-6, atol=1e-3, err_msg=name)
    same(copy.get_fdata().squeeze(), source.get_fdata().squeeze())
    same(copy.affine, source.affine)
    if source.header["qform_code"]:
        same(copy.header.get_qform(), source.header.get_qform())
    for key in "sform_code", "qform_code", "intent_code", "intent_p1":
        same(copy.header[key], source.header[key])
    assert copy.shape[3:] == source.shape[3:], name
    assert copy.header.get_xyzt_units()[0] == source.header.get_xyzt_units()[0], name


if command == "write":
    (folder / "expected.json").write_text(json.dumps([save(n, *c) for n, c in enumerate(cases())]))
else:
    for case in json.loads((folder / "expected.json").read_text()):
        check(case["File"])
