"""The wheel's Python module. test_packages.py copies this beside an installed wheel, and runs it there."""

import gc
import os
import sys
from pathlib import Path

import dtisynth
import nibabel as nib
import numpy as np
import pytest

PERSON = Path(os.environ["DTISYNTH_DATA"]) / "paired/sub-03"
T1 = PERSON / "anat/sub-03_T1w.nii.gz"
DWI = PERSON / "dwi/sub-03_dir-AP_dwi"


@pytest.fixture(scope="module")
def synthetic():
    return dtisynth.synthesize(nib.load(T1), voxel_size=3)


def test_it_is_typed_and_runs_its_own_program():
    assert Path(dtisynth.__file__).with_name("py.typed").exists()
    assert dtisynth.program() == Path(sys.prefix, "bin/dtisynth").resolve()


def test_maps_regions_and_bundles(synthetic):
    fa = synthetic["fa"]
    assert fa.header.get_zooms() == pytest.approx((3, 3, 3), abs=1e-3)
    assert synthetic.sidecar()["Synthetic"]
    regions = dtisynth.regions(synthetic)
    thalamus = next(row for row in regions.table if row["name"] == "Left_Thalamus")
    inside = regions.labels.get_fdata() == thalamus["region"]
    assert thalamus["mean_fa"] == pytest.approx(fa.get_fdata()[inside].mean(), abs=1e-3)

    tracts = dtisynth.track(synthetic, ["cst-left", "cst-right"], profiles=True, max_seeds=500)
    assert {row["bundle"]: row["streamlines"] for row in tracts.table} == {
        name: len(bundle) for name, bundle in tracts.streamlines.items()
    }
    assert len(tracts.profiles) == 200
    assert len(dtisynth.track(synthetic["tensor"], max_seeds=500).streamlines["brain"]) > 100


def test_a_scan_in_memory_is_fitted_and_compared(synthetic):
    tables = {name: np.loadtxt(f"{DWI}.{name}") for name in ("bval", "bvec")}
    measured = dtisynth.fit(nib.load(f"{DWI}.nii.gz"), **tables, no_motion_correction=True)
    assert dtisynth.compare(measured, synthetic)["tensor"]["by_threshold"][2]["cosine"] > 0.8
    folder = measured.folder
    md = measured["md"]
    del measured
    gc.collect()
    assert not folder.exists()
    assert md.get_fdata().max() > 1e-3


def test_errors_have_their_kinds(synthetic):
    with pytest.raises(dtisynth.FileError) as missing:
        dtisynth.compare("-absent.nii", synthetic)
    assert missing.value.path == Path("-absent.nii")
    with pytest.raises(dtisynth.OutputExistsError):
        dtisynth.synthesize(T1, synthetic.folder)
    with pytest.raises(dtisynth.UsageError, match="--colour"):
        dtisynth.synthesize(T1, colour="red")
    noise = np.random.default_rng(0).random((60, 60, 60), dtype=np.float32)
    with pytest.raises(dtisynth.RefusedError):
        dtisynth.synthesize(nib.Nifti1Image(noise, np.diag([3, 3, 3, 1])))
    with pytest.raises(dtisynth.Error, match="no affine"):
        dtisynth.synthesize(nib.Nifti1Image(noise, None))
    with pytest.warns(dtisynth.DataWarning, match="mask is empty"):
        dtisynth.regions(synthetic, lesion=nib.Nifti1Image(0 * noise, np.eye(4)))
