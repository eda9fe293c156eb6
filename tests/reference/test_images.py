"""Every ordinary way of storing an image, written by nibabel or MRtrix3, gives the clean image."""

import gzip
from itertools import permutations, product
from pathlib import Path

import nibabel as nib
import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from support import assert_same_image, dtisynth, report, run

VALUES = np.random.default_rng(0).integers(1, 100, (5, 6, 7)).astype(np.float32)
AFFINE = nib.affines.from_matvec(Rotation.from_rotvec([0.2, 0.1, -0.3]).as_matrix() * [1, 1.5, 2], [10, -20, 30])
CLEAN = nib.Nifti1Image(VALUES, AFFINE)


def check(path, expected=CLEAN):
    warnings = dtisynth("convert", path, "out.nii", "--force").stderr
    assert_same_image("out.nii", expected)
    return warnings


def patched(**fields):
    """The clean file with header fields overwritten, which nibabel itself would mend on saving."""
    image = nib.Nifti1Image(VALUES, AFFINE)
    image.set_qform(AFFINE, 1)
    stored = image.to_bytes()
    header = nib.Nifti1Header(stored[:348], check=False)
    for name, value in fields.items():
        header[name] = value
    Path("in.nii").write_bytes(header.binaryblock + stored[348:])
    return "in.nii"


@pytest.mark.parametrize("order", "<>")
@pytest.mark.parametrize(
    ("kind", "name"),
    [(nib.Nifti1Image, "a.nii.gz"), (nib.Nifti2Image, "a.nii"), (nib.Nifti1Pair, "a.img"), (nib.Nifti2Pair, "a.hdr")],
)
def test_containers(kind, name, order):
    image = kind(VALUES, AFFINE, kind.header_class(endianness=order))
    image.header.extensions.append(nib.nifti1.Nifti1Extension("comment", b"an extension"))
    image.to_filename(name)
    check(name)


def test_names_and_compression_need_not_match():
    plain = CLEAN.to_bytes()
    members = gzip.compress(plain[:100]) + gzip.compress(plain[100:])
    for name, stored in {"packed.nii": members, "plain.nii.gz": plain, "TÊTE 1.NII.GZ": members}.items():
        Path(name).write_bytes(stored)
        check(name)


@pytest.mark.parametrize("dtype", ["i1", "u1", "i2", "u2", "i4", "u4", "i8", "u8", "f8"])
def test_number_types(dtype):
    nib.Nifti1Image(VALUES.astype(dtype), AFFINE, dtype=dtype).to_filename("in.nii")
    check("in.nii")


def test_scaling():
    check(patched(scl_slope=0, scl_inter=5))
    check(patched(scl_slope=np.nan, scl_inter=np.nan))
    check(patched(scl_slope=2, scl_inter=-3), nib.Nifti1Image(2 * VALUES - 3, AFFINE))


@pytest.mark.parametrize("length", [0, 1])
def test_a_needless_fourth_axis(length):
    check(patched(dim=[4, 5, 6, 7, length, 1, 1, 1]))


def test_all_48_axis_orders_from_the_qform_alone():
    for axes, flips in product(permutations(range(3)), product([1, -1], repeat=3)):
        image = CLEAN.as_reoriented(np.c_[axes, flips])
        image.set_qform(image.affine, 1)
        image.set_sform(None, 0)
        image.to_filename("in.nii")
        check("in.nii")


@pytest.mark.parametrize(("unit", "per_mm"), [("meter", 1e-3), ("micron", 1e3)])
def test_units(unit, per_mm):
    image = nib.Nifti1Image(VALUES, np.diag([per_mm] * 3 + [1]) @ AFFINE)
    image.header.set_xyzt_units(unit)
    image.to_filename("in.nii")
    check("in.nii")


def test_transforms():
    assert check(patched(qform_code=0)) == ""
    assert check(patched(sform_code=0, pixdim=[0, 1, -1.5, 2, 1, 1, 1, 1])) == ""
    assert "using the sform" in check(patched(qoffset_x=99))
    neither = patched(qform_code=0, sform_code=0)
    assert "left and right are unknown" in check(neither, nib.load(neither))
    assert [nib.load("out.nii").header[f"{form}_code"] for form in ("qform", "sform")] == [0, 0]


def test_mgz():
    nib.MGHImage(VALUES, AFFINE).to_filename("in.mgz")
    check("in.mgz")
    Path("labels.mgz").write_bytes(gzip.compress((257).to_bytes(4) + gzip.decompress(Path("in.mgz").read_bytes())[4:]))
    check("labels.mgz")


@pytest.mark.parametrize("channels", ["RGB", "RGBA"])
def test_colours(channels):
    colours = np.random.default_rng(0).integers(0, 256, (5, 6, 7, len(channels)), np.uint8)
    nib.Nifti1Image(colours.view([(name, "u1") for name in channels])[..., 0], AFFINE).to_filename("in.nii")
    assert report("info", "in.nii")["kind"] == "colours"
    dtisynth("convert", "in.nii", "out.nii", "--to", "fsl")
    written = np.asarray(nib.load("out.nii").dataobj)
    np.testing.assert_array_equal(np.stack([written[name] for name in "RGB"], -1), colours[..., :3])


@pytest.mark.parametrize(
    ("name", "strides", "dtype"),
    [("a.mif", "-3,1,2", "int16be"), ("a.mif.gz", "2,-1,3", "float64"), ("a.mih", "1,-3,2", "uint8")],
)
def test_mif(name, strides, dtype):
    CLEAN.to_filename("in.nii")
    run("mrconvert", "in.nii", name, "-strides", strides, "-datatype", dtype)
    check(name)


@pytest.mark.parametrize("encoding", ["raw", "gzip"])
@pytest.mark.parametrize("name", ["a.nrrd", "a.nhdr"])
@pytest.mark.parametrize(("space", "signs"), [("left-posterior-superior", [-1, -1, 1]), ("RAS", [1, 1, 1])])
def test_nrrd(space, signs, name, encoding):
    *axes, origin = ("({},{},{})".format(*column) for column in AFFINE[:3].T * signs)
    header = f"NRRD0004\ntype: short\ndimension: 3\nspace: {space}\nsizes: 5 6 7\nendian: big\nencoding: {encoding}\n"
    header += f"space directions: {' '.join(axes)}\nspace origin: {origin}\n"
    data = VALUES.astype(">i2").tobytes("F")
    data = gzip.compress(data) if encoding == "gzip" else data
    if name == "a.nhdr":
        Path("a.data").write_bytes(data)
        Path(name).write_text(header + "data file: a.data\n")
    else:
        Path(name).write_bytes(f"{header}\n".encode() + data)
    assert check(name) == ""
