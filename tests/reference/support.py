"""What the checks against real scans and other people's tools have in common."""

import json
import os
import subprocess
from pathlib import Path

import nibabel as nib
import numpy as np

PROGRAM = os.environ["DTISYNTH"]
DATA = Path(os.environ["DTISYNTH_DATA"]).resolve()
TEMPLATES = Path("/usr/share/mricron/templates")


def t1_of(person):
    return DATA / f"paired/{person}/anat/{person}_T1w.nii.gz"


def dwi_of(scan, ending="nii.gz"):
    return DATA / f"paired/{scan[:6]}/dwi/{scan}_dwi.{ending}"


def run(*words, code=0):
    done = subprocess.run([str(word) for word in words], capture_output=True, text=True)
    assert done.returncode == code, done.stderr or done.stdout
    return done


def dtisynth(*words, code=0):
    return run(PROGRAM, *words, code=code)


def report(*words):
    return json.loads(dtisynth(*words, "--json").stdout)


def load(path):
    """The values in a fixed voxel order, since MRtrix3 may store them in another."""
    return np.squeeze(nib.as_closest_canonical(nib.load(path)).get_fdata(dtype=np.float32))


def sidecar(stem):
    return json.loads(Path(f"{stem}.json").read_text())


def mean_cosine(a, b):
    return np.nanmean(np.abs((a * b).sum(-1)) / np.linalg.norm(a, axis=-1) / np.linalg.norm(b, axis=-1))


def dice(a, b):
    return 2 * (a & b).sum() / (a.sum() + b.sum())


def assert_same_image(path, expected):
    got, expected = (nib.as_closest_canonical(image) for image in (nib.load(path), expected))
    np.testing.assert_allclose(got.affine, expected.affine, atol=0.02)
    np.testing.assert_allclose(got.get_fdata(), np.squeeze(expected.get_fdata()), rtol=1e-5, atol=1e-4)


def mirrored_copy(source, target):
    """The same image with its first axis stored backwards, which changes the sign of the determinant."""
    nib.load(source).as_reoriented(np.array([[0, -1], [1, 1], [2, 1]])).to_filename(target)
    return target
