"""FODs, measured and synthetic, against MRtrix3; and the way back from tensors to a T1w."""

import nibabel as nib
import numpy as np
from nibabel.processing import resample_from_to
from support import dtisynth, dwi_of, load, mean_cosine, report, run, t1_of

SCAN = "sub-02_run-2"


def test_deconvolution_agrees_with_dwi2fod():
    dtisynth("fit", dwi_of(SCAN), "--fod", "--no-motion-correction", "-o", ".")
    run("mrthreshold", "fa.nii.gz", "-abs", 0.3, "white.nii")
    run("mrconvert", dwi_of(SCAN), "-fslgrad", dwi_of(SCAN, "bvec"), dwi_of(SCAN, "bval"), "dwi.mif")
    run("dwi2response", "tournier", "dwi.mif", "response.txt", "-mask", "white.nii", "-max_iters", 3)
    run("dwi2fod", "csd", "dwi.mif", "response.txt", "theirs.nii", "-mask", "white.nii")
    white = load("white.nii") > 0
    ours, theirs = load("fod.nii.gz")[white], load("theirs.nii")[white]
    assert mean_cosine(ours, theirs) > 0.97
    assert abs(np.median(ours[:, 0] / theirs[:, 0]) - 1) < 0.1
    scores = report("compare", "theirs.nii", "fod.nii.gz")["fod"]
    assert scores["single_found"] > 0.99 and scores["both_found"] > 0.75 and scores["false_second_peak"] < 0.15


def test_fods_have_the_scale_of_dwi2fods_at_a_high_b():
    """The scale follows the response, so both choose theirs by Tournier's rule from the whole brain."""
    scan = "sub-03_dir-AP"
    dtisynth("fit", dwi_of(scan), "--fod", "--no-motion-correction", "-o", ".")
    run("mrthreshold", "fa.nii.gz", "-abs", 0.3, "white.nii")
    run("mrconvert", dwi_of(scan), "-fslgrad", dwi_of(scan, "bvec"), dwi_of(scan, "bval"), "dwi.mif")
    run("dwi2response", "tournier", "dwi.mif", "response.txt", "-mask", "mask.nii.gz", "-max_iters", 4)
    run("dwi2fod", "csd", "dwi.mif", "response.txt", "theirs.nii", "-mask", "white.nii")
    white = load("white.nii") > 0
    assert abs(np.median(load("fod.nii.gz")[white, 0] / load("theirs.nii")[white, 0]) - 1) < 0.02


def test_tckgen_runs_on_synthetic_fods_which_cross_in_white_matter_and_vanish_in_water(synthetic):
    fods, tissue = load(synthetic / "fod.nii.gz"), load(synthetic / "tissue.nii.gz")
    integral = fods[..., 0] * np.sqrt(4 * np.pi)
    assert abs(np.median(integral[tissue[..., 2] > 0.95]) - 1) < 0.05
    assert integral[tissue[..., 0] > 0.95].max() < 0.06

    run("mrthreshold", synthetic / "fa.nii.gz", "-abs", 0.3, "white.nii")
    run("sh2peaks", synthetic / "fod.nii.gz", "-num", 2, "-mask", "white.nii", "peaks.nii")
    peaks, fa = np.nan_to_num(load("peaks.nii")), load(synthetic / "fa.nii.gz")
    assert mean_cosine(peaks[fa > 0.5][:, :3], load(synthetic / "v1.nii.gz")[fa > 0.5]) > 0.97
    first, second = (np.linalg.norm(part[fa > 0.31], axis=-1) for part in (peaks[..., :3], peaks[..., 3:]))
    assert 0.1 < (second > 0.4 * first).mean() < 0.7

    run("tckgen", synthetic / "fod.nii.gz", "-seed_image", "white.nii", "-select", 200, "theirs.tck")
    lengths = [
        np.linalg.norm(np.diff(line, axis=0), axis=1).sum() for line in nib.streamlines.load("theirs.tck").streamlines
    ]
    assert len(lengths) == 200 and np.median(lengths) > 30


def test_tensors_lead_back_to_something_like_their_t1w(synthetic):
    dtisynth("reverse", synthetic / "tensor.nii.gz", "-o", "back.nii.gz")
    back = nib.load("back.nii.gz")
    assert b"Synthetic, not for diagnosis" in back.header["descrip"].item()
    inside = back.get_fdata() > 0
    t1 = resample_from_to(nib.load(t1_of("sub-03")), back, order=1).get_fdata()
    assert np.corrcoef(back.get_fdata()[inside], t1[inside])[0, 1] > 0.7
