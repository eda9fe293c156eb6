"""Tensors, vectors and ODFs as FSL, ANTs, DIPY and MRtrix3 write them."""

import nibabel as nib
import numpy as np
import pytest
from dipy.core.gradients import gradient_table
from dipy.data import default_sphere
from dipy.reconst.dti import TensorModel
from dipy.reconst.shm import sh_to_sf
from phantom import LEFT_HANDED, RIGHT_HANDED, SHAPE, axes_of, fitted, save, save_scan, table_of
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
    layouts = {"mrtrix": (world, np.eye(3)), "fsl": (upper, flipped), "dipy": (lower, axes), "ants": (lower, axes)}
    order, turn = layouts[convention]
    stored = np.squeeze(nib.load("out.nii").get_fdata())[..., order]
    np.testing.assert_allclose(turn @ stored @ turn.T, image.get_fdata()[..., world], atol=1e-7)
    assert cosine(source, unlabelled("out.nii")) > 0.9999


@pytest.mark.parametrize("scale", [1e3, 1e-6])
def test_other_units_are_recognised(scale, measured):
    dtisynth("convert", unlabelled(measured / "tensor.nii.gz", scale=scale), "out.nii")
    np.testing.assert_allclose(load("out.nii"), load(measured / "tensor.nii.gz"), atol=1e-8)


@pytest.mark.filterwarnings("ignore::PendingDeprecationWarning")
@pytest.mark.parametrize("mirrored", [False, True])
@pytest.mark.parametrize("convention", ["mrtrix", "dipy", "descoteaux07"])
def test_harmonics_mean_the_same_function_to_dipy_and_are_detected(convention, mirrored, measured):
    source = mirrored_copy(measured / "odf.nii.gz", "in.nii") if mirrored else measured / "odf.nii.gz"
    image = nib.load(source)
    dtisynth("convert", source, "out.nii", "--to", convention)
    assert report("info", unlabelled("out.nii"))["convention"] == convention

    def amplitudes(series, directions, basis, legacy):
        sphere = type(default_sphere)(xyz=directions)
        return sh_to_sf(series[:, :, 25], sphere, sh_order_max=8, basis_type=basis, legacy=legacy)

    directions = default_sphere.vertices
    turn = np.eye(3) if convention == "mrtrix" else image.affine[:3, :3] / image.header.get_zooms()[:3]
    basis = "tournier07" if convention == "mrtrix" else "descoteaux07"
    got = amplitudes(nib.load("out.nii").get_fdata(), directions, basis, convention == "dipy")
    np.testing.assert_allclose(got, amplitudes(image.get_fdata(), directions @ turn.T, "tournier07", False), atol=1e-4)


@pytest.mark.parametrize("affine", [RIGHT_HANDED, LEFT_HANDED])
def test_dipy_tensors_are_those_that_dipy_fits_in_voxel_axes(affine):
    table = table_of((1000, 12))
    scan = save_scan(table, affine=affine)
    dtisynth("fit", scan, "--mask", "mask.nii", "--convention", "dipy", "-o", "ours")
    model = TensorModel(gradient_table(table[:, 3], bvecs=table[:, :3] @ axes_of(affine)))
    theirs = model.fit(nib.load(scan).get_fdata())
    np.testing.assert_allclose(
        nib.load("ours/tensor.nii.gz").get_fdata()[..., 0, :], theirs.lower_triangular(), atol=1e-7
    )
    assert mean_cosine(nib.load("ours/v1.nii.gz").get_fdata(), theirs.evecs[..., 0]) > 0.9999


@pytest.mark.parametrize("name", ["tensor", "v1", "odf"])
def test_a_foreign_file_with_a_flipped_axis_is_named(name, measured):
    image = nib.load(measured / f"{name}.nii.gz")
    # A mirror in y negates the products with one y, and every sine of a series.
    sines = [-1 if m < 0 else 1 for order in range(0, 9, 2) for m in range(-order, order + 1)]
    signs = {"tensor": [1, 1, 1, -1, 1, -1], "v1": [1, -1, 1], "odf": sines}[name]
    for factors, is_flipped in [(1, False), (np.array(signs), True)]:
        bare = save("bare.nii", image.get_fdata() * factors, image.affine)
        assert ("flipped" in str(report("info", bare, "--convention", "mrtrix")["assumptions"])) == is_flipped


@pytest.mark.parametrize("name", ["tensor", "odf"])
def test_a_foreign_file_with_a_flipped_axis_is_mended(name, measured):
    image = nib.load(measured / f"{name}.nii.gz")
    sines = [-1 if m < 0 else 1 for order in range(0, 9, 2) for m in range(-order, order + 1)]
    save("bare.nii", image.get_fdata() * {"tensor": [1, 1, 1, -1, 1, -1], "odf": sines}[name], image.affine)
    assert "reading it so" in dtisynth("convert", "bare.nii", "mended.nii").stderr
    assert report("compare", measured / f"{name}.nii.gz", "mended.nii")[name]["by_threshold"][1]["cosine"] > 0.97


def test_the_users_word_outranks_a_header_that_another_tool_kept():
    fitted(save_scan(table_of((1000, 12))))
    dtisynth("convert", "fit/tensor.nii.gz", "fsl.nii", "--to", "fsl")
    kept = nib.load("fit/tensor.nii.gz")
    nib.Nifti1Image(nib.load("fsl.nii").get_fdata(), kept.affine, kept.header).to_filename("in.nii")
    assert "its header names the mrtrix" in dtisynth("convert", "in.nii", "out.nii", "--from", "fsl").stderr
    np.testing.assert_allclose(load("out.nii"), load("fit/tensor.nii.gz"), atol=1e-8)


@pytest.mark.parametrize("convention", ["fsl", "dipy"])
def test_colours_and_displacements_are_never_turned(convention):
    fitted(save_scan(table_of((1000, 12))))
    offsets = np.random.default_rng(0).normal(0, 4, (*SHAPE, 3))
    sources = ["fit/color_fa.nii.gz", unlabelled("fit/color_fa.nii.gz"), save("displacement.nii", offsets / 20)]
    for source in [*sources, save("field.nii", offsets)]:
        dtisynth("convert", source, "once.nii", "--to", convention, "--force")
        dtisynth("convert", "once.nii", "twice.nii", "--force")
        for copy in ("once.nii", "twice.nii"):
            np.testing.assert_array_equal(load(copy), load(source), err_msg=source)
