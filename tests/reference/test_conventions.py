"""Tensors, vectors and ODFs as FSL, ANTs, DIPY and MRtrix3 write them."""

import nibabel as nib
import numpy as np
import pytest
from dipy.data import default_sphere
from dipy.reconst.shm import sh_to_sf
from support import DATA, dtisynth, load, mean_cosine, mirrored_copy, report, run

TENSORS = DATA / "tensors"


def unlabelled(source, target="bare.nii", scale=1):
    """A copy without the words by which dtisynth knows its own files."""
    image = nib.load(source)
    nib.Nifti1Image(image.get_fdata(dtype=np.float32) * scale, image.affine).to_filename(target)
    return target


def cosine(a, b, *options):
    return report("compare", a, b, *options)["tensor"]["by_threshold"][2]["cosine"]


@pytest.mark.parametrize("name", ["ants_axis", "ants_ortho", "ants_roll", "fsl_ortho", "fsl_roll"])
def test_all_six_files_give_the_same_anatomy(name):
    # The files reach past the brain, where noise has a high FA and no direction.
    run("mrthreshold", TENSORS / "fsl_axis_MD.nii.gz", "-abs", 1e-9, "head.nii")
    run("maskfilter", "head.nii", "erode", "-npass", 3, "brain.nii")
    files = TENSORS / "fsl_axis_tensor.nii.gz", TENSORS / f"{name}_tensor.nii.gz"
    assert cosine(*files, "--align", "--mask", "brain.nii") > 0.98


def test_fsls_tensors_and_v1_agree_once_in_mrtrix3s_hands():
    dtisynth("convert", TENSORS / "fsl_axis_tensor.nii.gz", "tensor.nii")
    dtisynth("convert", TENSORS / "fsl_axis_V1.nii.gz", "v1.nii")
    run("tensor2metric", "tensor.nii", "-vector", "theirs.nii")
    # Where an eigenvalue is negative, MRtrix3 ranks by size and FSL by value.
    definite = np.linalg.eigvalsh(load("tensor.nii")[..., [[0, 3, 4], [3, 1, 5], [4, 5, 2]]]).min(-1) > 0
    white = definite & (load(TENSORS / "fsl_axis_FA.nii.gz") > 0.3)
    assert mean_cosine(load("v1.nii")[white], load("theirs.nii")[white]) > 0.999


@pytest.mark.parametrize("mirrored", [False, True])
@pytest.mark.parametrize("convention", ["mrtrix", "fsl", "dipy", "ants"])
def test_tensors_follow_the_conventions_definition_and_are_detected(convention, mirrored, measured):
    source = mirrored_copy(measured / "tensor.nii.gz", "in.nii") if mirrored else measured / "tensor.nii.gz"
    dtisynth("convert", source, "out.nii", "--to", convention)
    image = nib.load(source)
    axes = image.affine[:3, :3] / image.header.get_zooms()[:3]
    flipped = axes * [-1, 1, 1] if np.linalg.det(axes) > 0 else axes
    world, upper = [[0, 3, 4], [3, 1, 5], [4, 5, 2]], [[0, 1, 2], [1, 3, 4], [2, 4, 5]]
    lower = [[0, 1, 3], [1, 2, 4], [3, 4, 5]]
    layouts = {"mrtrix": (world, np.eye(3)), "fsl": (upper, flipped), "dipy": (lower, flipped), "ants": (lower, axes)}
    order, turn = layouts[convention]
    stored = np.squeeze(nib.load("out.nii").get_fdata())[..., order]
    np.testing.assert_allclose(turn @ stored @ turn.T, image.get_fdata()[..., world], atol=1e-7)
    assert cosine(source, unlabelled("out.nii")) > 0.9999


@pytest.mark.parametrize("scale", [1e3, 1e-6])
def test_other_units_are_recognised(scale, measured):
    dtisynth("convert", unlabelled(measured / "tensor.nii.gz", scale=scale), "out.nii")
    np.testing.assert_allclose(load("out.nii"), load(measured / "tensor.nii.gz"), atol=1e-8)


@pytest.mark.filterwarnings("ignore::PendingDeprecationWarning")
@pytest.mark.parametrize("convention", ["mrtrix", "dipy", "descoteaux07"])
def test_harmonics_mean_the_same_function_to_dipy_and_are_detected(convention, measured):
    image = nib.load(measured / "odf.nii.gz")
    dtisynth("convert", measured / "odf.nii.gz", "out.nii", "--to", convention)
    assert report("info", unlabelled("out.nii"))["convention"] == convention

    def amplitudes(series, directions, basis, legacy):
        sphere = type(default_sphere)(xyz=directions)
        return sh_to_sf(series[:, :, 25], sphere, sh_order_max=8, basis_type=basis, legacy=legacy)

    directions = default_sphere.vertices
    turn = np.eye(3) if convention == "mrtrix" else image.affine[:3, :3] / image.header.get_zooms()[:3]
    basis = "tournier07" if convention == "mrtrix" else "descoteaux07"
    got = amplitudes(nib.load("out.nii").get_fdata(), directions, basis, convention == "dipy")
    np.testing.assert_allclose(got, amplitudes(image.get_fdata(), directions @ turn.T, "tournier07", False), atol=1e-4)
