"""Scans of one person are aligned and combined, and those of two people are refused."""

from pathlib import Path

import pytest
from support import dtisynth, dwi_of, report, t1_of

TWO_PEOPLE = "not of the same person"


def test_two_visits_are_aligned_before_they_are_scored(measured):
    dtisynth("fit", dwi_of("sub-02_run-1"), "-o", "later")
    aligned = report("compare", "later", measured)["tensor"]["by_threshold"][1]
    unaligned = report("compare", "later", measured, "--no-align")["tensor"]["by_threshold"][1]
    assert aligned["cosine"] > 0.85
    assert unaligned["cosine"] < 0.65
    # The earlier scan's larger voxels blur anisotropy away.
    assert aligned["anisotropy_bias"] < -0.02


@pytest.mark.parametrize("name", ["", "odf.nii.gz"])
def test_two_people_are_not_scored(name, measured, synthetic):
    assert TWO_PEOPLE in dtisynth("compare", measured / name, synthetic / name, code=1).stderr
    assert TWO_PEOPLE in report("compare", measured / name, synthetic / name, "--no-checks")["not_accuracy"][0]


def test_fods_alone_tell_one_person_from_two(synthetic):
    dtisynth("fit", dwi_of("sub-03_dir-AP"), "--fod", "-o", "own")
    dtisynth("fit", dwi_of("sub-02_run-2"), "--fod", "-o", "other")
    assert report("compare", "own/fod.nii.gz", synthetic / "fod.nii.gz")["fod"]["single_found"] > 0.6
    assert TWO_PEOPLE in dtisynth("compare", "other/fod.nii.gz", synthetic / "fod.nii.gz", code=1).stderr


def test_a_scan_is_not_corrected_to_another_persons_t1w():
    said = dtisynth("undistort", dwi_of("sub-02_run-2"), "--t1", t1_of("sub-03"), "-o", "out", code=1).stderr
    assert TWO_PEOPLE in said
    assert not Path("out").exists()


def test_a_pair_of_two_people_teaches_nothing():
    pair = ["--pair", t1_of("sub-03"), dwi_of("sub-02_run-2")]
    said = dtisynth("train", *pair, "--from", "builtin", "--steps", 1, "-o", "model", code=1).stderr
    assert TWO_PEOPLE in said
    assert not Path("model").exists()
