"""The checks for a real GPU, small and on lavapipe, so that they still work when one is at hand."""

import json
import sys
from pathlib import Path

import numpy as np
from PIL import Image
from support import PROGRAM, run

CHECKS = Path(__file__).resolve().parents[1] / "gpu"


def test_lavapipe_passes_every_check_and_gives_a_sheet():
    run(sys.executable, CHECKS, PROGRAM, "--small", "-o", "out")
    checks = json.loads(Path("out/gpu.json").read_text())["checks"]
    passed = [name for name, check in checks.items() if check["outcome"] == "passed"]
    assert passed == ["exam", "synthesis", "tuning", "cyclegan", "glyphs", "jobs"]
    own, expected, difference = np.split(np.asarray(Image.open("out/sheet.png")), 3)
    assert np.array_equal(own, expected)
    assert not difference.any()


def test_a_mirrored_picture_is_noticed():
    run(sys.executable, CHECKS, PROGRAM, "--small", "--only", "glyphs", "-o", "first")
    pixels = np.array(Image.open("first/lavapipe.png"))
    pixels[:, 512:768] = pixels[:, 767:511:-1]
    Image.fromarray(pixels).save("mirrored.png")
    options = ["--small", "--only", "glyphs", "--pictures", "mirrored.png", "-o", "second"]
    assert "--glyph ellipsoid is" in run(sys.executable, CHECKS, PROGRAM, *options, code=1).stdout
