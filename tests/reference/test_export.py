"""The DICOM export, against dciodvfy, Orthanc, pydicom and dcm2niix."""

import json
import shutil
import subprocess
import tarfile
from pathlib import Path

import nibabel as nib
import numpy as np
import pydicom
import pytest
from scipy.ndimage import map_coordinates
from support import DATA, dtisynth, run, t1_of

NOTICE = "Synthetic, not for diagnosis"
NAME = "Müller^Zoë"
LESION = np.array([-26.0, 0.0, 20.0])
# Orthanc has no server here, and so no socket: a script that it runs at start-up calls its API.
IMPORT = """
function Initialize()
  for path in io.lines('files.txt') do
    local file = io.open(path, 'rb')
    RestApiPost('/instances', file:read('*a'))
    file:close()
  end
  for _, level in ipairs({'patients', 'studies', 'series'}) do
    local file = io.open(level .. '.json', 'w')
    file:write(RestApiGet('/' .. level .. '?expand'))
    file:close()
  end
  RestApiPost('/tools/shutdown', '')
end
"""


@pytest.fixture(scope="module")
def case(tmp_path_factory):
    """An enhanced DICOM T1w with a name in Latin-1, results with a lesion on the left, and their export."""
    folder = tmp_path_factory.mktemp("export")
    with tarfile.open(DATA / "dicom/sub-03_T1w_enhanced.tar.xz") as archive:
        archive.extractall(folder / "disc", filter="data")
    for path in files_in(folder / "disc"):
        source = pydicom.dcmread(path)
        source.SpecificCharacterSet = "ISO_IR 100"
        source.PatientName, source.PatientID, source.PatientBirthDate = NAME, "P-7", "19700102"
        source.save_as(path)
    run("dcm2niix", "-f", "t1", "-z", "n", "-o", folder, folder / "disc")
    t1 = nib.load(folder / "t1.nii")
    world = nib.affines.apply_affine(t1.affine, np.moveaxis(np.indices(t1.shape), 0, -1))
    ball = np.linalg.norm(world - LESION, axis=-1) < 12
    nib.Nifti1Image(ball.astype("u1"), t1.affine).to_filename(folder / "ball.nii")
    quickly = ["--prior-only", "--voxel-size", 3]
    dtisynth("synth", folder / "disc", "--lesion", folder / "ball.nii", *quickly, "-o", folder / "results")
    words = ["export", folder / "results", "--t1", folder / "disc", "--bundle", "cst-left,cst-right"]
    assert "carry the patient's name" in dtisynth(*words, "-o", folder / "series").stderr
    return folder


def files_in(folder):
    return sorted(path for path in folder.rglob("*") if path.is_file())


def world_of(image):
    """The RAS position of each pixel."""
    across, down = np.reshape(image.ImageOrientationPatient, (2, 3)) * np.array(image.PixelSpacing)[::-1, None]
    rows, columns = np.indices((image.Rows, image.Columns))[..., None]
    return (np.array(image.ImagePositionPatient) + columns * across + rows * down) * [-1, -1, 1]


def test_dciodvfy_finds_no_error(case):
    files = files_in(case / "series")
    for path in (files[0], files[len(files) // 2]):
        verdict = run("dciodvfy", path).stderr
        assert "SCImage" in verdict
        assert "Error" not in verdict
    assert "Error" not in run("dcentvfy", *files).stderr


def test_orthanc_files_it_beside_its_source(case):
    Path("files.txt").write_text("".join(f"{path}\n" for path in files_in(case / "disc") + files_in(case / "series")))
    Path("import.lua").write_text(IMPORT)
    settings = {"HttpServerEnabled": False, "DicomServerEnabled": False, "LuaScripts": ["import.lua"]}
    Path("orthanc.json").write_text(json.dumps(settings))
    subprocess.run([shutil.which("Orthanc") or "/usr/sbin/Orthanc", "orthanc.json"], check=True, timeout=120)
    patients, studies, series = (
        json.loads(Path(f"{level}.json").read_text()) for level in ("patients", "studies", "series")
    )
    assert [patient["MainDicomTags"]["PatientName"] for patient in patients] == [NAME]
    assert len(studies) == 1
    source, derived = sorted(series, key=lambda one: one["MainDicomTags"]["Modality"])
    assert source["MainDicomTags"]["Modality"] == "MR"
    assert NOTICE in derived["MainDicomTags"]["SeriesDescription"]
    assert len(derived["Instances"]) == len(files_in(case / "series")) > 30


def test_every_slice_bears_the_notice_and_lies_where_its_header_says(case):
    source = pydicom.dcmread(files_in(case / "disc")[0], stop_before_pixels=True)
    t1 = nib.load(case / "t1.nii")
    drawn, scanned, outline = [], [], []
    for image in map(pydicom.dcmread, files_in(case / "series")):
        assert (image.PatientName, image.FrameOfReferenceUID) == (NAME, source.FrameOfReferenceUID)
        pixels, world = image.pixel_array.astype(int), world_of(image)
        assert (np.abs(pixels[-30:] - [255, 196, 64]).sum(-1) < 60).sum() > 200
        pixels, world = pixels[50:-30:2, 30:-30:2], world[50:-30:2, 30:-30:2]
        outline.append(world[(pixels == [255, 240, 90]).all(-1)])
        is_grey = (np.ptp(pixels, axis=-1) == 0) & (pixels[..., 0] < 255)
        voxels = nib.affines.apply_affine(np.linalg.inv(t1.affine), world[is_grey])
        scanned.append(map_coordinates(t1.get_fdata(), voxels.T, order=1))
        drawn.append(pixels[is_grey][:, 0])
    assert np.corrcoef(np.concatenate(drawn), np.concatenate(scanned))[0, 1] > 0.98
    assert np.median(np.linalg.norm(np.concatenate(outline) - LESION, axis=1)) == pytest.approx(12, abs=1)


def test_it_needs_dicom_replaces_only_on_request_and_is_never_read_as_a_t1w(case):
    results, disc = case / "results", case / "disc"
    assert "is not DICOM" in dtisynth("export", results, "--t1", t1_of("sub-03"), "-o", "new", code=1).stderr
    assert not Path("new").exists()
    shutil.copytree(disc, "study")
    shutil.copytree(case / "series", "study/series")
    shutil.copy("study/series/dtisynth-0001.dcm", "study/series/dtisynth-0900.dcm")
    words = ["export", results, "--t1", "study", "-o", "study/series"]
    assert "--force" in dtisynth(*words, code=1).stderr
    assert json.loads(dtisynth(*words, "--force", "--json").stdout)["written"]
    old, new = (
        [pydicom.dcmread(path, stop_before_pixels=True) for path in files_in(folder)]
        for folder in (case / "series", Path("study/series"))
    )
    assert len({image.SOPInstanceUID for image in old + new}) == 2 * len(old) == 2 * len(new)
    assert len({image.SeriesInstanceUID for image in old + new}) == 2
