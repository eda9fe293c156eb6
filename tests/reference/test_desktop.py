"""The real window beside other people's programs: a Wayland compositor, and X11's clipboard."""

import os
import subprocess
import time
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pytest
from PIL import Image
from support import PROGRAM, run

TENSORS = Path(__file__).resolve().parents[1] / "released/tensors.nii.gz"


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


def weston_shows_colour_fa():
    run("weston-screenshooter")
    (shot,) = Path().glob("wayland-screenshot*.png")
    pixels = np.asarray(Image.open(shot.replace("screen.png")).convert("RGB"), dtype=int).reshape(-1, 3)
    is_pure = (pixels.max(1) > 120) & (np.sort(pixels)[:, 1] < 60)
    return np.bincount(pixels[is_pure].argmax(1), minlength=3).min() > 150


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


def test_text_is_pasted_from_and_copied_to_another_program(monkeypatch):
    def goes_both_ways():
        subprocess.run(["xclip", "-selection", "clipboard"], input="患者-7".encode(), stdout=subprocess.DEVNULL)
        for keys in (["Escape"], ["ctrl+o"], ["Tab"], ["ctrl+a", "ctrl+v"], ["End", "x"], ["ctrl+a", "ctrl+c"]):
            run("xdotool", "key", *keys, "sleep", 1)
        return (
            subprocess.run(["xclip", "-selection", "clipboard", "-o"], capture_output=True).stdout == "患者-7x".encode()
        )

    xvfb = ["Xvfb", "-displayfd", "1", "-nolisten", "tcp", "-screen", "0", "1440x900x24"]
    with running(*xvfb, stdout=subprocess.PIPE) as server:
        monkeypatch.setenv("DISPLAY", f":{int(server.stdout.readline())}")
        # With no dialog program to be found, Ctrl+O gives the window's own dialog, which has a field for a path.
        with running(os.path.abspath(PROGRAM), env={**os.environ, "PATH": ""}):
            run("timeout", 120, "xdotool", "search", "--sync", "--onlyvisible", "--name", "dtisynth", "windowfocus")
            wait_for("the text to come back", goes_both_ways)
