"""The long jobs on real scans: training and distortion correction."""

import json
import subprocess
import time
from pathlib import Path

import nibabel as nib
import numpy as np
from scipy.ndimage import gaussian_filter
from support import DATA, PROGRAM, dtisynth, dwi_of, load, report, t1_of


def test_correction_brings_opposite_phase_encodings_together(synthetic):
    for way in ("AP", "PA"):
        dtisynth("fit", dwi_of(f"sub-03_dir-{way}"), "-o", f"before{way}")
        dtisynth("undistort", dwi_of(f"sub-03_dir-{way}"), "--t1", t1_of("sub-03"), "-o", f"after{way}")
    shared = np.all([load(path) > 0 for path in Path().glob("*/mask.nii.gz")], axis=0)

    def difference(stage):
        ap, pa = (gaussian_filter(load(f"{stage}{way}/fa.nii.gz"), 0.7) for way in ("AP", "PA"))
        return np.mean((ap - pa)[shared] ** 2)

    assert difference("after") < 0.55 * difference("before")
    dtisynth("fit", "afterAP/dwi.nii.gz", "--mask", "afterAP/mask.nii.gz", "-o", "again")
    np.testing.assert_allclose(load("again/tensor.nii.gz"), load("afterAP/tensor.nii.gz"), atol=1e-6)
    assert np.abs(load("afterAP/displacement.nii.gz")[shared]).mean(0).argmax() == 1

    assert "circular" in dtisynth("compare", "afterAP", synthetic, code=1).stderr
    assert "circular" in dtisynth("compare", synthetic, "again", code=1).stderr
    assert "circular" in report("compare", "afterAP", synthetic, "--no-checks")["not_accuracy"][0]
    assert "not_accuracy" not in report("compare", "afterAP", "afterPA")


def test_a_killed_run_resumes_to_the_same_model_which_synth_then_runs():
    Path("quick.toml").write_text('validate_every = 4\nkeep = "last"\npatch = [16, 16, 16]\n')
    pair = ["--pair", t1_of("sub-03"), dwi_of("sub-03_dir-AP"), "--unpaired", DATA / "unpaired", "--validate", "none"]
    train = ["train", *pair, "--from", "builtin", "--recipe", "ma-cyclegan", "--config", "quick.toml"]
    train += ["--target", "tensor", "--steps", 40, "--work", "work", "--device", "cpu"]
    dtisynth(*train, "-o", "unbroken")
    with subprocess.Popen([PROGRAM, *map(str, train), "-o", "resumed"], stderr=subprocess.DEVNULL) as victim:
        while victim.poll() is None and not Path("work/tensor.checkpoint").exists():
            time.sleep(0.01)
        victim.kill()
    assert "resuming from step" in dtisynth(*train, "-o", "resumed").stderr
    assert Path("resumed").read_bytes() == Path("unbroken").read_bytes()
    dtisynth("synth", t1_of("sub-03"), "--model", "resumed", "-o", "out")
    assert "resumed (sha256" in Path("out/tensor.json").read_text()


def test_fine_tuning_leaves_out_a_pair_that_aligns_poorly_and_credits_the_fods():
    t1, scan = t1_of("sub-03"), dwi_of("sub-03_dir-AP")
    dtisynth("fit", scan, "-o", "fit")
    tensors = nib.load("fit/tensor.nii.gz")
    featureless = (load("fit/mask.nii.gz") > 0)[..., None] * np.array([2e-3, 1e-3, 1e-3, 0, 0, 0], "f4")
    nib.Nifti1Image(featureless, tensors.affine, tensors.header).to_filename("featureless.nii")
    train = ["train", "--pair", t1, "featureless.nii", "--from", "builtin", "--target", "tensor", "--steps", 1]
    train += ["--validate", "none", "-o", "tuned", "--json"]
    assert "featureless.nii: it aligns poorly with its T1w, and without it" in dtisynth(*train, code=1).stderr
    assert json.loads(dtisynth(*train, "--pair", t1, scan).stdout)["patches_per_person"] == {"pair-2": 2}
    dtisynth("synth", t1, "--model", "tuned", "--odf", "-o", "out")
    models = [json.loads(Path(f"out/{name}.json").read_text())["Model"].split()[0] for name in ("tensor", "fod")]
    assert models == ["tuned", "builtin"]
