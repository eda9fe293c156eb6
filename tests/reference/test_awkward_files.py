"""Scans with no orientation, odd names, shared gradient files, or more voxels than there is memory for."""

import gzip
import os
from pathlib import Path

import nibabel as nib
import numpy as np
import pytest
from phantom import MRTRIX_ORDER, SHAPE, TENSOR, fitted, save_scan, table_beside, table_of
from support import PROGRAM, dtisynth, run

TABLE = table_of((1000, 12))


def strip_orientation(path):
    image = nib.load(path, mmap=False)
    bare = nib.Nifti1Image(image.get_fdata(dtype=np.float32), None)
    bare.header.set_zooms(image.header.get_zooms())
    bare.to_filename(path)


@pytest.mark.parametrize(("codes", "sizes"), [("LAS", [-2, 2, 3]), ("RAS", [2, 2, 3]), ("LPI", [-2, -2, -3])])
def test_a_scan_with_no_orientation_is_fitted_only_with_one_stated(codes, sizes):
    scan = save_scan(TABLE, affine=np.diag([*sizes, 1.0]))
    strip_orientation(scan)
    strip_orientation("mask.nii")
    assert "left and right are unknown" in dtisynth("fit", scan, "-o", "fit", code=1).stderr
    assert not Path("fit").exists()
    assert fitted(scan, "--orientation", codes)[0] < 1e-3
    assert "".join(nib.aff2axcodes(nib.load("fit/fa.nii.gz").affine)) == codes

    dtisynth("convert", scan, "stated.nii", "--orientation", codes)
    np.testing.assert_allclose(table_beside("stated"), TABLE, atol=1e-4)
    assert "its own orientation" in dtisynth("fit", "stated.nii", "--orientation", "ASR", "-o", "other", code=1).stderr


def test_a_scan_is_unpacked_beside_the_gradients_that_it_shares():
    scan = Path(save_scan(TABLE))
    Path("scan.nii.gz").write_bytes(gzip.compress(scan.read_bytes()))
    scan.unlink()
    before = [Path(f"scan.{ending}").read_bytes() for ending in ("bval", "bvec")]
    dtisynth("convert", "scan.nii.gz", scan)
    assert [Path(f"scan.{ending}").read_bytes() for ending in ("bval", "bvec")] == before
    assert fitted(scan)[0] < 1e-3


def test_another_scans_gradients_are_not_overwritten():
    scan = save_scan(TABLE)
    Path("other.bval").write_text("0 2000")
    assert "other.bval" in dtisynth("convert", scan, "other.nii", code=1).stderr
    assert not Path("other.nii").exists()


def test_gradients_follow_a_name_that_is_not_utf8():
    stem = os.fsdecode("tête".encode("latin-1"))
    run("sh", "-c", '"$@" > /dev/null', "sh", PROGRAM, "convert", save_scan(TABLE), f"{stem}.nii")
    np.testing.assert_allclose(table_beside(stem), TABLE, atol=1e-4)
    dtisynth("fit", f"{stem}.nii", "--mask", "mask.nii", "-o", "fit")
    tensors = nib.load("fit/tensor.nii.gz").get_fdata()[..., MRTRIX_ORDER]
    np.testing.assert_allclose(tensors, np.broadcast_to(TENSOR, (*SHAPE, 3, 3)), atol=1e-6)


def test_a_scan_that_memory_cannot_hold_is_described_and_refused():
    header = nib.Nifti1Header()
    header.set_data_shape((256, 256, 128, 1024))
    header.set_data_dtype(np.uint8)
    header.set_sform(np.eye(4), 1)
    header["vox_offset"] = 352
    volume = gzip.compress(bytes([1]) * (256 * 256 * 128))
    Path("huge.nii.gz").write_bytes(gzip.compress(header.binaryblock + bytes(4)) + volume * 1024)
    table = table_of((1000, 1023))
    np.savetxt("huge.bvec", table[:, :3].T)
    np.savetxt("huge.bval", table[:, 3:].T)
    capped = ["sh", "-c", 'ulimit -v 8000000 && exec "$@"', "sh", PROGRAM]
    assert "256  256  128  1024" in run(*capped, "info", "huge.nii.gz").stdout
    for words in (["fit", "huge.nii.gz", "-o", "out"], ["convert", "huge.nii.gz", "out.nii"]):
        assert "huge.nii.gz: reading it needs" in run(*capped, *words, code=1).stderr
    assert not list(Path().glob("out*"))
