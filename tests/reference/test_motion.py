"""Motion correction on a real scan to which known faults are added, beside DIPY's registration."""

import nibabel as nib
import numpy as np
from dipy.align import affine_registration
from scipy import ndimage
from scipy.spatial.transform import Rotation
from support import dtisynth, dwi_of, load, mean_cosine, sidecar

SCAN = "sub-02_run-2"
IMAGE = nib.load(dwi_of(SCAN))
BVECS = np.loadtxt(dwi_of(SCAN, "bvec"))
MOVED = range(11, 21)
DEGREES = 3.0
SHIFT_MM = np.array([0.0, 1.6, 1.2])


def fit(name, values, bvecs, *options):
    nib.Nifti1Image(values, IMAGE.affine).to_filename(f"{name}.nii")
    np.savetxt(f"{name}.bvec", bvecs)
    dtisynth("fit", f"{name}.nii", "--bval", dwi_of(SCAN, "bval"), *options, "-o", name)


def errors(name, truth):
    """The mean error of FA, and 1 less the cosine, in white matter away from the brain's edge."""
    fa = load(f"{truth}/fa.nii.gz")
    white = (fa >= 0.2) & ndimage.binary_erosion(load(f"{truth}/mask.nii.gz") > 0, iterations=3)
    cosine = mean_cosine(load(f"{name}/v1.nii.gz")[white], load(f"{truth}/v1.nii.gz")[white])
    return np.array([np.abs(load(f"{name}/fa.nii.gz") - fa)[white].mean(), 1 - cosine])


def nodded(values):
    """The scan with a nod in its second half, and the table that the scanner would have played for that signal."""
    turn = Rotation.from_euler("x", DEGREES, degrees=True).as_matrix()
    centre = np.array(ndimage.center_of_mass(values[..., 1]))
    offset = centre - turn.T @ (centre + SHIFT_MM / IMAGE.header.get_zooms()[:3])
    values = values.copy()
    bvecs = BVECS.copy()
    for volume in MOVED:
        values[..., volume] = ndimage.affine_transform(values[..., volume], turn.T, offset, order=5, mode="nearest")
        bvecs[:, volume] = turn @ BVECS[:, volume]
    return values, bvecs


def corrected_by_dipy(values, bvecs):
    """Each volume that moved is registered rigidly to the mean of the weighted ones that did not."""
    target = values[..., 1 : MOVED[0]].mean(-1)
    axes = IMAGE.affine[:3, :3] / IMAGE.header.get_zooms()[:3]
    places = {"moving_affine": IMAGE.affine, "static_affine": IMAGE.affine}
    values = values.copy()
    bvecs = bvecs.copy()
    for volume in MOVED:
        _, motion = affine_registration(
            values[..., volume], target, pipeline=["rigid"], level_iters=[100, 50, 10], **places
        )
        # DIPY's own resampling is linear, and would be scored for its blur.
        in_voxels = np.linalg.inv(IMAGE.affine) @ motion @ IMAGE.affine
        values[..., volume] = ndimage.affine_transform(values[..., volume], in_voxels, order=5, mode="nearest")
        bvecs[:, volume] = axes.T @ motion[:3, :3].T @ axes @ bvecs[:, volume]
    return values, bvecs


def test_a_nod_is_undone_at_least_as_well_as_dipy_undoes_it(measured):
    values = IMAGE.get_fdata(dtype=np.float32)
    moved = nodded(values)
    fit("ours", *moved)
    fit("uncorrected", *moved, "--no-motion-correction")
    fit("still", values, BVECS, "--no-motion-correction")
    fit("dipy", *corrected_by_dipy(*moved), "--no-motion-correction")
    ours = errors("ours", measured)
    assert np.all(ours < 0.25 * errors("uncorrected", "still"))
    assert np.all(ours < errors("dipy", "still"))

    assert abs(sidecar("ours/fa")["Motion"]["MaxRotationDegrees"] - DEGREES) < 0.5
    assert sidecar("uncorrected/fa")["Motion"] is None


def test_dropped_slices_are_left_out(measured):
    values = IMAGE.get_fdata(dtype=np.float32).copy()
    dropped = [(4, 16), (4, 18), (9, 20), (15, 12)]
    for volume, place in dropped:
        values[:, :, place, volume] *= 0.3
    fit("ours", values, BVECS)
    fit("uncorrected", values, BVECS, "--no-motion-correction")
    assert sidecar("ours/fa")["Motion"]["DroppedSlices"] == len(dropped)
    assert np.all(errors("ours", measured) < 0.3 * errors("uncorrected", measured))
