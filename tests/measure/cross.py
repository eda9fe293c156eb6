"""Runs `synth` and `render` here and by the command in the arguments, and fails if they differ. See tests/cross."""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

import nibabel as nib
import numpy as np
from PIL import Image

SAMPLE = Path(__file__).resolve().parents[2] / "assets/sample_T1w.nii.gz"
# Rounding differs between instruction sets and maths libraries, and registration carries that into every map.
LIMITS = {"share of the mask that differs": 0.005, "mean FA difference": 0.005, "share of pixels that differ": 0.01}


def results(program: list[str], folder: str) -> list[np.ndarray]:
    """Both systems draw this machine's tensors, so that the pictures differ only by the drawing."""
    subprocess.run([*program, "synth", SAMPLE.name, "--device", "cpu", "-o", folder], check=True)
    picture = f"{folder}.png"
    subprocess.run([*program, "render", "here/tensor.nii.gz", "--view", "axial", "-o", picture], check=True)
    maps = [nib.load(f"{folder}/{name}.nii.gz").get_fdata() for name in ("mask", "fa")]
    return [*maps, np.asarray(Image.open(picture).convert("RGB"), dtype=int)]


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)
        Path(SAMPLE.name).write_bytes(SAMPLE.read_bytes())
        mask, fa, picture = results([os.environ["DTISYNTH"]], "here")
        other_mask, other_fa, other_picture = results(sys.argv[1:], "there")
    differences = [
        (mask != other_mask).sum() / mask.sum(),
        np.abs(fa - other_fa)[mask > 0].mean(),
        (np.abs(picture - other_picture).max(-1) > 8).mean(),
    ]
    for (name, limit), difference in zip(LIMITS.items(), differences, strict=True):
        print(f"{name}: {difference:.1e} (limit {limit})")
    if not all(difference <= limit for difference, limit in zip(differences, LIMITS.values(), strict=True)):
        sys.exit("The two systems disagree.")


if __name__ == "__main__":
    main()
