"""Scores models on people left out of both the prior and the training. Each model is trained once per work folder."""

import json
import statistics
import tempfile
import time
from pathlib import Path
from typing import Any

import nibabel as nib
import numpy as np
from common import DATA, PROGRAM, dwis_of, main, report, row, run, t1_of
from nibabel.processing import resample_from_to
from scipy.ndimage import distance_transform_edt, gaussian_filter

PEOPLE = ["sub-01", "sub-02", "sub-03", "sub-04"]
SCORES = ["cosine", "cosine_dense", "mse", "mse_all", "mssim", "invalid", "uncertainty_rank"]
RECIPES = ["ma-unet", "unet", "ma-cyclegan", "ma-wgan", "ma-wcyclegan", "scalar-cyclegan"]
RECIPE_STEPS = 200
FIRST_MODEL = Path(__file__).resolve().parents[2] / "assets/first-builtin.dtisynth"
SIDES = [f"{tract}-{side}" for tract in ("cst", "arcuate", "ilf", "ifof", "cingulum") for side in ("left", "right")]


def without(person: str, target: str = "tensor", **changes: object) -> tuple[Path, Any]:
    """A model that has not seen one person, and its scores on them. They choose nothing: the last weights are kept."""
    model = Path("-".join([person, target, *(f"{key}={value}" for key, value in changes.items())]))
    record, config = Path(f"{model}.json"), Path(f"{model}.toml")
    if not record.exists():
        settings = {"keep": "last", "validate_every": 1_000_000, **changes}
        config.write_text("".join(f"{key} = {json.dumps(value)}\n" for key, value in settings.items()))
        data = [DATA / "paired", "--unpaired", DATA / "unpaired", "--validate", person, "--work", "prepared"]
        scores = report(PROGRAM, "train", *data, "--target", target, "--config", config, "-o", model, "--force")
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
        mean_row(recipe, [without(person, target, recipe=recipe, steps=RECIPE_STEPS)[1]["after"] for person in PEOPLE])


def ablations() -> None:
    """the same, with one setting of the shipped recipe turned off"""
    for setting in ("correct_distortion", "augment", "prior"):
        mean_row(setting, [without(person, "tensor", **{setting: False})[1]["after"] for person in PEOPLE])


def commands() -> None:
    """by fit, synth and compare --align: cosine at FA 0.2 and 0.5, FA MSE at 0.2 and in the brain; then the same less
    the outer 4 mm of the measured brain"""
    rows = []
    for person in PEOPLE:
        run(PROGRAM, "fit", dwis_of(person)[0], "-o", "measured", "--force")
        run(PROGRAM, "synth", t1_of(person), "--model", without(person)[0], "-o", "synthetic", "--force")
        mask = nib.load("measured/mask.nii.gz")
        depth = distance_transform_edt(mask.get_fdata() > 0, sampling=mask.header.get_zooms())
        nib.Nifti1Image((depth > 4.5).astype(np.uint8), mask.affine).to_filename("inner.nii")
        rows.append(
            [
                cell
                for options in ([], ["--mask", "inner.nii"])
                for cell in compared("measured", "synthetic", *options)[:4]
            ]
        )
        row(person, *rows[-1])
    row("mean", *map(statistics.mean, zip(*rows, strict=True)))


def compared(*words: object) -> list[float]:
    scores = report(PROGRAM, "compare", *words, "--align")["tensor"]
    brain, white, dense = scores["by_threshold"]
    return [white["cosine"], dense["cosine"], white["anisotropy_mse"], brain["anisotropy_mse"], scores["mssim_fa"]]


def on_grid(path: str, grid: Any) -> tuple[Any, Any]:
    """FA and principal direction of tensors that are interpolated onto a grid in the log domain; NaN without data."""
    run(PROGRAM, "convert", path, "world.nii", "--to", "mrtrix", "--force")
    image = nib.load("world.nii")
    matrices = image.get_fdata()[..., [[0, 3, 4], [3, 1, 5], [4, 5, 2]]]
    known = matrices.any(axis=(-2, -1))
    values, vectors = np.linalg.eigh(matrices)
    logs = vectors * (np.log(values.clip(6e-5, 4e-3)) * known[..., None])[..., None, :] @ vectors.swapaxes(-2, -1)
    channels = [known.astype(float), *np.moveaxis(logs.reshape(*known.shape, 9), -1, 0)]
    share, *sums = (resample_from_to(nib.Nifti1Image(c, image.affine), grid, order=1).get_fdata() for c in channels)
    values, vectors = np.linalg.eigh((np.stack(sums, -1) / share.clip(0.5)[..., None]).reshape(*share.shape, 3, 3))
    fa = np.sqrt(1.5 * np.exp(values).var(-1) / np.exp(2 * values).mean(-1))
    return np.where((share > 0.5) & (grid.get_fdata() > 0), fa, np.nan), vectors[..., 2]


def scores_against(reference: tuple[Any, Any], other: tuple[Any, Any]) -> list[float]:
    """Cosine at FA 0.2 and 0.5, FA MSE at 0.2 and in the brain."""
    (fa, direction), (other_fa, other_direction) = reference, other
    cosine, error = np.abs((direction * other_direction).sum(-1)), (fa - other_fa) ** 2
    brain, white, dense = ((fa >= threshold) & np.isfinite(error) for threshold in (0, 0.2, 0.5))
    return [cosine[white].mean(), cosine[dense].mean(), error[white].mean(), error[brain].mean()]


def rescan() -> None:
    """scored here as validation scores them: cosine at FA 0.2 and 0.5, FA MSE at 0.2 and in the brain, of sub-02's
    synthetic tensors and of their second scan; then that scan by compare --align"""
    model = ["--model", without("sub-02")[0], "--voxel-size", 2]
    run(PROGRAM, "synth", t1_of("sub-02"), *model, "-o", "guess", "--force")
    first, second = (measured_in_t1_space(dwi, "guess", f"run{i}") for i, dwi in enumerate(dwis_of("sub-02")))
    grid = nib.load("guess/mask.nii.gz")
    reference = on_grid(first, grid)
    for path in ("guess/tensor.nii.gz", second):
        row(path, *scores_against(reference, on_grid(path, grid)))
    row("compare", *compared("run0", "run1"))


def seen_on(grid: Any, folder: str, name: str) -> Any:
    """A map as the mean over each voxel of a coarser grid; NaN outside its mask."""
    mask, image = (nib.load(f"{folder}/{kind}.nii.gz") for kind in ("mask", name))
    own_mm, other_mm = np.array(image.header.get_zooms()), np.prod(grid.header.get_zooms()[:3]) ** (1 / 3)
    sigma = np.sqrt(((other_mm / own_mm) ** 2 - 1).clip(0) / 12)
    blurred = (nib.Nifti1Image(gaussian_filter(part.get_fdata(), sigma), image.affine) for part in (mask, image))
    share, total = (resample_from_to(part, grid, order=1).get_fdata() for part in blurred)
    return np.where(share > 0.5, total / share.clip(0.5), np.nan)


def detail() -> None:
    """inside the first release's brain mask, so that any two models are scored on the same voxels: cosine at FA 0.2 and
    0.5, and FA MSE in the brain, at 2 mm; then on the scan's own grid the correlation with the measured MD, with its
    detail (less a 3 mm blur), and with FA's detail"""
    rows = []
    for person in PEOPLE:
        region, measured, guess = (f"{kind}-{person}" for kind in ("region", "aligned", "detailed"))
        if not Path(f"{measured}.nii").exists():
            run(PROGRAM, "synth", t1_of(person), "--model", FIRST_MODEL, "--voxel-size", 2, "-o", region, "--force")
            measured_in_t1_space(dwis_of(person)[0], region, measured)
        run(PROGRAM, "synth", t1_of(person), "--model", without(person)[0], "-o", guess, "--force")
        run(
            PROGRAM, "synth", t1_of(person), "--model", without(person)[0], "--voxel-size", 2, "-o", "coarse", "--force"
        )
        brain = nib.load(f"{region}/mask.nii.gz")
        cosine, dense, _, error = scores_against(
            on_grid(f"{measured}.nii", brain), on_grid("coarse/tensor.nii.gz", brain)
        )
        rows.append([cosine, dense, error, *correlations(measured, guess, region)])
        row(person, *rows[-1])
    row("mean", *map(statistics.mean, zip(*rows, strict=True)))


def correlations(measured: str, guess: str, region: str) -> list[float]:
    mask = nib.load(f"{measured}/mask.nii.gz")
    grid = nib.Nifti1Image(mask.get_fdata(), nib.load(f"{measured}.nii").affine)
    md, fa = ([nib.load(f"{measured}/{name}.nii.gz").get_fdata(), seen_on(grid, guess, name)] for name in ("md", "fa"))
    inside = (mask.get_fdata() > 0) & np.isfinite(md[1]) & np.isfinite(seen_on(grid, region, "fa"))
    sigma = 3 / np.array(mask.header.get_zooms())

    def sharp(image: Any) -> Any:
        return image - gaussian_filter(np.where(inside, image, 0), sigma) / gaussian_filter(1.0 * inside, sigma).clip(
            1e-6
        )

    return [float(np.corrcoef(a[inside], b[inside])[0, 1]) for a, b in (md, map(sharp, md), map(sharp, fa))]


def tuning() -> None:
    """person, s for 300 steps, then on the fifth of the brain kept back: FA MSE before, after and its change in
    percent, at FA 0.2 and in all"""
    for person in PEOPLE:
        pair = ["--pair", t1_of(person), dwis_of(person)[0], "--from", without(person)[0], "--target", "tensor"]
        start = time.perf_counter()
        scores = report(
            PROGRAM,
            "train",
            *pair,
            "--steps",
            300,
            "--work",
            tempfile.mkdtemp(dir="."),
            "-o",
            f"tuned-{person}",
            "--force",
        )["validation"][0]
        elapsed = time.perf_counter() - start
        errors = [(scores["before"][name], scores["after"][name]) for name in ("mse", "mse_all")]
        row(
            person, elapsed, *(cell for before, after in errors for cell in (before, after, 100 * (after / before - 1)))
        )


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
    main([tensors, odfs, recipes, ablations, commands, rescan, detail, tuning, bundles, distortion])
