"""Scores models on people left out of both the prior and the training. Each model is trained once per work folder."""

import json
import statistics
import time
from pathlib import Path
from typing import Any

import nibabel as nib
import numpy as np
from common import DATA, PROGRAM, dwis_of, main, report, row, run, t1_of
from scipy.ndimage import gaussian_filter

PEOPLE = ["sub-01", "sub-02", "sub-03", "sub-04"]
SCORES = ["cosine", "cosine_dense", "mse", "mse_all", "mssim", "invalid", "uncertainty_rank"]
RECIPES = ["ma-unet", "unet", "ma-cyclegan", "ma-wgan", "ma-wcyclegan", "scalar-cyclegan"]
RECIPE_STEPS = 150
SIDES = [f"{tract}-{side}" for tract in ("cst", "arcuate", "ilf", "ifof", "cingulum") for side in ("left", "right")]


def without(person: str, target: str = "tensor", *options: object) -> tuple[Path, Any]:
    """A model that has not seen one person, and its scores on them. They choose nothing: the last weights are kept."""
    model = Path("-".join(map(str, [person, target, *options[1::2]])))
    record = model.with_suffix(".json")
    if not record.exists():
        Path("last.toml").write_text('keep = "last"\nvalidate_every = 1000000\n')
        settings = ["--validate", person, "--target", target, "--config", "last.toml", "--work", "prepared", *options]
        scores = report(
            PROGRAM, "train", DATA / "paired", "--unpaired", DATA / "unpaired", *settings, "-o", model, "--force"
        )
        record.write_text(json.dumps(scores["validation"][0]))
    return model, json.loads(record.read_text())


def mean(values: list[float | None]) -> float | None:
    known = [value for value in values if value is not None]
    return statistics.mean(known) if known else None


def mean_row(label: str, people: list[Any]) -> None:
    row(label, *(mean([scores[name] for scores in people]) for name in SCORES))


def leave_out(target: str) -> None:
    for stage in ("prior", "after"):
        people = [without(person, target)[1][stage] for person in PEOPLE]
        for person, scores in zip(PEOPLE, people, strict=True):
            mean_row(f"{stage}, {person}", [scores])
        mean_row(f"{stage}, mean", people)


def tensors() -> None:
    """cosine at FA 0.2 and 0.5, FA MSE at 0.2 and in the brain, MSSIM, invalid share, uncertainty's rank correlation"""
    leave_out("tensor")


def odfs() -> None:
    """the same for ODFs, with GFA for FA"""
    leave_out("odf")


def recipes() -> None:
    """the same, as means over the four people, at one budget"""
    for recipe in RECIPES:
        target = "fa" if recipe == "scalar-cyclegan" else "tensor"
        options = ["--recipe", recipe, "--steps", RECIPE_STEPS]
        mean_row(recipe, [without(person, target, *options)[1]["after"] for person in PEOPLE])


def rescan() -> None:
    """sub-02's second scan against its first: cosine at FA 0.2 and 0.5, FA MSE at 0.2 and in the brain, MSSIM"""
    for index, dwi in enumerate(dwis_of("sub-02")):
        run(PROGRAM, "fit", dwi, "-o", f"run{index}", "--force")
    scores = report(PROGRAM, "compare", "run0", "run1", "--align")["tensor"]
    brain, white, dense = scores["by_threshold"]
    row(white["cosine"], dense["cosine"], white["anisotropy_mse"], brain["anisotropy_mse"], scores["mssim_fa"])


def tuning() -> None:
    """person, s for 300 steps, FA MSE before and after on the fifth of the brain kept back, change in percent"""
    for person in PEOPLE:
        pair = ["--pair", t1_of(person), dwis_of(person)[0], "--from", without(person)[0], "--target", "tensor"]
        start = time.perf_counter()
        scores = report(PROGRAM, "train", *pair, "--steps", 300, "-o", f"tuned-{person}", "--force")["validation"][0]
        before, after = scores["before"]["mse"], scores["after"]["mse"]
        row(person, time.perf_counter() - start, before, after, 100 * (after / before - 1))


def measured_in_t1_space(dwi: Path, synthetic: str, name: str) -> str:
    """Changes only the header. FSL's convention is tied to the voxel axes, so the tensors turn with it."""
    run(PROGRAM, "fit", dwi, "--convention", "fsl", "-o", name, "--force")
    motion = np.array(report(PROGRAM, "compare", synthetic, name, "--align")["reference_from_other"])
    image = nib.load(f"{name}/tensor.nii.gz")
    nib.Nifti1Image(image.get_fdata(), motion @ image.affine, image.header).to_filename(f"{name}.nii")
    return f"{name}.nii"


def bundles() -> None:
    """bundle, then Dice, overlap, overreach, length ratio and volume ratio: of synthetic against measured (mean of
    the three people scanned whole), and of sub-02's rescan"""
    pairs = []
    for person in PEOPLE[:3]:
        synthetic = f"synthetic-{person}"
        model = ["--model", without(person)[0], "--voxel-size", 2]
        run(PROGRAM, "synth", t1_of(person), *model, "-o", synthetic, "--force")
        pairs.append((measured_in_t1_space(dwis_of(person)[0], synthetic, f"measured-{person}"), synthetic))
    pairs.append((pairs[1][0], measured_in_t1_space(dwis_of("sub-02")[1], "synthetic-sub-02", "rescan")))
    for field in {field for pair in pairs for field in pair}:
        run(PROGRAM, "track", field, "--bundle", "all", "-o", f"{field}.tck", "--force")

    def figures(pair: tuple[str, str], bundle: str) -> list[float | None]:
        scores = report(PROGRAM, "compare", *(f"{field}_{bundle}.tck" for field in pair))
        sizes = [(scores["other"][size], scores["reference"][size]) for size in ("mean_length_mm", "volume_ml")]
        return [scores["dice"], scores["overlap"], scores["overreach"], *(a / b if a and b else None for a, b in sizes)]

    for bundle in [*SIDES, "corpus-callosum"]:
        *people, repeat = (figures(pair, bundle) for pair in pairs)
        row(bundle, *(mean(list(column)) for column in zip(*people, strict=True)), *repeat)


def distortion() -> None:
    """person, FA MSE between the AP and PA scans before and after correction (FA smoothed by 0.7 voxel), ratio"""
    for person in PEOPLE[2:]:
        for index, dwi in enumerate(dwis_of(person)):
            run(PROGRAM, "fit", dwi, "-o", f"before{index}", "--force")
            model = ["--t1", t1_of(person), "--model", without(person)[0]]
            run(PROGRAM, "undistort", dwi, *model, "-o", f"after{index}", "--force")
        folders = ["before0", "before1", "after0", "after1"]
        shared = np.all([nib.load(f"{folder}/mask.nii.gz").get_fdata() > 0 for folder in folders], axis=0)
        fa = [gaussian_filter(nib.load(f"{folder}/fa.nii.gz").get_fdata(), 0.7)[shared] for folder in folders]
        before, after = (float(np.mean((fa[i] - fa[i + 1]) ** 2)) for i in (0, 2))
        row(person, before, after, after / before)


if __name__ == "__main__":
    main([tensors, odfs, recipes, rescan, tuning, bundles, distortion])
