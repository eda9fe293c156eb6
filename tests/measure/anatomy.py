"""Scores the built-in model on patients and healthy heads that did not train it. DTISYNTH_MODEL names another model."""

import json
import os
import statistics
from pathlib import Path
from typing import Any

import nibabel as nib
import numpy as np
from common import DATA, PROGRAM, main, row, run
from scipy.ndimage import binary_dilation, binary_erosion, distance_transform_edt

PATIENTS = ["stroke-1/t1", "stroke-2/t1", "glioblastoma/t1", "glioblastoma/t1c", "ms/t1"]
# DLMUSE's labels.
FLUID = [1, 4, 11, 46, 49, 50, 51, 52]
LATERAL_VENTRICLES = [51, 52]
WHITE_MATTER = list(range(81, 96))


def synthesized(t1: Path, name: str, *options: object) -> Path:
    folder = Path(name.replace("/", "-"))
    if not folder.exists():
        run(PROGRAM, "synth", t1, "--model", os.environ.get("DTISYNTH_MODEL", "builtin"), "-o", folder, *options)
    return folder


def values(path: Path) -> Any:
    return nib.load(path).get_fdata(dtype=np.float32)


def abnormal(folder: Path) -> Any:
    path = folder / "abnormality.nii.gz"
    return values(path) >= 0.5 if path.exists() else np.zeros(nib.load(folder / "mask.nii.gz").shape, bool)


def is_warned(folder: Path) -> bool:
    return any("abnormal" in warning for warning in json.loads((folder / "fa.json").read_text())["Warnings"])


def dice(a: Any, b: Any) -> float:
    return float(2 * (a & b).sum() / (a.sum() + b.sum()))


def crossed(folder: Path) -> Any:
    """The voxels that whole-brain streamlines pass through."""
    run(PROGRAM, "track", folder, "-o", "all.tck", "--force")
    run("tckmap", "all.tck", "-template", folder / "mask.nii.gz", "density.nii", "-force")
    density, mask = nib.load("density.nii"), nib.load(folder / "mask.nii.gz")
    change = nib.orientations.ornt_transform(*(nib.io_orientation(image.affine) for image in (density, mask)))
    return density.as_reoriented(change).get_fdata() > 0


def score_patient(name: str, folder: Path) -> None:
    image = nib.load(DATA / "patients" / Path(name).parent / "lesion.nii.gz")
    lesion, found = image.get_fdata() > 0, abnormal(folder)
    core = distance_transform_edt(lesion, sampling=image.header.get_zooms()) > 2
    mask, fa, md = (values(folder / f"{kind}.nii.gz") for kind in ("mask", "fa", "md"))
    inside = core & (mask > 0)
    row(
        name,
        is_warned(folder),
        *(float(region.sum() * np.prod(image.header.get_zooms()) / 1000) for region in (lesion, found)),
        dice(lesion, found),
        float(100 * mask[lesion].mean()),
        float(100 * (fa[inside] > 0.25).mean()),
        float(100 * crossed(folder)[inside].mean()),
        float(1000 * np.median(md[inside])),
    )


def patients() -> None:
    """warned, mL in the study's mask and in ours, Dice, % of the lesion in the brain mask; then in the lesion's core
    (eroded 2 mm): % with FA over 0.25, % crossed by streamlines, median MD"""
    for name in PATIENTS:
        score_patient(name, synthesized(DATA / f"patients/{name}.nii.gz", name))


def given() -> None:
    """the same, with the study's mask given as --lesion"""
    for name in PATIENTS[:2]:
        t1 = DATA / f"patients/{name}.nii.gz"
        score_patient(name, synthesized(t1, f"given-{name}", "--lesion", t1.with_name("lesion.nii.gz")))


def healthy() -> None:
    """warned, mL abnormal; mean FA and MD in the lateral ventricles (eroded one voxel); % of tissue outside the mask,
    % of the mask outside the skull's cavity, and both again by more than a voxel; Dice of white matter;
    uncertainty in the ventricles and in the cortex"""
    rows = []
    for t1 in sorted([*DATA.glob("heads/IXI*"), *DATA.glob("older/IXI*")]):
        name = t1.name.removesuffix(".nii.gz")
        folder, image = synthesized(t1, name), nib.load(DATA / f"labels/{name}_DLMUSE.nii.gz")
        labels = image.get_fdata()
        mask, fa, md, doubt = (values(folder / f"{kind}.nii.gz") for kind in ("mask", "fa", "md", "uncertainty"))
        ventricles, tissue = binary_erosion(np.isin(labels, LATERAL_VENTRICLES)), (labels > 0) & ~np.isin(labels, FLUID)
        shares = folder / "tissue.nii.gz"
        white = values(shares)[..., 2] > 0.5 if shares.exists() else fa > 0.2
        figures = [
            is_warned(folder),
            abnormal(folder).sum() * np.prod(image.header.get_zooms()) / 1000,
            fa[ventricles].mean(),
            1000 * md[ventricles].mean(),
            100 * (1 - mask[tissue].mean()),
            100 * (labels[mask > 0] == 0).mean(),
            100 * (1 - binary_dilation(mask > 0)[tissue].mean()),
            100 * (1 - binary_dilation(labels > 0)[mask > 0].mean()),
            dice(white, np.isin(labels, WHITE_MATTER)),
            doubt[ventricles].mean(),
            doubt[(labels >= 100) & (mask > 0)].mean(),
        ]
        rows.append([float(figure) for figure in figures])
        row(name[:6], *rows[-1])
    for label, summary in (("least", min), ("mean", statistics.mean), ("most", max)):
        row(label, *(summary(column) for column in zip(*rows, strict=True)))


if __name__ == "__main__":
    main([patients, given, healthy])
