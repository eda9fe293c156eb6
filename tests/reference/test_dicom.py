"""DICOM against dcm2niix."""

import tarfile
from pathlib import Path

import nibabel as nib
import pydicom
import pytest
from support import DATA, assert_same_image, dtisynth, run


def unpack(name, folder="scan"):
    with tarfile.open(DATA / f"dicom/{name}.tar.xz") as archive:
        archive.extractall(folder, filter="data")
    return sorted(path for path in Path(folder).rglob("*") if path.is_file())


def edit(files, change):
    for path in files:
        dataset = pydicom.dcmread(path)
        change(dataset)
        dataset.save_as(path)


def dcm2niix():
    run("dcm2niix", "-f", "theirs", "-z", "n", "-o", ".", "scan")
    return nib.load("theirs.nii")


def middle_slices(files):
    files.sort(key=lambda path: int(pydicom.dcmread(path, stop_before_pixels=True).InstanceNumber))
    for path in files[:80] + files[88:]:
        path.unlink()
    return files[80:88]


@pytest.mark.parametrize("name", ["sub-02_T1w_classic", "sub-03_T1w_enhanced"])
def test_a_folder_or_one_of_its_files_gives_the_same_voxels_in_the_same_places(name):
    files, expected = unpack(name), dcm2niix()
    for source in ("scan", files[-1]):
        dtisynth("convert", source, "ours.nii", "--force")
        assert_same_image("ours.nii", expected)


def test_compression_rescaling_and_oblong_pixels():
    def change(dataset):
        dataset.PixelSpacing, dataset.RescaleSlope, dataset.RescaleIntercept = [0.8, 1.2], 2.5, -10

    files = middle_slices(unpack("sub-02_T1w_classic"))
    edit(files, change)
    expected = dcm2niix()
    edit(files, lambda dataset: dataset.compress(pydicom.uid.RLELossless, encoding_plugin="pydicom"))
    dtisynth("convert", "scan", "ours.nii")
    assert_same_image("ours.nii", expected)


def test_several_series_are_listed_and_one_can_be_chosen():
    number = pydicom.dcmread(unpack("sub-03_T1w_enhanced")[0]).SeriesNumber
    expected = dcm2niix()
    edit(middle_slices(unpack("sub-02_T1w_classic", "scan/other")), lambda d: setattr(d, "SeriesNumber", 900))
    assert "900: " in dtisynth("convert", "scan", "ours.nii", code=1).stderr
    dtisynth("convert", "scan", "ours.nii", "--series", number)
    assert_same_image("ours.nii", expected)


def test_a_missing_slice_is_an_error():
    middle_slices(unpack("sub-02_T1w_classic"))[3].unlink()
    assert "missing: 1 of 8" in dtisynth("synth", "scan", "-o", "out", code=1).stderr


def test_a_diffusion_series_points_to_dcm2niix():
    unpack("sub-04_dwi")
    assert "dcm2niix" in dtisynth("synth", "scan", "-o", "out", code=1).stderr


def test_no_identifier_reaches_a_result():
    def name(dataset):
        dataset.PatientName = dataset.PatientID = "SECRET"

    edit(unpack("sub-03_T1w_enhanced", "SECRET"), name)
    done = dtisynth("synth", "SECRET", "--prior-only", "--voxel-size", 4, "-o", "out")
    texts = [done.stdout, done.stderr, dtisynth("info", "SECRET").stdout]
    texts += [path.read_text() for path in Path("out").glob("*.json")]
    texts += [str(nib.load(path).header) for path in Path("out").glob("*.nii.gz")]
    assert len(texts) > 15 and not any("SECRET" in text for text in texts)
