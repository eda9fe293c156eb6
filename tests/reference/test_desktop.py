"""The real window beside other people's programs: a Wayland compositor, X11's clipboard, OpenGL, and signals."""

import shutil
import signal
import subprocess
import tarfile
import time
from contextlib import contextmanager
from pathlib import Path

import nibabel as nib
import numpy as np
import pydicom
import pytest
from PIL import Image
from support import DATA, PROGRAM, dtisynth, run

RELEASED = Path(__file__).resolve().parents[1] / "released"
TENSORS = RELEASED / "tensors.nii.gz"
WIDTH, HEIGHT = 1440, 900


@pytest.fixture(autouse=True)
def no_desktop(tmp_path, monkeypatch):
    for name in ("DISPLAY", "WAYLAND_DISPLAY", "DBUS_SESSION_BUS_ADDRESS"):
        monkeypatch.delenv(name, raising=False)
    for name in ("XDG_RUNTIME_DIR", "XDG_DATA_HOME"):
        monkeypatch.setenv(name, str(tmp_path))


@contextmanager
def running(*words, **options):
    with subprocess.Popen(words, **options) as process:
        try:
            yield process
        finally:
            process.kill()


def wait_for(what, has_happened):
    deadline = time.monotonic() + 120
    while not has_happened():
        assert time.monotonic() < deadline, f"waited in vain for {what}"
        time.sleep(0.5)


@pytest.fixture
def x_server(monkeypatch):
    screen = ["-screen", "0", f"{WIDTH}x{HEIGHT}x24", "-fbdir", "."]
    with running("Xvfb", "-displayfd", "1", "-nolisten", "tcp", *screen, stdout=subprocess.PIPE) as server:
        monkeypatch.setenv("DISPLAY", f":{int(server.stdout.readline())}")
        yield server


def focus_window():
    run("timeout", 120, "xdotool", "search", "--sync", "--onlyvisible", "--name", "dtisynth", "windowfocus")


def x_pixels():
    """Xvfb's file ends with the pixels, as blue, green, red and padding."""
    screen = np.fromfile("Xvfb_screen0", np.uint8)[-4 * WIDTH * HEIGHT :]
    return screen.reshape(-1, 4)[:, 2::-1].astype(int)


def is_colourful(pixels):
    is_pure = (pixels.max(1) > 120) & (np.sort(pixels)[:, 1] < 60)
    return np.bincount(pixels[is_pure].argmax(1), minlength=3).min() > 150


def weston_shows_colour_fa():
    run("weston-screenshooter")
    (shot,) = Path().glob("wayland-screenshot*.png")
    return is_colourful(np.asarray(Image.open(shot.replace("screen.png")).convert("RGB"), dtype=int).reshape(-1, 3))


def test_the_window_draws_under_weston(monkeypatch):
    screen = ["--backend=headless-backend.so", "--use-pixman", "--width=1600", "--height=1000"]
    # Only in debug mode may a client take screenshots.
    with running("weston", *screen, "--no-config", "--debug", "--socket=wayland-test"):
        wait_for("Weston", Path("wayland-test").exists)
        monkeypatch.setenv("WAYLAND_DISPLAY", "wayland-test")
        assert not weston_shows_colour_fa()
        with running(PROGRAM, TENSORS) as program:
            wait_for("colour FA", lambda: program.poll() is not None or weston_shows_colour_fa())
            assert program.poll() is None


def test_text_is_pasted_from_and_copied_to_another_program(x_server):
    def goes_both_ways():
        subprocess.run(["xclip", "-selection", "clipboard"], input="患者-7".encode(), stdout=subprocess.DEVNULL)
        for keys in (["Escape"], ["ctrl+l"], ["ctrl+a", "ctrl+v"], ["End", "x"], ["ctrl+a", "ctrl+c"]):
            run("xdotool", "key", *keys, "sleep", 1)
        return (
            subprocess.run(["xclip", "-selection", "clipboard", "-o"], capture_output=True).stdout == "患者-7x".encode()
        )

    with running(PROGRAM):
        focus_window()
        wait_for("the text to come back", goes_both_ways)


def test_odfs_are_drawn_with_opengl_alone(x_server, monkeypatch):
    odfs = RELEASED / "odf-mrtrix.nii.gz"
    dtisynth("render", odfs, "--show", "odfs", "-o", "vulkan.png")
    for name in ("VK_ICD_FILENAMES", "VK_DRIVER_FILES"):
        monkeypatch.setenv(name, "none")
    dtisynth("render", odfs, "--show", "odfs", "-o", "opengl.png")
    vulkan, opengl = (np.asarray(Image.open(name), dtype=int) for name in ("vulkan.png", "opengl.png"))
    assert np.abs(opengl - vulkan).mean() < 0.05 * vulkan.mean()

    def shows_large_glyphs():
        return np.sum(np.ptp(x_pixels(), axis=1) > 80) > 30_000

    with running(PROGRAM, odfs) as program:
        wait_for("ODFs", lambda: program.poll() is not None or shows_large_glyphs())
        assert program.poll() is None


def paint_a_dab():
    def has_painted():
        for x, y in [(85, 45), (82, 153), (440, 250)]:  # Lesion, Paint, and the axial slice
            run("xdotool", "mousemove", x, y, "sleep", 0.7, "click", 1, "sleep", 1)
        return any(Path().glob("dtisynth/rescued/mask-*"))

    focus_window()
    wait_for("the T1w", lambda: np.all(x_pixels() == [20, 100, 170], axis=1).any())
    wait_for("a dab of the brush", has_painted)


@pytest.mark.parametrize("ending", ["logout", "hang-up", "lost display"])
def test_a_painted_mask_outlives_the_window_privately_and_names_nobody(x_server, ending):
    with tarfile.open(DATA / "dicom/sub-03_T1w_enhanced.tar.xz") as archive:
        archive.extractall("Surname", filter="data")
    storage = Path("dtisynth")
    storage.mkdir()
    shutil.copy(RELEASED / "app.ron", storage)

    def listen():
        """The tests themselves may run under nohup."""
        signal.signal(signal.SIGHUP, signal.SIG_DFL)

    with running(PROGRAM, "Surname", preexec_fn=listen) as program:
        paint_a_dab()
        if ending == "lost display":
            wait_for("the draft", lambda: any(storage.glob("rescued/*/unsaved.dtiview")))
            x_server.kill()
            program.wait(60)
        else:
            for number in {"logout": [signal.SIGTERM, signal.SIGHUP], "hang-up": [signal.SIGHUP]}[ending]:
                program.send_signal(number)
            assert program.wait(60) == 130

    (mask,) = storage.glob("rescued/*/unsaved.dtiview.files/lesion-1.nii.gz")
    image = nib.load(mask)
    assert image.get_fdata().sum() * np.prod(image.header.get_zooms()) == pytest.approx(524, rel=0.25)
    assert r"\"radiological\":true" in (storage / "app.ron").read_text()
    for path in [storage, *storage.rglob("*")]:
        assert path.stat().st_mode & 0o077 == 0, path
        assert path.is_dir() or b"Surname" not in path.read_bytes(), path


def click(x, y):
    run("xdotool", "mousemove", x, y, "sleep", 0.7, "click", 1, "sleep", 0.7)


def can_synthesize():
    """The button has its full colour only while no job runs and no dialog is open."""
    return np.all(x_pixels() == [20, 100, 170], axis=1).any()


def from_file_menu(y):
    wait_for("an idle window", can_synthesize)
    click(25, 13)
    click(60, y)
    wait_for("a dialog", lambda: not can_synthesize())


def type_path(name):
    run("xdotool", "sleep", 1, "key", "ctrl+a", "type", Path(name).resolve())
    run("xdotool", "key", "Return", "sleep", 2)


def write_disc():
    """A real T1w under a name, and a second series made from it in which grey matter outshines white."""
    with tarfile.open(DATA / "dicom/sub-03_T1w_enhanced.tar.xz") as archive:
        archive.extractall("disc", filter="data")
    (path,) = Path("disc").rglob("IM*")
    image = pydicom.dcmread(path)
    image.PatientName, image.PatientID = "Surname^Given", "P-7"
    image.save_as(path)
    level = image.pixel_array / np.percentile(image.pixel_array[image.pixel_array > 100], 80)
    image.PixelData = np.interp(level, [0.2, 0.65, 0.75, 1], [0, 600, 600, 400]).astype("u2").tobytes()
    image.SeriesNumber, image.SeriesDescription, image.ProtocolName = 7, "T2 FLAIR", "T2 FLAIR"
    image.SeriesInstanceUID, image.SOPInstanceUID = pydicom.uid.generate_uid(), pydicom.uid.generate_uid()
    image.save_as(path.with_name("second"))
    return image


def test_a_disc_is_synthesized_shown_beside_its_flair_reported_and_exported(x_server):
    def shows_series_title():
        lower_left = x_pixels().reshape(HEIGHT, WIDTH, 3)[490:530, 250:400]
        return (lower_left[..., 2] > lower_left[..., 0] + 80).sum() > 50

    source = write_disc()
    Path("dtisynth").mkdir()
    Path("dtisynth/app.ron").write_text(r'{"settings": "{\"types_paths\":true,\"with_odfs\":false}"}')
    with running(PROGRAM, "disc"):
        focus_window()
        wait_for("the T1w", can_synthesize)
        assert "P-7" in run("xdotool", "search", "--name", "dtisynth", "getwindowname").stdout
        click(460, 13)
        wait_for("colour FA", lambda: can_synthesize() and is_colourful(x_pixels()))
        assert not shows_series_title()

        from_file_menu(200)  # Add a series from a DICOM folder
        type_path("disc")
        click(690, 460)  # The second of its two
        wait_for("the FLAIR", shows_series_title)

        from_file_menu(362)  # Save report
        click(620, 430)
        run("xdotool", "type", "case <12>")
        click(538, 515)
        type_path("report")
        wait_for("the report", Path("report.html").exists)

        from_file_menu(387)  # Export to DICOM
        click(545, 501)
        type_path("series")
        wait_for("the export", Path("series/dtisynth-0030.dcm").exists)

    page = Path("report.html").read_text()
    assert "case &lt;12&gt;" in page
    assert "Surname" not in page
    exported = pydicom.dcmread("series/dtisynth-0030.dcm")
    assert (exported.PatientID, exported.StudyInstanceUID) == ("P-7", source.StudyInstanceUID)
    assert exported.SeriesDescription.startswith("Synthetic, not for diagnosis")
