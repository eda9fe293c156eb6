"""Models that have not seen one person, and that person's scans in one space. Each is made once per work folder."""

import hashlib
import json
import statistics
from pathlib import Path
from typing import Any

import nibabel as nib
import numpy as np
from common import DATA, PROGRAM, dwis_of, report, row, run, t1_of

PEOPLE = ["sub-01", "sub-02", "sub-03", "sub-04"]
SCORES = ["cosine", "cosine_dense", "mse", "mse_all", "mssim", "invalid", "uncertainty_rank"]
SIMULATED = [f"sub-{number:04}" for number in range(1, 101)]
USUAL_PATCH = [32, 32, 32]
# A step takes a fifth of the usual time. With the prior a run of such steps ends as well; without it, far worse.
SMALL_PATCH = [16, 16, 16]


def cohort() -> Path:
    folder = Path("cohort")
    if not (folder / "dataset_description.json").exists():
        run(PROGRAM, "simulate", DATA / "healthy", "--people", len(SIMULATED), "-o", folder, "--force")
    return folder


def trained(name: str, *words: object, **changes: object) -> tuple[Path, Any]:
    """A model and its scores by target. Those who are validated on choose nothing: the last weights are kept."""
    digest = hashlib.sha256(json.dumps(changes, sort_keys=True).encode()).hexdigest()[:8]
    model = Path(f"{name}-{digest}" if changes else name)
    record, config = Path(f"{model}.json"), Path(f"{model}.toml")
    if not record.exists():
        settings = {"keep": "last", "validate_every": 1_000_000, **changes}
        config.write_text("".join(f"{key} = {json.dumps(value)}\n" for key, value in settings.items()))
        scores = report(PROGRAM, "train", *words, "--config", config, "--work", "prepared", "-o", model, "--force")
        record.write_text(json.dumps({part["target"]: part for part in scores["validation"]}))
    return model, json.loads(record.read_text())


def without(person: str, target: str | None = None, **changes: object) -> tuple[Path, Any]:
    """With no target, the built-in model's own recipe."""
    data = [DATA / "paired", "--unpaired", DATA / "unpaired", "--validate", person]
    choice = ["--target", target] if target else ["--reverse"]
    return trained(f"{person}-{target or 'whole'}", *data, *choice, **changes)


def synthetic(person: str, *options: object) -> Path:
    """What the model that has not seen a person makes of their T1w."""
    folder = Path("".join(map(str, ["synthetic-", person, *options])))
    if not folder.exists():
        model, _ = without(person, None if "--odf" in options else "tensor")
        run(PROGRAM, "synth", t1_of(person), "--model", model, *options, "-o", folder)
    return folder


def coarse_tensors(person: str) -> Path:
    return synthetic(person, "--voxel-size", 2)


def coarse_synthetic(person: str) -> Path:
    return synthetic(person, "--odf", "--voxel-size", 2)


def fitted(person: str, scan: int = 0) -> Path:
    """Where it was scanned. FSL's convention is tied to the voxel axes, so the values turn with a new header."""
    folder = Path(f"fitted-{person}-{scan}")
    if not folder.exists():
        run(PROGRAM, "fit", dwis_of(person)[scan], "--fod", "--convention", "fsl", "-o", folder)
    return folder


def aligned(person: str, scan: int = 0) -> Path:
    """The tensors of `fitted`, with a header that lays them over the T1w."""
    path = Path(f"aligned-{person}-{scan}.nii")
    if not path.exists():
        tensors = [folder / "tensor.nii.gz" for folder in (coarse_tensors(person), fitted(person, scan))]
        motion = np.array(report(PROGRAM, "compare", *tensors, "--align")["reference_from_other"])
        image = nib.load(tensors[1])
        nib.Nifti1Image(image.get_fdata(), motion @ image.affine, image.header).to_filename(path)
    return path


def mean(values: list[float | None]) -> float | None:
    known = [value for value in values if value is not None]
    return statistics.mean(known) if known else None


def mean_row(label: str, people: list[Any], *more: object) -> None:
    row(label, *(mean([scores[name] for scores in people]) for name in SCORES), *more)


def rows_and_mean(rows: dict[str, list[Any]], label: str = "mean") -> None:
    for name, cells in rows.items():
        row(name, *cells)
    row(label, *(mean(list(column)) for column in zip(*rows.values(), strict=True)))
