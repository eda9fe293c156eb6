"""The HTML report, as Chromium shows and prints it."""

import base64
import io
import os
import re
import shutil
import tempfile
from pathlib import Path

import nibabel as nib
import numpy as np
import pytest
from PIL import Image
from support import DATA, dtisynth, run, t1_of

NOTICE = "Synthetic, not for diagnosis"
LABEL = '<img src=x> & "P-7" </title>'


def chromium(*words):
    offline = ["--disable-quic", "--disable-background-networking", "--disable-component-update", "--disable-sync"]
    as_root = ["--no-sandbox"] if hasattr(os, "geteuid") and os.geteuid() == 0 else []
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as profile:
        start = ["--headless", "--disable-gpu", "--no-first-run", f"--user-data-dir={profile}"]
        return run(shutil.which("chromium") or "chromium", *start, *offline, *as_root, *words).stdout


def printed_sheets(page):
    chromium("--print-to-pdf=page.pdf", page.resolve().as_uri())
    return run("pdftotext", "-layout", "page.pdf", "-").stdout.split("\f")[:-1]


@pytest.fixture(scope="module")
def stroke(tmp_path_factory):
    """A patient's report, made with no graphics driver, from files and a folder that bear a name."""
    folder = tmp_path_factory.mktemp("Surname")
    t1, results, page = folder / "Surname_T1w.nii.gz", folder / "Surname", folder / "report.html"
    shutil.copy(DATA / "patients/stroke-1/t1.nii.gz", t1)
    with pytest.MonkeyPatch.context() as patch:
        for name in ("VK_ICD_FILENAMES", "VK_DRIVER_FILES"):
            patch.setenv(name, "none")
        dtisynth("synth", t1, "--voxel-size", 2, "--prior-only", "-o", results)
        dtisynth("report", results, "--t1", t1, "--label", LABEL, "-o", page)
    return page


def test_it_prints_on_two_marked_sheets_and_names_nobody(stroke):
    first, second = printed_sheets(stroke)
    assert first.count(NOTICE) == second.count(NOTICE) == 2
    assert "mL of the brain, on the left" in first and "Model: builtin" in first and LABEL in " ".join(first.split())
    assert re.search(r"Left arcuate fasciculus +0 +[1-9]\d% +[1-9]\d+% +(partly )?cut", second)
    assert re.search(r"Right arcuate fasciculus +[1-9]\d +0% +0% +found +\d{3,}", second)
    assert re.search(r"Left arcuate.*\n+ *Right arcuate", second)
    assert re.search(r"Written on \d{4}-\d\d-\d\d", " ".join(first.split()))
    assert "Surname" not in first + second + re.sub(r"base64,[^\"]*", "", stroke.read_text())


def test_it_takes_the_slices_and_bundles_that_were_chosen(stroke):
    inputs = [stroke.with_name("Surname"), "--t1", stroke.with_name("Surname_T1w.nii.gz")]
    dtisynth("report", *inputs, "--at", "-30,-10,20", "--bundle", "cst-right", "-o", "chosen.html")
    usual, chosen = (page.read_text() for page in (stroke, Path("chosen.html")))
    # The table also has those that the lesion touches, but only the bundles that are drawn have a colour.
    drawn = re.compile(r"background:rgb[^>]*></span>([^<]*)")
    assert len(drawn.findall(usual)) > 1
    assert drawn.findall(chosen) == ["Right corticospinal tract"]
    assert re.findall(r"base64,[^\"]*", usual)[0] not in chosen


def test_it_holds_its_own_pictures_and_the_label_stays_text(stroke):
    page = chromium("--dump-dom", stroke.as_uri())
    sources = re.findall(r"<[a-z][^<>]* (?:src|href)=\"([^\"]*)", page)
    assert len(sources) == page.count("<img") == 2 and "<script" not in page
    mosaic, bundles = (
        np.array(Image.open(io.BytesIO(base64.b64decode(source.removeprefix("data:image/png;base64,"))))).astype(int)
        for source in sources
    )
    # The first two rows are five axial slices, of the T1w and then in colour.
    t1, colour = (np.stack(np.split(rows[30:-40], 5, axis=1)) for rows in (mosaic[:400], mosaic[400:800]))
    outline = (t1 == [255, 240, 90]).all(-1)
    assert outline.sum() > 1000 and np.nonzero(outline)[2].mean() < 0.4 * t1.shape[2], "the stroke is on the left"
    assert (np.ptp(t1, axis=-1) > 40).mean() < 0.03 < 0.1 < (np.ptp(colour, axis=-1) > 40).mean()
    left, _, right = (np.ptp(view, axis=-1) > 60 for view in np.split(bundles, 3, axis=1))
    assert left.mean() > 0.05 and right.mean() > 0.05


def test_results_are_moved_onto_their_persons_t1w_and_refused_with_anothers(synthetic):
    own = nib.load(t1_of("sub-03"))
    turned = nib.as_closest_canonical(own)
    nib.Nifti1Image(np.roll(turned.get_fdata(dtype=np.float32), 6, axis=1), turned.affine).to_filename("other.nii")
    assert "moved by 12 mm" in dtisynth("report", synthetic, "--t1", "other.nii", "-o", "a.html").stderr
    assert "moved by 12 mm" in Path("a.html").read_text()

    far = own.affine + np.outer([500, 0, 0, 0], [0, 0, 0, 1])
    nib.Nifti1Image(own.get_fdata(dtype=np.float32), far).to_filename("far.nii")
    assert "moved by 500 mm" in dtisynth("report", synthetic, "--t1", "far.nii", "-o", "far.html").stderr
    for results, t1, output, cause in [
        (synthetic, t1_of("sub-02"), "b.html", "not of the same person"),
        (".", t1_of("sub-03"), "b.html", "no results"),
        (synthetic, t1_of("sub-03"), "a.html", "--force"),
        (synthetic, t1_of("sub-03"), "b.pdf", "must end in .html"),
    ]:
        assert cause in dtisynth("report", results, "--t1", t1, "-o", output, code=1).stderr
    assert not list(Path().glob("b.*"))
