"""Scores the built-in model's recipe on people left out of both the prior and the training."""

from pathlib import Path
from typing import Any

import nibabel as nib
import numpy as np
from common import PROGRAM, dwis_of, main, report, row, run, t1_of
from folds import PEOPLE, aligned, coarse_synthetic, coarse_tensors, fitted, mean_row, rows_and_mean, synthetic, without
from nibabel.processing import resample_from_to
from scipy.ndimage import gaussian_filter


def leave_out(target: str) -> None:
    for stage in ("prior", "after"):
        people = [without(person, target)[1][target][stage] for person in PEOPLE]
        for person, scores in zip(PEOPLE, people, strict=True):
            mean_row(f"{stage}, {person}", [scores])
        mean_row(f"{stage}, mean", people)


def tensors() -> None:
    """cosine at FA 0.2 and 0.5, FA MSE at 0.2 and in the brain, MSSIM, invalid share, uncertainty's rank correlation"""
    leave_out("tensor")


def odfs() -> None:
    """the same for ODFs, with GFA for FA"""
    leave_out("odf")


def compared(*words: object) -> list[float]:
    brain, white, dense = report(PROGRAM, "compare", *words, "--align")["tensor"]["by_threshold"]
    return [white["cosine"], dense["cosine"], white["anisotropy_mse"], brain["anisotropy_mse"]]


def commands() -> None:
    """by fit, synth and compare --align: cosine at FA 0.2 and 0.5, FA MSE at 0.2 and in the brain"""
    rows_and_mean({person: compared(fitted(person), synthetic(person)) for person in PEOPLE})
    row("sub-02's second scan", *compared(*(fitted("sub-02", scan) / "tensor.nii.gz" for scan in (0, 1))))


def peak_shares(comparison: Any) -> list[float]:
    return [comparison["fod"][name] for name in ("both_found", "false_second_peak", "single_found")]


def peaks() -> None:
    """by compare --align: the shares of crossings with both fibres found, of single fibres with a false second peak,
    and of single fibres found; for FODs, and then for the peaks of the same model's ODFs"""

    def shares(*paths: Path) -> list[float]:
        return peak_shares(report(PROGRAM, "compare", *paths, "--align"))

    def of_odfs(person: str) -> list[float]:
        folder = Path(f"odfs-{person}")
        folder.mkdir(exist_ok=True)
        for name, source in [("tensor", "tensor"), ("fod", "odf")]:
            (folder / f"{name}.nii.gz").write_bytes((coarse_synthetic(person) / f"{source}.nii.gz").read_bytes())
        return shares(fitted(person), folder)

    rows_and_mean({person: shares(fitted(person), coarse_synthetic(person)) + of_odfs(person) for person in PEOPLE})
    row("sub-02's second scan", *shares(fitted("sub-02"), fitted("sub-02", 1)))


def fods_on_t1(person: str, scan: int = 0) -> Path:
    """A scan's FODs, turned and interpolated onto the 2 mm grid of the synthetic ones by MRtrix3."""
    path, measured = Path(f"fods-{person}-{scan}.nii"), fitted(person, scan) / "fod.nii.gz"
    if not path.exists():
        np.savetxt("motion.txt", nib.load(measured).affine @ np.linalg.inv(nib.load(aligned(person, scan)).affine))
        run(PROGRAM, "convert", measured, "world.nii", "--to", "mrtrix", "--force")
        onto = ["-linear", "motion.txt", "-template", coarse_synthetic(person) / "mask.nii.gz", "-interp", "linear"]
        run("mrtransform", "world.nii", *onto, "-reorient_fod", "yes", "-oversample", 1, path)
    return path


def smooth_peaks() -> None:
    """the same three shares for FODs, against scans that are interpolated onto the 2 mm grid, as tensors are scored"""

    def shares(person: str, other: Path) -> list[float]:
        return peak_shares(report(PROGRAM, "compare", fods_on_t1(person), other, "--no-align"))

    rows_and_mean({person: shares(person, coarse_synthetic(person) / "fod.nii.gz") for person in PEOPLE})
    row("sub-02's second scan", *shares("sub-02", fods_on_t1("sub-02", 1)))


def deconvolution() -> None:
    """fit --fod against dwi2response tournier and dwi2fod csd: the same three shares; then CPU seconds of the whole of
    ours, and of dwi2fod alone"""

    def seconds(*words: object) -> float:
        return sum(map(float, run("time", "-f", "%U %S", *words).stderr.split()[-2:]))

    dwi = dwis_of("sub-02")[0]
    ours = seconds(PROGRAM, "fit", dwi, "--fod", "--no-motion-correction", "-o", "ours", "--force")
    tables = [str(dwi).replace("nii.gz", ending) for ending in ("bvec", "bval")]
    shared = ["-fslgrad", *tables, "-mask", "ours/mask.nii.gz", "-force"]
    run("dwi2response", "tournier", dwi, "response.txt", *shared)
    theirs = seconds("dwi2fod", "csd", dwi, "response.txt", "theirs.nii.gz", *shared)
    row(*peak_shares(report(PROGRAM, "compare", "theirs.nii.gz", "ours/fod.nii.gz")), ours, theirs)


def on_grid(path: Path, grid: Any, anisotropy_gain: float = 1.0) -> tuple[Any, Any]:
    """FA and principal direction of tensors that are interpolated onto a grid in the log domain; NaN without data."""
    run(PROGRAM, "convert", path, "world.nii", "--to", "mrtrix", "--force")
    image = nib.load("world.nii")
    matrices = image.get_fdata()[..., [[0, 3, 4], [3, 1, 5], [4, 5, 2]]]
    known = matrices.any(axis=(-2, -1))
    values, vectors = np.linalg.eigh(matrices[known])
    logs = np.zeros_like(matrices)
    logs[known] = vectors * np.log(values.clip(6e-5, 4e-3))[:, None] @ vectors.swapaxes(-2, -1)
    channels = [known.astype(float), *np.moveaxis(logs.reshape(*known.shape, 9), -1, 0)]
    share, *sums = (resample_from_to(nib.Nifti1Image(c, image.affine), grid, order=1).get_fdata() for c in channels)
    inside = (share > 0.5) & (grid.get_fdata() > 0)
    values, vectors = np.linalg.eigh((np.stack(sums, -1)[inside] / share[inside, None]).reshape(-1, 3, 3))
    values = np.exp(anisotropy_gain * (values - values.mean(-1, keepdims=True)))
    fa, direction = np.full(share.shape, np.nan), np.zeros((*share.shape, 3))
    fa[inside], direction[inside] = np.sqrt(1.5 * values.var(-1) / (values**2).mean(-1)), vectors[..., 2]
    return fa, direction


def scores_against(reference: tuple[Any, Any], other: tuple[Any, Any]) -> list[float]:
    """Cosine at FA 0.2 and 0.5, FA MSE at 0.2 and in the brain."""
    (fa, direction), (other_fa, other_direction) = reference, other
    cosine, error = np.abs((direction * other_direction).sum(-1)), (fa - other_fa) ** 2
    brain, white, dense = ((fa >= threshold) & np.isfinite(error) for threshold in (0, 0.2, 0.5))
    return [float(part.mean()) for part in (cosine[white], cosine[dense], error[white], error[brain])]


def baselines() -> None:
    """by this script's own scorer, at 2 mm: cosine at FA 0.2 and 0.5, FA MSE at 0.2 and in the brain"""
    rows: dict[str, dict[str, list[float]]] = {}
    for person in PEOPLE:
        guess, prior = coarse_tensors(person), synthetic(person, "--prior-only", "--voxel-size", 2)
        grid = nib.load(guess / "mask.nii.gz")
        reference = on_grid(aligned(person), grid)
        for label, folder, gain in [("model", guess, 1.0), ("prior", prior, 1.0), ("prior x 1.5", prior, 1.5)]:
            scores = scores_against(reference, on_grid(folder / "tensor.nii.gz", grid, gain))
            rows.setdefault(label, {})[f"{label}, {person}"] = scores
        if person == "sub-02":
            row("sub-02's second scan", *scores_against(reference, on_grid(aligned(person, 1), grid)))
    for label, people in rows.items():
        rows_and_mean(people, f"{label}, mean")


def seen_on(grid: Any, folder: Path, name: str, volume: int | None = None) -> Any:
    """A map as the mean over each voxel of a coarser grid; NaN outside its mask."""
    mask, image = (nib.load(folder / f"{kind}.nii.gz") for kind in ("mask", name))
    if volume is not None:
        image = image.slicer[..., volume]
    own_mm, other_mm = np.array(image.header.get_zooms()), np.prod(grid.header.get_zooms()[:3]) ** (1 / 3)
    sigma = np.sqrt(((other_mm / own_mm) ** 2 - 1).clip(0) / 12)
    blurred = (nib.Nifti1Image(gaussian_filter(part.get_fdata(), sigma), image.affine) for part in (mask, image))
    share, total = (resample_from_to(part, grid, order=1).get_fdata() for part in blurred)
    return np.where(share > 0.5, total / share.clip(0.5), np.nan)


def maps_of(person: str) -> tuple[Any, Any, Any]:
    """On the measured scan's grid: that grid with its mask, the measured FA and MD, and the synthetic ones."""
    mask = nib.load(fitted(person) / "mask.nii.gz")
    grid = nib.Nifti1Image(mask.get_fdata(), nib.load(aligned(person)).affine)
    measured = [nib.load(fitted(person) / f"{name}.nii.gz").get_fdata() for name in ("fa", "md")]
    guessed = [seen_on(grid, synthetic(person), name) for name in ("fa", "md")]
    return grid, measured, guessed


def detail() -> None:
    """on the scan's own grid, the correlation with the measured FA's and MD's detail (less a 3 mm blur)"""

    def correlations(person: str) -> list[float]:
        grid, measured, guessed = maps_of(person)
        inside = (grid.get_fdata() > 0) & np.isfinite(guessed[0])
        sigma = 3 / np.array(grid.header.get_zooms())
        weights = gaussian_filter(1.0 * inside, sigma).clip(1e-6)

        def sharp(image: Any) -> Any:
            return (image - gaussian_filter(np.where(inside, image, 0), sigma) / weights)[inside]

        return [float(np.corrcoef(sharp(a), sharp(b))[0, 1]) for a, b in zip(measured, guessed, strict=True)]

    rows_and_mean({person: correlations(person) for person in PEOPLE})


def bias() -> None:
    """synthetic less measured, in % of the measured: FA in white matter, grey matter and at their border; then MD"""

    def biases(person: str) -> list[float]:
        grid, measured, guessed = maps_of(person)
        grey, white = (seen_on(grid, synthetic(person), "tissue", volume) for volume in (1, 2))
        tissues = [white > 0.8, grey > 0.8, (white > 0.3) & (grey > 0.3)]
        regions = [tissue & (grid.get_fdata() > 0) for tissue in tissues]
        pairs = zip(measured, guessed, strict=True)
        return [float(100 * (b[region].mean() / a[region].mean() - 1)) for a, b in pairs for region in regions]

    rows_and_mean({person: biases(person) for person in PEOPLE})


def reverse() -> None:
    """correlation with the raw T1w inside the brain, on the T1w's own grid: of `reverse` from the measured tensors, and
    of the measured MD's negative and FA"""
    rows = {}
    for person in PEOPLE:
        model = ["--model", without(person)[0], "--voxel-size", 1]
        run(PROGRAM, "reverse", aligned(person), *model, "-o", "reversed.nii", "--force")
        t1, place = nib.load(t1_of(person)), nib.load(aligned(person)).affine
        md, fa, mask = (nib.load(fitted(person) / f"{name}.nii.gz").get_fdata() for name in ("md", "fa", "mask"))
        images = [nib.load("reversed.nii"), *(nib.Nifti1Image(part, place) for part in (-md, fa, mask))]
        *guesses, scanned = (
            resample_from_to(image, (t1.shape[:3], t1.affine), order=1).get_fdata() for image in images
        )
        inside = (scanned > 0.99) & (nib.load(synthetic(person) / "mask.nii.gz").get_fdata() > 0)
        truth = t1.get_fdata().squeeze()[inside]
        rows[person] = [float(np.corrcoef(guess[inside], truth)[0, 1]) for guess in guesses]
    rows_and_mean(rows)


def distortion() -> None:
    """person, FA MSE between the AP and PA scans before and after correction (FA smoothed by 0.7 voxel), ratio"""
    for person in PEOPLE[2:]:
        for index, dwi in enumerate(dwis_of(person)):
            model = ["--t1", t1_of(person), "--model", without(person)[0]]
            run(PROGRAM, "undistort", dwi, *model, "-o", f"after{index}", "--force")
        folders = [fitted(person, 0), fitted(person, 1), Path("after0"), Path("after1")]
        shared = np.all([nib.load(folder / "mask.nii.gz").get_fdata() > 0 for folder in folders], axis=0)
        fa = [gaussian_filter(nib.load(folder / "fa.nii.gz").get_fdata(), 0.7)[shared] for folder in folders]
        before, after = (float(np.mean((fa[i] - fa[i + 1]) ** 2)) for i in (0, 2))
        row(person, before, after, after / before)


if __name__ == "__main__":
    main([tensors, odfs, baselines, commands, peaks, smooth_peaks, deconvolution, detail, bias, reverse, distortion])
