"""Streamlines against MRtrix3 and nibabel."""

from itertools import permutations

import nibabel as nib
import numpy as np
import pytest
from scipy.ndimage import map_coordinates
from support import dice, dtisynth, dwi_of, load, mean_cosine, report, run


@pytest.fixture(scope="module")
def fods(measured, tmp_path_factory):
    """MRtrix3's own FODs of sub-02's second scan, in its white matter."""
    folder = tmp_path_factory.mktemp("fods")
    white, response, scan = folder / "white.mif", folder / "response.txt", "sub-02_run-2"
    dwi = [dwi_of(scan), "-fslgrad", dwi_of(scan, "bvec"), dwi_of(scan, "bval")]
    run("mrconvert", *dwi, folder / "dwi.mif")
    run("mrthreshold", measured / "fa.nii.gz", "-abs", 0.2, white)
    run("mrcalc", measured / "fa.nii.gz", 0.7, "-gt", folder / "single.mif")
    run("amp2response", folder / "dwi.mif", folder / "single.mif", measured / "v1.nii.gz", response, "-shells", 1000)
    run("dwi2fod", "csd", folder / "dwi.mif", response, folder / "fod.mif", "-mask", white, "-lmax", 6)
    return folder


def points(path):
    return nib.streamlines.load(path).streamlines.get_data()


def test_visited_voxels_match_tckgen(measured):
    dtisynth("track", measured / "tensor.nii.gz", "-o", "ours.tck")
    run("mrthreshold", measured / "fa.nii.gz", "-abs", 0.2, "white.nii")
    limits = ["-step", 1, "-angle", 60, "-minlength", 10, "-maxlength", 300, "-mask", measured / "mask.nii.gz"]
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


@pytest.mark.parametrize(("algorithm", "peer"), [("deterministic", "SD_STREAM"), ("probabilistic", "iFOD1")])
def test_fods_of_mrtrix_are_followed_as_tckgen_follows_them(fods, algorithm, peer):
    dtisynth("track", fods / "fod.mif", "--algorithm", algorithm, "--max-seeds", 4000, "-o", "ours.tck")
    count = len(nib.streamlines.load("ours.tck").streamlines)
    limits = ["-step", 1, "-minlength", 10, "-seed_image", fods / "white.mif", "-select", count]
    run("tckgen", fods / "fod.mif", "theirs.tck", "-algorithm", peer, *limits)
    for name in ("ours", "theirs"):
        run("tckmap", f"{name}.tck", "-template", fods / "white.mif", "-vox", 5, "-dec", f"{name}.nii")
    # Densities split by direction, so that streamlines in the right place but the wrong way do not count.
    assert count > 2000 and np.corrcoef(load("ours.nii").ravel(), load("theirs.nii").ravel())[0, 1] > 0.75


def test_with_tissue_streamlines_end_in_grey_matter_and_keep_out_of_water(synthetic):
    image = nib.load(synthetic / "tissue.nii.gz")

    def fluid_and_ends(*options):
        words = ["--algorithm", "probabilistic", "--max-seeds", 5000, "-o", "t.tck", "--force", *options]
        dtisynth("track", synthetic / "tensor.nii.gz", *words)
        lines = nib.streamlines.load("t.tck").streamlines
        places = lines.get_data(), np.concatenate([line[[0, -1]] for line in lines])
        voxels = [nib.affines.apply_affine(np.linalg.inv(image.affine), place).T for place in places]
        along, ends = (
            np.array([map_coordinates(image.dataobj[..., share], voxel, order=1) for share in range(3)])
            for voxel in voxels
        )
        assert len(lines) > 1500
        return (along[0] > 0.7).mean(), (ends.argmax(0) == 1).mean()

    (fluid, grey), (_, grey_without) = fluid_and_ends(), fluid_and_ends("--no-tissue")
    assert fluid < 1e-4 and grey > 0.9 > grey_without


@pytest.mark.parametrize("count", [1, 2, 3, 5])
def test_peaks_of_mrtrix_are_followed_under_any_name(fods, measured, count):
    """Two peaks have as many volumes as a tensor, and five as an order-4 series."""
    run("sh2peaks", fods / "fod.mif", "field.nii", "-num", count, "-mask", fods / "white.mif")
    dtisynth("track", "field.nii", "--max-seeds", 2000, "-o", "t.tck")
    lines = nib.streamlines.load("t.tck").streamlines
    steps = np.concatenate([np.diff(line, axis=0) for line in lines])
    fa = nib.load(measured / "fa.nii.gz")
    starts = nib.affines.apply_affine(np.linalg.inv(fa.affine), np.concatenate([line[:-1] for line in lines]))
    voxels = tuple(np.rint(starts).astype(int).T)
    is_single = fa.get_fdata()[voxels] > 0.5
    assert len(lines) > 500
    assert mean_cosine(steps[is_single], nib.load(measured / "v1.nii.gz").get_fdata()[voxels][is_single]) > 0.95


def test_a_tissue_map_gives_the_same_streamlines_in_any_order_and_as_5tt(synthetic):
    image = nib.load(synthetic / "tissue.nii.gz")
    fluid, grey, white = np.moveaxis(image.get_fdata(dtype=np.float32), -1, 0)
    found = []
    for volumes in [*permutations([fluid, grey, white]), [grey / 2, grey / 2, white, fluid, 0 * white]]:
        nib.Nifti1Image(np.stack(volumes, -1), image.affine).to_filename("map.nii")
        words = ["--tissue", "map.nii", "--max-seeds", 1000, "-o", "t.tck", "--force"]
        dtisynth("track", synthetic / "tensor.nii.gz", *words)
        found.append(points("t.tck"))
    assert len(found[0]) > 10_000
    for other in found[1:]:
        np.testing.assert_array_equal(other, found[0])
