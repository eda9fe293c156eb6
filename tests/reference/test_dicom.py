"""DICOM against dcm2niix."""

import tarfile
from pathlib import Path

import nibabel as nib
import numpy as np
import pydicom
import pydicom.fileset
import pytest
from dicom_series import SIDE, SLICES, Series, dataset, write
from phantom import table_of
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


@pytest.mark.parametrize("form", ["implicit", "bigendian", "RLE", "jp2klossless", "jpeg_ls_lossless", "padded"])
def test_pydicoms_samples_of_each_transfer_syntax(form):
    samples = Path(pydicom.__file__).parent / "data/test_files"
    Path("scan").mkdir()
    for index in range(2):
        image = pydicom.dcmread(samples / f"MR_small_{form}.dcm")
        image.InstanceNumber, image.ImagePositionPatient = index + 1, [0, 0, index]
        image.save_as(f"scan/{index}")
    dtisynth("convert", "scan", "ours.nii")
    expected = pydicom.dcmread(samples / "MR_small.dcm").pixel_array
    np.testing.assert_array_equal(nib.load("ours.nii").get_fdata().T, [expected] * 2)


@pytest.mark.parametrize(("allocated", "stored", "signed"), [(8, 8, 0), (16, 12, 0), (16, 12, 1), (16, 16, 1)])
def test_jpeg_ls_as_charls_writes_it(allocated, stored, signed):
    lowest, kind = -signed * 2 ** (stored - 1), f"{'ui'[signed]}{allocated // 8}"
    pixels = np.random.default_rng(0).integers(lowest, lowest + 2**stored, (SLICES, SIDE, SIDE)).astype(kind)
    pixels[:, 4:9] = 17
    images = [image for _, image in Series(np.zeros((1, 4))).slices("")]
    for image, plane in zip(images, pixels, strict=True):
        image.file_meta = pydicom.FileMetaDataset()
        image.set_pixel_data(plane, "MONOCHROME2", stored)
        image.compress(pydicom.uid.JPEGLSLossless)
    dtisynth("convert", write(images, syntax=pydicom.uid.JPEGLSLossless), "ours.nii")
    np.testing.assert_array_equal(nib.load("ours.nii").get_fdata().T, pixels)


def test_a_real_series_as_dcmtk_compresses_it():
    files, expected = middle_slices(unpack("sub-02_T1w_classic")), dcm2niix()
    for way in ["dcmcjpeg +e1", "dcmcjpeg +el +sv 6 +fs 1", "dcmcjpls +el", "dcmcrle", "dcmconv +td", "dcmconv +tb -e"]:
        Path(way).mkdir()
        for path in files:
            run(*way.split(), path, Path(way, path.name))
        dtisynth("convert", way, "ours.nii", "--force")
        assert_same_image("ours.nii", expected)


def test_the_t1w_is_found_on_a_disc():
    disc = pydicom.fileset.FileSet()
    anatomy = middle_slices(unpack("sub-02_T1w_classic"))
    expected = dcm2niix()
    others = write(Series(table_of((1000, 6)), number=900).siemens_mosaic(), "others")
    for path in [*anatomy, *Path(others).iterdir()]:
        image = pydicom.dcmread(path)
        image.update(dataset(PatientID="0", StudyID="1", StudyDate="20240101", StudyTime="100000"))
        disc.add(image)
    disc.write("disc")
    Path("disc/viewer.exe").write_bytes(b"MZ" + bytes(2000))
    for source in ("disc", "disc/DICOMDIR"):
        assert "Taking as the T1w" in dtisynth("convert", source, "ours.nii", "--force").stderr
        assert_same_image("ours.nii", expected)


def test_no_identifier_reaches_a_result():
    def name(dataset):
        dataset.PatientName = dataset.PatientID = "SECRET"

    edit(unpack("sub-03_T1w_enhanced", "SECRET"), name)
    done = dtisynth("synth", "SECRET", "--prior-only", "--voxel-size", 4, "-o", "out")
    texts = [done.stdout, done.stderr, dtisynth("info", "SECRET").stdout]
    texts += [path.read_text() for path in Path("out").glob("*.json")]
    texts += [str(nib.load(path).header) for path in Path("out").glob("*.nii.gz")]
    assert len(texts) > 15 and not any("SECRET" in text for text in texts)
