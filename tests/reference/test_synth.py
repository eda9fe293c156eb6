"""`synth` on real heads, and on what is not one. The paired people trained the built-in model, so nothing here is a
measure of accuracy."""

import json
from pathlib import Path

import nibabel as nib
import numpy as np
import pytest
from dipy.data import default_sphere
from dipy.reconst.shm import sh_to_sf
from nibabel.processing import resample_from_to
from scipy.spatial.transform import Rotation
from support import DATA, PROGRAM, TEMPLATES, dice, dtisynth, dwi_of, load, mean_cosine, report, run, t1_of

HEADS = sorted(DATA.glob("heads/*.nii.gz"))


def test_mrtrix3_reads_valid_tensors_and_densities_and_finds_our_directions(synthetic):
    mask, white = load(synthetic / "mask.nii.gz") > 0, load(synthetic / "fa.nii.gz") > 0.4
    run("tensor2metric", synthetic / "tensor.nii.gz", "-vector", "v1.nii", "-fa", "fa.nii")
    assert mean_cosine(load("v1.nii")[white], load(synthetic / "v1.nii.gz")[white]) > 0.9999
    np.testing.assert_allclose(load("fa.nii")[mask], load(synthetic / "fa.nii.gz")[mask], atol=1e-4)
    run("mrthreshold", synthetic / "fa.nii.gz", "-abs", 0.39, "white.nii")
    run("sh2peaks", synthetic / "odf.nii.gz", "-num", 1, "-mask", "white.nii", "peaks.nii")
    assert mean_cosine(load("peaks.nii")[white], load("v1.nii")[white]) > 0.95

    tensors, series = load(synthetic / "tensor.nii.gz"), load(synthetic / "odf.nii.gz")[mask]
    assert np.linalg.eigvalsh(tensors[mask][:, [[0, 3, 4], [3, 1, 5], [4, 5, 2]]]).min() > 0
    assert not tensors[~mask].any()
    np.testing.assert_allclose(series[:, 0] * np.sqrt(4 * np.pi), 1, atol=1e-4)
    assert sh_to_sf(series[::5], default_sphere, sh_order_max=8, basis_type="tournier07", legacy=False).min() > -1e-5
    assert b"Synthetic, not for diagnosis" in nib.load(synthetic / "tensor.nii.gz").header["descrip"].item()


def test_alignment_matches_the_reference_transform(synthetic):
    dtisynth("fit", dwi_of("sub-03_dir-AP"), "-o", "fit")
    found = np.array(report("compare", synthetic, "fit", "--align")["reference_from_other"])
    expected = np.array(json.loads((DATA / "rigid-reference.json").read_text())["sub-03_dir-AP_dwi"])
    np.testing.assert_allclose(found[:3, :3], expected[:3, :3], atol=0.04)
    np.testing.assert_allclose(found[:3, 3], expected[:3, 3], atol=2.5)


def test_all_heads_are_present():
    assert len(HEADS) == 17


@pytest.mark.parametrize("head", HEADS, ids=lambda path: path.name[:6])
def test_the_prior_lands_on_each_brain(head):
    assert "warning" not in dtisynth("synth", head, "--prior-only", "-o", ".").stderr
    t1, fa, md, mask = (load(path) for path in (head, "fa.nii.gz", "md.nii.gz", "mask.nii.gz"))
    assert 950 < mask.sum() * np.prod(nib.load(head).header.get_zooms()) / 1000 < 2000
    # With no network the maps owe nothing to the T1w but the warp, so this holds only if the warp is right.
    assert np.median(t1[fa > 0.4]) > 1.8 * np.median(t1[md > 2e-3])


def test_a_1_mm_head_fits_in_2_gib_and_its_mask_matches_bets():
    done = run("time", "-f", "%M", PROGRAM, "synth", TEMPLATES / "ch2.nii.gz", "--odf", "-o", ".")
    assert int(done.stderr.split()[-1]) < 2 * 2**20
    assert dice(load("mask.nii.gz") > 0, load(TEMPLATES / "ch2bet.nii.gz") > 0) > 0.93


@pytest.mark.parametrize("form", ["stripped", "tilted and far", "nan and bright spots", "strong bias"])
def test_t1_forms_give_the_clean_result(form, synthetic):
    image, motion = nib.load(t1_of("sub-03")), np.eye(4)
    values = image.get_fdata(dtype=np.float32)
    if form == "stripped":
        values *= nib.load(synthetic / "mask.nii.gz").get_fdata()
    elif form == "tilted and far":
        motion[:3] = np.c_[Rotation.from_rotvec([26, 10, 10], degrees=True).as_matrix(), [300, -500, 900]]
    elif form == "nan and bright spots":
        values[values < np.quantile(values, 0.3)] = np.nan
        values.flat[::50021] = 1e7
    else:
        values = resample_from_to(nib.load(HEADS[-1]), image, order=1).get_fdata(dtype=np.float32)
    nib.Nifti1Image(values, motion @ image.affine).to_filename("t1.nii")
    dtisynth("synth", "t1.nii", "-o", ".")
    mask, fa, v1 = (nib.load(synthetic / f"{name}.nii.gz").get_fdata() for name in ("mask", "fa", "v1"))
    assert dice(nib.load("mask.nii.gz").get_fdata() > 0, mask > 0) > 0.95
    assert mean_cosine(nib.load("v1.nii.gz").get_fdata()[fa > 0.3], v1[fa > 0.3] @ motion[:3, :3].T) > 0.96


@pytest.mark.parametrize("kind", ["macaque", "md", "fa", "b0", "weighted", "dwi"])
def test_other_images_are_refused(kind, measured):
    scans = {"macaque": TEMPLATES / "inia19-t1-brain.nii.gz", "dwi": dwi_of("sub-01")}
    scan = scans.get(kind, measured / f"{kind}.nii.gz")
    if kind in ("b0", "weighted"):
        scan = Path(f"{kind}.nii")
        nib.load(dwi_of("sub-02_run-2")).slicer[..., 0 if kind == "b0" else 5].to_filename(scan)
    assert scan.name in dtisynth("synth", scan, "-o", "out", code=1).stderr
    assert not Path("out").exists()


def test_an_overridden_refusal_is_recorded(measured):
    dtisynth("synth", measured / "md.nii.gz", "--no-checks", "--prior-only", "-o", ".")
    assert "Do not trust" in " ".join(json.loads(Path("fa.json").read_text())["Warnings"])
