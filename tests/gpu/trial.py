"""Running the program, and noting what it gives."""

import json
import os
import subprocess
import time
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

ASSETS = Path(__file__).resolve().parents[2] / "assets"
SAMPLE = ASSETS / "sample_T1w.nii.gz"
# How the program says that it has given up on a GPU. Its result would then match the CPU's, and prove nothing.
FALLBACKS = ("carrying on with the CPU", "cannot be used")


class Failure(Exception):
    pass


def settings(name: str, **values: object) -> list[object]:
    Path(f"{name}.toml").write_text("".join(f"{key} = {json.dumps(value)}\n" for key, value in values.items()))
    return ["--config", f"{name}.toml"]


@dataclass
class Trial:
    program: Path
    output: Path
    small: bool
    pictures: Path | None
    # Of the check that is running.
    figures: dict[str, Any] = field(default_factory=dict)

    def run(self, *words: object, **environment: str) -> tuple[str, float]:
        """What it prints, and its seconds."""
        start = time.perf_counter()
        command = [str(word) for word in (self.program, *words)]
        done = subprocess.run(command, capture_output=True, text=True, env={**os.environ, **environment})
        lines = done.stderr.splitlines()
        fallbacks = [line for line in lines if any(words in line for words in FALLBACKS)]
        if done.returncode or fallbacks:
            raise Failure(f"{' '.join(command[1:])}: {' '.join(fallbacks or lines[-2:])} (exit {done.returncode})")
        return done.stdout, time.perf_counter() - start

    def report(self, *words: object) -> Any:
        return json.loads(self.run(*words, "--json")[0])

    def require(self, name: str, value: float, least: float = -float("inf"), most: float = float("inf")) -> None:
        self.figures[name] = value
        if not least <= value <= most:
            raise Failure(f"{name} is {value:.4g}, outside {least} to {most}")

    @cached_property
    def pair(self) -> list[Path]:
        """A simulated T1w and its diffusion scan."""
        sizes = ["--t1-voxel-size", 2, "--dwi-voxel-size", 4] if self.small else []
        self.run("simulate", SAMPLE, "--people", 1, *sizes, "-o", "pair")
        return [next(Path("pair").rglob(name)) for name in ("*_T1w.nii.gz", "*_dwi.nii.gz")]

    @cached_property
    def model(self) -> object:
        """A small run's has no tissue networks and works at 2 mm, which leaves little arithmetic."""
        if not self.small:
            return "builtin"
        coarse = settings("coarse", t1_spacing_mm=2, diffusion_spacing_mm=4, patch=[16] * 3)
        start = ["--from", ASSETS / "first-builtin.dtisynth", "--steps", 2, "--validate", "none"]
        self.run("train", "--pair", *self.pair, *start, *coarse, "--device", "cpu", "--work", "work", "-o", "coarse")
        return "coarse"
