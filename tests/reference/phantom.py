"""Diffusion scans whose every voxel holds one known tensor."""

from pathlib import Path

import nibabel as nib
import numpy as np
from scipy.spatial.transform import Rotation
from support import dtisynth

FIBRE = np.array([3.0, -2.0, 6.0]) / 7
TENSOR = 4e-4 * np.eye(3) + 1.2e-3 * np.outer(FIBRE, FIBRE)
SHAPE = (6, 7, 5)
TILT = Rotation.from_rotvec([0.3, -0.2, 0.4]).as_matrix()
RIGHT_HANDED = nib.affines.from_matvec(TILT * [2, 2, 3], [5, -8, 11])
LEFT_HANDED = nib.affines.from_matvec(TILT * [-2, 2, 3], [5, -8, 11])
MRTRIX_ORDER = [[0, 3, 4], [3, 1, 5], [4, 5, 2]]


def table_of(*shells):
    """Rows of a direction in world axes and b: an unweighted volume, then each (b, count)."""
    random, rows = np.random.default_rng(4), [np.zeros((1, 4))]
    for b, count in shells:
        directions = random.normal(size=(count, 3))
        rows.append(np.c_[directions / np.linalg.norm(directions, axis=1, keepdims=True), np.full(count, b)])
    return np.concatenate(rows)


def attenuations(table):
    return np.exp(-table[:, 3] * ((table[:, :3] @ TENSOR) * table[:, :3]).sum(1))


def axes_of(affine):
    return affine[:3, :3] / nib.affines.voxel_sizes(affine)


def fsl_axes_of(affine):
    return axes_of(affine) * [-np.sign(np.linalg.det(affine)), 1, 1]


def save(path, values, affine=RIGHT_HANDED):
    Path(path).parent.mkdir(parents=True, exist_ok=True)
    nib.Nifti1Image(np.asarray(values, np.float32), affine).to_filename(path)
    return path


def save_table(stem, table, affine=RIGHT_HANDED):
    np.savetxt(f"{stem}.bvec", (table[:, :3] @ fsl_axes_of(affine)).T)
    np.savetxt(f"{stem}.bval", table[:, 3:].T)


def table_beside(stem):
    """The table of a NIfTI scan, in world axes."""
    directions = fsl_axes_of(nib.load(f"{stem}.nii").affine) @ np.loadtxt(f"{stem}.bvec")
    return np.c_[directions.T, np.loadtxt(f"{stem}.bval")]


def save_scan(table, signal=None, affine=RIGHT_HANDED, stem="scan"):
    """Also writes mask.nii, which `fitted` uses."""
    signal = 900 * attenuations(table) if signal is None else signal
    save("mask.nii", np.ones(SHAPE), affine)
    path = save(f"{stem}.nii", np.broadcast_to(signal, (*SHAPE, len(table))), affine)
    save_table(stem, table, affine)
    return path


def fitted(scan, *options):
    """The worst voxel's relative error, and what `fit` said."""
    said = dtisynth("fit", scan, "--mask", "mask.nii", "-o", "fit", "--force", *options).stderr
    tensors = nib.load("fit/tensor.nii.gz").get_fdata()[..., MRTRIX_ORDER]
    return np.linalg.norm(tensors - TENSOR, axis=(-1, -2)).max() / np.linalg.norm(TENSOR), said
