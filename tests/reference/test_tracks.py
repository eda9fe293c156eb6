"""Streamlines against MRtrix3 and nibabel."""

import nibabel as nib
import numpy as np
from support import dice, dtisynth, load, report, run


def points(path):
    return nib.streamlines.load(path).streamlines.get_data()


def test_visited_voxels_match_tckgen(measured):
    dtisynth("track", measured / "tensor.nii.gz", "-o", "ours.tck")
    run("mrthreshold", measured / "fa.nii.gz", "-abs", 0.2, "white.nii")
    limits = ["-step", 0.5, "-angle", 60, "-minlength", 10, "-maxlength", 300, "-mask", measured / "mask.nii.gz"]
    run("tensor2metric", measured / "tensor.nii.gz", "-vector", "v1.nii")
    seeds = ["-seed_random_per_voxel", "white.nii", 2, "-select", 0]
    run("tckgen", "v1.nii", "theirs.tck", "-algorithm", "FACT", "-cutoff", 0.12, *seeds, *limits)
    for name in ("ours", "theirs"):
        run("tckmap", f"{name}.tck", "-template", "white.nii", f"{name}.nii")
    assert dice(load("ours.nii") > 0, load("theirs.nii") > 0) > 0.8
    assert report("compare", "theirs.tck", "ours.tck")["dice"] > 0.8


def test_nibabel_and_dtisynth_place_each_others_files_alike(measured):
    for name in ("ours.tck", "ours.trk"):
        dtisynth("track", measured / "odf.nii.gz", "-o", name, "--max-seeds", 500)
    assert len(points("ours.tck")) > 10_000
    np.testing.assert_allclose(points("ours.trk"), points("ours.tck"), atol=1e-3)

    image = nib.load(measured / "fa.nii.gz")
    grid = {"voxel_to_rasmm": image.affine, "voxel_sizes": image.header.get_zooms(), "dimensions": image.shape}
    for order in ("LAS", "RAS", "LPI", "PSR"):
        nib.streamlines.save(nib.streamlines.load("ours.tck").tractogram, "t.trk", header=grid | {"voxel_order": order})
        dtisynth("convert", "t.trk", "back.tck", "--force")
        np.testing.assert_allclose(points("back.tck"), points("ours.tck"), atol=1e-3, err_msg=order)


def test_a_measured_corticospinal_tract_runs_upwards_on_its_own_side(measured):
    dtisynth("track", measured / "tensor.nii.gz", "-o", "cst.tck", "--bundle", "cst-right")
    tract, mask = nib.streamlines.load("cst.tck").streamlines, nib.load(measured / "mask.nii.gz")
    middle = nib.affines.apply_affine(mask.affine, np.argwhere(mask.get_fdata()).mean(0))
    assert len(tract) > 50 and tract.get_data()[:, 0].mean() > middle[0] + 8
    assert np.median([abs(line[-1, 2] - line[0, 2]) for line in tract]) > 70
