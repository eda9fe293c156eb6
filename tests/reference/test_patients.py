"""Patients, older heads and clinical T1ws, none of which trained the built-in model."""

import csv
import json
from pathlib import Path

import nibabel as nib
import numpy as np
import pytest
from scipy.ndimage import binary_erosion, distance_transform_edt, uniform_filter1d
from support import DATA, dice, dtisynth, load, run

PATIENTS = DATA / "patients"


def caution(folder="."):
    warnings = json.loads((Path(folder) / "fa.json").read_text())["Warnings"]
    return " ".join(warning for warning in warnings if "abnormal" in warning)


def assert_destroyed(lesion):
    core = (distance_transform_edt(lesion) > 2) & (load("mask.nii.gz") > 0)
    assert (load("fa.nii.gz")[core] > 0.25).mean() < 0.05
    assert np.median(load("md.nii.gz")[core]) > 1.5e-3
    assert np.median(load("uncertainty.nii.gz")[core]) > 55
    dtisynth("track", ".", "-o", "all.tck")
    run("tckmap", "all.tck", "-template", "mask.nii.gz", "density.nii")
    assert (load("density.nii")[core] > 0).mean() < 0.1


@pytest.mark.parametrize(("patient", "side"), [("stroke-1", "left"), ("stroke-2", "right")])
def test_a_stroke_is_found_and_stops_streamlines(patient, side):
    for name in ("t1", "lesion"):
        image = nib.as_closest_canonical(nib.load(PATIENTS / patient / f"{name}.nii.gz"))
        values = image.get_fdata(dtype=np.float32)
        nib.Nifti1Image(values[::-1] if side == "right" else values, image.affine).to_filename(f"{name}.nii")
    dtisynth("synth", "t1.nii", "-o", ".")
    lesion, found = load("lesion.nii") > 0, load("abnormality.nii.gz") >= 0.5
    assert f"on the {side}" in caution() and "unreliable" in caution()
    assert abs(float(caution().split()[0]) - found.sum() / 1000) < 1
    assert dice(found, lesion) > 0.6
    # The study's mask of the stripped head runs past the stripping.
    assert load("mask.nii.gz")[lesion & (load("t1.nii") > 0)].mean() > 0.93
    assert_destroyed(lesion)


def test_the_studys_mask_on_another_grid_takes_the_place_of_ours():
    run("mrgrid", PATIENTS / "stroke-1/lesion.nii.gz", "regrid", "-voxel", 0.8, "-strides", "3,-1,2", "given.mif")
    dtisynth("synth", PATIENTS / "stroke-1/t1.nii.gz", "--lesion", "given.mif", "-o", ".")
    lesion = load(PATIENTS / "stroke-1/lesion.nii.gz") > 0
    assert dice(load("abnormality.nii.gz") >= 0.5, lesion) > 0.95 and "mask that was given" in caution()
    assert_destroyed(lesion)


@pytest.mark.parametrize("scan", ["t1", "t1c"])
def test_a_tumour_is_found_with_and_without_gadolinium(scan):
    dtisynth("synth", PATIENTS / f"glioblastoma/{scan}.nii.gz", "--prior-only", "-o", ".")
    assert "on the right" in caution()
    assert dice(load("abnormality.nii.gz") >= 0.5, load(PATIENTS / "glioblastoma/lesion.nii.gz") > 0) > 0.4


@pytest.mark.parametrize(("patient", "kinds"), [("glioblastoma", [2, 4]), ("ms-2", [2, 6])])
def test_necrosis_and_black_plaques_are_not_taken_for_a_cavity(patient, kinds):
    dtisynth("synth", PATIENTS / patient / "t1.nii.gz", "--voxel-size", 2, "-o", ".")
    labels = load("lesion.nii.gz")
    assert np.isin(labels[labels > 0], kinds).mean() > 0.95
    assert np.median(load("fa.nii.gz")[labels > 0]) > 0.1


@pytest.mark.parametrize("axis", [0, 2])
def test_slices_of_5_mm_still_show_the_stroke(axis):
    image = nib.as_closest_canonical(nib.load(PATIENTS / "stroke-1/t1.nii.gz"))
    averaged = nib.Nifti1Image(uniform_filter1d(image.get_fdata(dtype=np.float32), 5, axis), image.affine)
    averaged.slicer[tuple(slice(None, None, 5 if a == axis else 1) for a in range(3))].to_filename("thick.nii")
    dtisynth("synth", "thick.nii", "--prior-only", "-o", ".")
    assert "on the left" in caution() and float(caution().split()[0]) > 60


@pytest.mark.parametrize("head", ["heads/IXI012-HH-1211", "older/IXI167-HH-1569", "older/IXI313-HH-2241"])
def test_ventricles_of_any_size_are_water_and_no_lesion(head):
    dtisynth("synth", DATA / f"{head}_T1.nii.gz", "-o", ".")
    labels = load(DATA / f"labels/{Path(head).name}_T1_DLMUSE.nii.gz")
    ventricles, cortex = binary_erosion(np.isin(labels, [51, 52])), labels >= 100
    fa, md, mask, doubt, tissue = (load(f"{name}.nii.gz") for name in ("fa", "md", "mask", "uncertainty", "tissue"))
    assert not caution()
    assert fa[ventricles].mean() < 0.1 and md[ventricles].mean() > 2.6e-3
    assert doubt[ventricles].mean() > doubt[cortex & (mask > 0)].mean()
    np.testing.assert_allclose(tissue.sum(-1), mask, atol=1e-3)
    for share, region in enumerate([ventricles, cortex, (labels >= 81) & (labels <= 95)]):
        assert tissue[region].mean(0).argmax() == share


@pytest.mark.parametrize("scan", sorted(DATA.glob("other-contrasts/*")), ids=lambda path: path.name)
def test_other_contrasts_are_refused(scan):
    assert "does not look like" in dtisynth("synth", scan, "-o", "out", code=1).stderr


def test_a_t1w_of_strong_contrast_with_a_bright_centre_is_not_taken_for_an_fa_map():
    dtisynth("synth", DATA / "healthy/ds000011-07_T1w.nii.gz", "--prior-only", "--voxel-size", 3, "-o", ".")
    assert not caution()


def statuses(*options):
    dtisynth("track", ".", "--bundle", "cst-left,cst-right", "--table", "bundles.tsv", *options)
    with open("bundles.tsv") as table:
        return list(csv.DictReader(table, delimiter="\t"))


def test_a_glioma_is_outlined_alone_and_better_with_a_flair_that_lies_elsewhere():
    glioma = PATIENTS / "glioma-2"
    lesion = load(glioma / "lesion.nii.gz") > 0
    dtisynth("synth", glioma / "t1.nii.gz", "--prior-only", "-o", ".")
    found = load("abnormality.nii.gz") >= 0.5
    assert dice(found, lesion) > 0.6
    assert (found & (distance_transform_edt(~lesion) > 10)).sum() < 2000
    assert np.array_equal(load("lesion.nii.gz") > 0, found)
    reported = dtisynth("track", ".", "--bundle", "cst-left,cst-right").stderr
    assert "Left corticospinal tract: " in reported
    for bundle in statuses():
        assert bundle["status"] != "cut"
        assert int(bundle["streamlines"]) > 100

    flair = nib.load(glioma / "flair.nii.gz")
    motion = nib.affines.from_matvec(nib.eulerangles.euler2mat(0.1, 0, -0.15), [9, -20, 14])
    nib.Nifti1Image(flair.get_fdata(), motion @ flair.affine).slicer[:, :, ::3].to_filename("moved.nii")
    dtisynth("synth", glioma / "t1.nii.gz", "--flair", "moved.nii", "--prior-only", "-o", "both")
    assert dice(load("both/abnormality.nii.gz") >= 0.5, lesion) > max(dice(found, lesion), 0.8)
    assert "FLAIR" in json.loads(Path("both/lesion.json").read_text())["Method"]


@pytest.mark.parametrize(
    ("t1", "flair", "cause"),
    [
        ("routine/case-1/t1", "routine/case-2/flair", "another person"),
        ("patients/glioblastoma/t1", "patients/glioblastoma/t1c", "no FLAIR"),
    ],
)
def test_another_persons_flair_and_another_contrast_are_refused(t1, flair, cause):
    error = dtisynth("synth", DATA / f"{t1}.nii.gz", "--flair", DATA / f"{flair}.nii.gz", "-o", "out", code=1).stderr
    assert cause in error
    assert f"{Path(flair).name}.nii.gz" in error


def test_a_mask_with_labels_keeps_its_kinds_and_each_gets_its_own_anisotropy():
    mask = PATIENTS / "glioblastoma/lesion.nii.gz"
    dtisynth("synth", mask.with_name("t1.nii.gz"), "--lesion", mask, "-o", ".")
    labels = load(mask)
    for label, usual_fa in [(1, 0.1), (2, 0.2), (4, 0.15)]:
        assert (load("lesion.nii.gz")[labels == label] == label).mean() > 0.95
        assert abs(np.median(load("fa.nii.gz")[labels == label]) - usual_fa) < 0.04
    left, right = statuses()
    assert float(right["course_fa"]) < float(left["course_fa"])


@pytest.mark.parametrize("head", ["heads/IXI012-HH-1211_T1", "routine/case-1/t1"])
def test_a_dark_motor_tract_is_not_cut(head):
    dtisynth("synth", DATA / f"{head}.nii.gz", "--prior-only", "-o", ".")
    assert not [bundle for bundle in statuses() if "cut" in bundle["status"]]
