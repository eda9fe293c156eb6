"""`fit` against MRtrix3 and DIPY, and on every form of gradient table."""

import hashlib
from pathlib import Path

import nibabel as nib
import numpy as np
import pytest
from dipy.core.gradients import gradient_table
from dipy.reconst.shm import CsaOdfModel
from support import dtisynth, dwi_of, load, mean_cosine, mirrored_copy, report, run, sidecar

SCAN = "sub-02_run-2"
BVAL, BVEC = dwi_of(SCAN, "bval"), dwi_of(SCAN, "bvec")


@pytest.mark.parametrize("mirrored", [False, True])
def test_tensors_agree_with_dwi2tensor(mirrored):
    dwi = mirrored_copy(dwi_of(SCAN), "dwi.nii") if mirrored else dwi_of(SCAN)
    dtisynth("fit", dwi, "--bval", BVAL, "--bvec", BVEC, "--no-motion-correction", "-o", ".")
    run("dwi2tensor", dwi, "-fslgrad", BVEC, BVAL, "-mask", "mask.nii.gz", "theirs.nii")
    run("tensor2metric", "theirs.nii", "-fa", "their_fa.nii", "-vector", "their_v1.nii")
    white = load("their_fa.nii") >= 0.2
    assert mean_cosine(load("v1.nii.gz")[white], load("their_v1.nii")[white]) > 0.995
    assert np.median(np.abs(load("fa.nii.gz") - load("their_fa.nii"))[white]) < 0.005


@pytest.mark.filterwarnings("ignore::PendingDeprecationWarning")
def test_odfs_agree_with_dipy():
    dtisynth("fit", dwi_of(SCAN), "--odf", "--no-motion-correction", "--convention", "dipy", "-o", ".")
    white = nib.load("fa.nii.gz").get_fdata() >= 0.2
    model = CsaOdfModel(gradient_table(np.loadtxt(BVAL), bvecs=np.loadtxt(BVEC).T), sh_order_max=4)
    theirs = model.fit(nib.load(dwi_of(SCAN)).get_fdata()[white]).shm_coeff
    ours = nib.load("odf.nii.gz").get_fdata()[white][:, :15]
    # Without the constant term, which is the same in every density.
    assert mean_cosine(ours[:, 1:], theirs[:, 1:]) > 0.99
    assert np.median(np.linalg.norm(ours - theirs, axis=1) / np.linalg.norm(theirs, axis=1)) < 0.02


def text_of(table, separator=" ", line_end="\n"):
    return "".join(separator.join(f"{value:.8g}" for value in row) + line_end for row in np.atleast_2d(table))


@pytest.mark.parametrize("form", ["columns", "spreadsheet", "nan and b=5", "mrtrix", "mif"])
def test_gradient_forms_give_the_clean_result(form, measured):
    b, vectors, dwi = np.loadtxt(BVAL), np.loadtxt(BVEC), Path("scan.nii.gz")
    dwi.symlink_to(dwi_of(SCAN))
    if form == "columns":
        files = {"scan.bvals": text_of(b[:, None]), "bvecs": text_of(vectors.T, "\t")}
    elif form == "spreadsheet":
        files = {"scan.bval": "\ufeff" + text_of(b, ","), "scan.bvec": "\ufeff" + text_of(vectors, ",", "\r\n\r\n")}
    elif form == "nan and b=5":
        files = {"scan.bval": text_of(np.maximum(b, 5)), "scan.bvec": text_of(np.where(b > 0, vectors, np.nan))}
    else:
        run("mrconvert", dwi, "-fslgrad", BVEC, BVAL, "-export_grad_mrtrix", "scan.b", "other.mif")
        files, dwi = {}, "other.mif" if form == "mif" else dwi
    for name, text in files.items():
        Path(name).write_text(text, encoding="utf-8")
    dtisynth("fit", dwi, "-o", "out")
    scores = report("compare", measured / "tensor.nii.gz", "out/tensor.nii.gz")["tensor"]["by_threshold"][1]
    assert scores["cosine"] > 0.9999 and scores["anisotropy_mse"] < 1e-6


@pytest.mark.parametrize("change", [np.diag([-1, 1, 1]), np.diag([1, -1, 1]), np.eye(3)[[1, 0, 2]]])
def test_a_wrong_gradient_table_is_mended_and_the_mend_recorded(change, measured):
    np.savetxt("wrong.bvec", change @ np.loadtxt(BVEC))
    assert "flipped or permuted" in dtisynth("fit", dwi_of(SCAN), "--bvec", "wrong.bvec", "-o", ".").stderr
    white = load(measured / "fa.nii.gz") >= 0.2
    assert mean_cosine(load("v1.nii.gz")[white], load(measured / "v1.nii.gz")[white]) > 0.999
    assert sidecar("tensor")["GradientMend"].startswith("(")
    assert sidecar(measured / "tensor")["GradientMend"] is None

    dtisynth("fit", dwi_of(SCAN), "--bvec", "wrong.bvec", "--no-gradient-check", "-o", "as-given")
    assert mean_cosine(load("as-given/v1.nii.gz")[white], load(measured / "v1.nii.gz")[white]) < 0.8


def test_sidecars_give_a_checksum_or_a_label_and_never_the_inputs_name(measured):
    assert sidecar(measured / "fa")["Input"] == f"sha256 {hashlib.sha256(dwi_of(SCAN).read_bytes()).hexdigest()}"
    assert not [path for path in measured.glob("*.json") if SCAN in path.read_text()]
    dtisynth("fit", dwi_of(SCAN), "--label", "P-07", "--no-motion-correction", "-o", ".")
    assert sidecar("fa")["Input"] == "P-07"
