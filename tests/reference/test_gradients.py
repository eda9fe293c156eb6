"""Gradient tables and samples of every kind, on a phantom whose tensor is known."""

import json
from pathlib import Path

import numpy as np
import pytest
from phantom import LEFT_HANDED, RIGHT_HANDED, SHAPE, attenuations, fitted, save, save_scan, save_table, table_of
from support import dtisynth, load, report, run, sidecar

TABLE = table_of((1000, 20))
EXACT = 1e-3
FSL_TABLE = ["-fslgrad", "scan.bvec", "scan.bval"]


@pytest.mark.parametrize("affine", [RIGHT_HANDED, LEFT_HANDED])
@pytest.mark.parametrize(("name", "strides"), [("scan.mif", "-1,-2,3,4"), ("scan.mih", "3,-4,2,1")])
def test_a_table_inside_the_image_outranks_the_files_beside_it(name, strides, affine):
    run("mrconvert", save_scan(TABLE, affine=affine), name, *FSL_TABLE, "-strides", strides)
    save_table("scan", TABLE[:, [1, 0, 2, 3]] * [1, 1, 1, 2], affine)
    assert fitted(name)[0] < EXACT
    assert fitted(name, "--bval", "scan.bval")[0] == pytest.approx(0.5, abs=EXACT)


@pytest.mark.parametrize("strides", ["1,2,3,4", "-2,3,1,4", "3,-4,-2,1"])
def test_bvecs_for_a_mif_are_in_the_axes_that_mrtrix3_takes_them_in(strides):
    run("mrconvert", save_scan(TABLE), "other.mif", *FSL_TABLE, "-strides", strides)
    run("mrinfo", "other.mif", "-export_grad_fsl", "bare.bvec", "bare.bval")
    run("mrconvert", "other.mif", "bare.mif", "-clear_property", "dw_scheme")
    assert fitted("bare.mif")[0] < EXACT


@pytest.mark.parametrize("order", [[0, 1, 2], [1, 2, 0]])
@pytest.mark.parametrize("embedded", [True, False])
def test_a_mifs_phase_axis_is_the_one_that_its_nifti_had(embedded, order):
    affine = RIGHT_HANDED[:, [*order, 3]]
    Path("scan.json").write_text(json.dumps({"PhaseEncodingDirection": "j-", "TotalReadoutTime": 0.05}))
    imported = ["-json_import", "scan.json"] if embedded else []
    run("mrconvert", save_scan(TABLE, affine=affine), "own.mif" if embedded else "scan.mif", *FSL_TABLE, *imported)
    facts = report("info", "own.mif" if embedded else "scan.mif")
    along = np.array(facts["affine"])[:3, "ijk".index(facts["phase_axis"])]
    assert np.linalg.norm(np.cross(along, affine[:3, 1])) < 1e-3


def test_small_b_values_survive_and_the_threshold_can_be_moved():
    table = table_of((15, 2), (45, 2), (1000, 12))
    dtisynth("convert", save_scan(table), "out.nii")
    np.testing.assert_allclose(np.loadtxt("out.bval"), table[:, 3])
    np.testing.assert_allclose(np.loadtxt("out.bvec"), np.loadtxt("scan.bvec"), atol=1e-5)
    assert fitted("out.nii")[0] < EXACT

    save_scan(table_of((80, 1), (1000, 20))[1:])
    assert "--b0-threshold" in dtisynth("fit", "scan.nii", "--odf", "--mask", "mask.nii", "-o", "out", code=1).stderr
    assert fitted("scan.nii", "--odf", "--b0-threshold", 100)[0] < EXACT


@pytest.mark.parametrize("lengths", [[0.5, 1], [1, 1.5], [0.97, 0.97]])
def test_vector_lengths_scale_b_as_in_mrtrix3(lengths):
    table = TABLE.copy()
    table[1:, :3] *= np.resize(lengths, (20, 1))
    error, said = fitted(save_scan(table))
    assert error < EXACT and "scaled" in said
    dtisynth("convert", "scan.nii", "out.nii")
    run("mrinfo", "scan.nii", *FSL_TABLE, "-export_grad_mrtrix", "theirs.b")
    np.testing.assert_allclose(np.loadtxt("out.bval"), np.loadtxt("theirs.b")[:, 3], rtol=1e-4)

    error, said = fitted(save_scan(table, 900 * attenuations(TABLE)), "--no-b-scaling")
    assert error < EXACT and "scaled" not in said


def test_a_zero_vector_at_a_high_b_is_a_trace_if_dark_and_unweighted_if_bright():
    signal, undirected = 900 * attenuations(TABLE), [[0, 0, 0, 1000]]
    error, said = fitted(save_scan(np.r_[undirected, TABLE], np.r_[signal[1:].mean(), signal]))
    assert error < EXACT and "1 trace volume" in said
    error, said = fitted(save_scan(np.r_[undirected, TABLE[1:]], signal))
    assert error < EXACT and "taken as unweighted" in said


def test_what_is_no_measurement_moves_no_map():
    table = np.r_[table_of((2000, 40)), np.zeros((1, 4))]
    signal = np.tile(900 * attenuations(table), (*SHAPE, 1))
    fitted(save_scan(table, signal), "--odf", "--fod")
    clean = {name: load(f"fit/{name}.nii.gz") for name in ("odf", "fod")}
    signal[0, ..., 0], signal[1, ..., 5], signal[2, ..., 9], signal[3, ..., 11] = np.nan, np.nan, -3, np.inf
    assert fitted(save_scan(table, signal), "--odf", "--fod")[0] < EXACT
    for name, expected in clean.items():
        errors = np.linalg.norm(load(f"fit/{name}.nii.gz") - expected, axis=-1) / np.linalg.norm(expected, axis=-1)
        assert errors.max() < 0.03, name


def test_no_map_depends_on_the_order_of_volumes():
    random, table = np.random.default_rng(1), table_of((0, 1), (1000, 30), (2500, 30))
    signal, maps = 900 * attenuations(table) + random.uniform(0, 20, (*SHAPE, len(table))), []
    for order in np.arange(len(table)), np.arange(len(table))[::-1], random.permutation(len(table)):
        fitted(save_scan(table[order], signal[..., order]), "--odf", "--fod")
        maps.append([load(f"fit/{name}.nii.gz") for name in ("tensor", "odf", "fod")])
    for first, *others in zip(*maps, strict=True):
        assert all(np.linalg.norm(other - first) < 2e-3 * np.linalg.norm(first) for other in others)


def test_high_shells_do_not_lower_md_unless_they_are_asked_for():
    table = table_of((1000, 20), (2000, 20), (3000, 30))
    b = table[:, 3] / 1000
    # An excess kurtosis of 1, at 0.8 µm²/ms.
    save_scan(table, 900 * np.exp(-0.8 * b + (0.8 * b) ** 2 / 6))
    dtisynth("fit", "scan.nii", "--mask", "mask.nii", "--odf", "-o", "low")
    assert 1e3 * load("low/md.nii.gz").mean() == pytest.approx(0.8 - 0.8**2 / 6, rel=EXACT)
    assert sidecar("low/md")["Shells"] == [1000]
    assert sidecar("low/odf")["Shells"] == [3000]

    dtisynth("fit", "scan.nii", "--mask", "mask.nii", "--max-b", 3000, "-o", "all")
    assert 1e3 * load("all/md.nii.gz").mean() < 0.6
    assert sidecar("all/md")["Shells"] == [1000, 2000, 3000]


def test_bids_tables_and_sidecars_are_inherited():
    scan = save_scan(TABLE, stem="bids/sub-x/ses-1/dwi/sub-x_ses-1_acq-a_part-mag_dwi")
    Path(scan).with_suffix(".bvec").rename("bids/acq-a_dwi.bvec")
    Path(scan).with_suffix(".bval").rename("bids/sub-x/sub-x_dwi.bval")
    save_table("bids/dwi", TABLE[::-1])
    Path("bids/dwi.json").write_text('{"PhaseEncodingDirection": "i"}')
    Path(scan).with_suffix(".json").write_text('{"EchoTime": 0.08}')
    assert fitted(scan)[0] < EXACT and report("info", scan)["phase_axis"] == "i"


@pytest.mark.parametrize("count", [15, 28, 45, 66])
def test_a_raw_scan_with_no_table_is_not_taken_for_harmonics(count):
    save("raw.nii", np.tile(900 * attenuations(table_of((1000, count - 1))), (*SHAPE, 1)))
    assert "raw diffusion scan" in dtisynth("track", "raw.nii", "-o", "out.tck", code=1).stderr
