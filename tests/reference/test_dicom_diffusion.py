"""Diffusion DICOM against dcm2niix, and against the tensor that the series were made from."""

import gzip
from pathlib import Path

import nibabel as nib
import numpy as np
import pytest
from dicom_series import PATIENT_FROM_WORLD, PLANES, SLICES, Series, changed, write
from phantom import axes_of, fitted, save, table_beside, table_of
from pydicom import dcmread, uid
from support import assert_same_image, dtisynth, dwi_of, load, report, run, sidecar
from test_dicom import dcm2niix, edit, unpack

TABLE = table_of((1000, 9), (2000, 4))
ONE_VISIT = dict(PatientID="Q7", PatientName="", PatientBirthDate="", StudyDate="", StudyInstanceUID="2.25.1")
FORMS = ["standard", "siemens", "siemens_mosaic", "siemens_enhanced", "philips", "philips_enhanced"]


def assert_as_dcm2niix(source="scan"):
    expected = dcm2niix()
    dtisynth("convert", source, "ours.nii")
    assert_same_image("ours.nii", expected)
    ours, theirs = table_beside("ours"), table_beside("theirs")
    np.testing.assert_allclose(ours[:, 3], theirs[:, 3], rtol=1e-3)
    # A direction and its opposite weight alike.
    outer = [np.einsum("ni,nj->nij", table[:, :3], table[:, :3]) for table in (ours, theirs)]
    np.testing.assert_allclose(*outer, atol=1e-3)


def assert_fits_the_phantom(source="scan", *options):
    facts = report("info", source, *options)
    save("mask.nii", np.ones(facts["shape"][:3]), np.array(facts["affine"]))
    error, said = fitted(source, *options)
    assert error < 2e-3, said
    return said


@pytest.mark.parametrize(("plane", "sense"), [("axial", 1), ("axial", -1), ("sagittal", -1), ("coronal", 1)])
@pytest.mark.parametrize("form", FORMS)
def test_each_makers_form_gives_the_phantom_and_agrees_with_dcm2niix(form, plane, sense):
    write(getattr(Series(TABLE, plane, sense), form)())
    assert_fits_the_phantom()
    assert_as_dcm2niix()


@pytest.mark.parametrize("phase", ["COL", "ROW"])
@pytest.mark.parametrize("sense", [1, -1])
@pytest.mark.parametrize("plane", PLANES)
def test_ges_axes_and_shortened_vectors_agree_with_dcm2niix(plane, sense, phase):
    write(Series(TABLE, plane, sense, phase).ge())
    assert_as_dcm2niix()
    assert report("info", "scan")["phase_axis"] == {"ROW": "i", "COL": "j"}[phase]


def test_canons_comments_give_the_phantom_and_agree_with_dcm2niix():
    write(Series(TABLE).canon())
    assert_fits_the_phantom()
    assert_as_dcm2niix()


def test_convert_settles_the_sign_that_canons_comments_leave_open():
    dtisynth("convert", dwi_of("sub-02_run-1"), "real.nii")
    image = nib.load("real.nii")
    table = table_beside("real")
    turn = nib.orientations.ornt_transform(nib.io_orientation(image.affine), nib.orientations.axcodes2ornt("LPS"))
    image = image.as_reoriented(turn)
    series = Series(table)
    series.across, series.down, series.step = axes_of(image.affine).T * PATIENT_FROM_WORLD
    series.volumes = image.get_fdata().T.clip(0, 65535)
    series.directions = series.directions - 2 * np.outer(series.directions @ series.down, series.down)
    write(series.canon())
    assert "is mended" in dtisynth("convert", "scan", "ours.nii").stderr
    cosines = (table_beside("ours")[:, :3] * table[:, :3]).sum(1)
    assert np.abs(cosines[table[:, 3] > 50]).min() > 0.999


@pytest.mark.parametrize("form", FORMS)
def test_private_elements_are_read_with_no_vr(form):
    write(getattr(Series(TABLE), form)(), syntax=uid.ImplicitVRLittleEndian)
    assert_fits_the_phantom()


def test_a_real_uih_series_agrees_with_dcm2niix():
    unpack("sub-04_dwi")
    assert_as_dcm2niix()
    assert "flipped" not in dtisynth("fit", "scan", "-o", "out").stderr
    assert "dtisynth fit" in dtisynth("synth", "scan", "-o", "other", code=1).stderr


def test_nibabels_real_siemens_mosaics_agree_with_dcm2niix():
    Path("scan").mkdir()
    for packed in (Path(nib.__file__).parent / "nicom/tests/data").glob("siemens_dwi_*.dcm.gz"):
        Path("scan", packed.stem).write_bytes(gzip.decompress(packed.read_bytes()))
    # dcm2niix writes no table for only two volumes.
    write(changed([dcmread("scan/siemens_dwi_1000.dcm")], InstanceNumber=3, AcquisitionNumber=3))
    assert_as_dcm2niix()


@pytest.mark.parametrize(
    ("tags", "named"),
    [
        ({"EchoTime": 120}, "another echo"),
        ({"EchoNumbers": 2}, "another echo"),
        ({"ImageType": ["ORIGINAL", "PRIMARY", "DIFFUSION", "P"]}, "phase images"),
        ({"ImageType": ["DERIVED", "PRIMARY", "DIFFUSION", "NONE"]}, "derived images"),
        ({"ImageType": ["DERIVED", "PRIMARY", "DIFFUSION", "ADC"]}, "the scanner computed"),
    ],
)
def test_other_images_in_the_series_are_left_out(tags, named):
    images = list(Series(TABLE).siemens())
    write([*images, *changed(images, **tags)])
    assert named in assert_fits_the_phantom()


def test_philips_scales_are_undone_and_its_trace_volume_is_left_out():
    series = Series(np.r_[TABLE, [[0, 0, 0, 1000]]])
    series.volumes[-1] = series.volumes[1:10].mean(0)
    write(series.philips(scales=(1, 2, 3)))
    assert "1 trace volume" in assert_fits_the_phantom()


def test_a_lost_slice_is_an_error():
    write(list(Series(TABLE).siemens())[:-1])
    assert f"missing: 1 of {SLICES * len(TABLE)}" in dtisynth("fit", "scan", "-o", "out", code=1).stderr


def test_a_study_with_two_diffusion_scans_lists_them():
    write(Series(TABLE, number=8).siemens_mosaic(), "scan/a")
    write(Series(TABLE, "coronal", number=12).philips(), "scan/b")
    said = dtisynth("fit", "scan", "-o", "out", code=1).stderr
    assert "--series" in said and "8: " in said and "12: " in said
    assert_fits_the_phantom("scan", "--series", 12)


def test_one_study_folder_serves_as_t1w_and_as_diffusion_scan():
    """The two are of different people, so they are read, and then refused for their anatomy."""
    files = unpack("sub-04_dwi", "study/b")
    run("dcm2niix", "-f", "dwi", "-o", ".", "study/b")
    files += unpack("sub-03_T1w_enhanced", "study/a")
    edit(files, lambda image: image.update(ONE_VISIT))
    dtisynth("undistort", "study", "--t1", "study", "--device", "cpu", "--no-checks", "-o", "out")
    assert "folds of the two brains" in str(sidecar("out/fa")["Warnings"])
    assert load("out/dwi.nii.gz").shape == load("dwi.nii").shape
    np.testing.assert_allclose(np.loadtxt("out/dwi.bval"), np.loadtxt("dwi.bval"), rtol=1e-3)
    train = ["train", "--pair", "study", "study", "--from", "builtin", "--prepare-only", "--work", "work"]
    assert "folds of the two brains" in dtisynth(*train, code=1).stderr


def test_series_of_two_patients_are_refused_by_their_identifiers():
    edit(unpack("sub-04_dwi", "dwi"), lambda image: image.update(ONE_VISIT))
    edit(unpack("sub-03_T1w_enhanced", "t1"), lambda image: image.update(ONE_VISIT | {"PatientID": "Q8"}))
    said = dtisynth("undistort", "dwi", "--t1", "t1", "-o", "out", code=1).stderr
    assert "ID, name or date of birth" in said
    assert "Q8" not in said
