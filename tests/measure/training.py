"""Scores fine-tuning, and measures what large cohorts cost."""

import tempfile
import time
from pathlib import Path

import nibabel as nib
import numpy as np
from common import DATA, PROGRAM, dwis_of, main, report, row, run, t1_of
from folds import PEOPLE, SIMULATED, SMALL_PATCH, cohort, fitted, rows_and_mean, trained, without

TUNING_STEPS = 300


def newcomer() -> None:
    """cosine at FA 0.2 on the person left out: of a model of two people, of that model fine-tuned on a third, and of
    one trained on all three; then the same for FA MSE in the brain"""
    rows = {}
    for index, person in enumerate(PEOPLE):
        third, *first_two = PEOPLE[index + 1 :] + PEOPLE[:index]

        def scored(
            name: str, people: list[str], *words: object, person: str = person, **changes: object
        ) -> tuple[Path, dict[str, float]]:
            data = [DATA / "paired", "--validate", person, "--target", "tensor", *words]
            model, scores = trained(f"{person}-{name}", *data, "--participant-label", person, *people, **changes)
            return model, scores["tensor"]["after"]

        start, two = scored("two", first_two, patch=SMALL_PATCH)
        tuned = scored("tuned", [third], "--from", start, "--steps", TUNING_STEPS)[1]
        three = scored("three", [third, *first_two], patch=SMALL_PATCH)[1]
        rows[person] = [scores[name] for name in ("cosine", "mse_all") for scores in (two, tuned, three)]
    rows_and_mean(rows)


def tuning() -> None:
    """person, s for 300 steps from their raw pair, then on the fifth of their brain kept back, with the last weights:
    FA MSE before and after, at FA 0.2 and in all"""
    Path("last.toml").write_text('keep = "last"\n')
    for person in PEOPLE:
        pair = ["--pair", t1_of(person), dwis_of(person)[0], "--from", without(person)[0], "--target", "tensor"]
        settings = ["--steps", TUNING_STEPS, "--config", "last.toml"]
        with tempfile.TemporaryDirectory(dir=".") as work:
            start = time.perf_counter()
            scores = report(PROGRAM, "train", *pair, *settings, "-o", Path(work, "tuned"))["validation"][0]
            elapsed = time.perf_counter() - start
        row(person, elapsed, *(scores[stage][name] for name in ("mse", "mse_all") for stage in ("before", "after")))


def tested(name: str, *words: object) -> list[dict[str, float]]:
    """The change in each measure of the test people, after tuning with the usual checks."""
    options = ["--target", "tensor", "--work", "prepared", "-o", name, "--force"]
    changes: list[dict[str, float]] = report(PROGRAM, "train", *words, *options)["test"]["summary"]["changes"]
    return changes


def calibration() -> None:
    """a model of two people is calibrated on a third, and tested on the fourth, who is from another scanner: FA MSE in
    the brain before and after, then the cosine"""
    rows = {}
    for index, person in enumerate(PEOPLE):
        third, *first_two = PEOPLE[index + 1 :] + PEOPLE[:index]
        data = [DATA / "paired", "--validate", person, "--target", "tensor", "--participant-label", person, *first_two]
        start, _ = trained(f"{person}-two", *data, patch=SMALL_PATCH)
        people = [DATA / "paired", "--participant-label", person, third, "--test", person]
        changes = tested("calibrated", *people, "--from", start, "--steps", 0, "--calibrate")
        rows[person] = [change[stage] for change in changes[:2] for stage in ("before", "after")]
    rows_and_mean(rows)


def second_scan() -> None:
    """a model that has not met sub-02 is tuned on their first diffusion scan, and `compare` scores it on their second:
    FA MSE in the brain, its share of the untuned model's, and the cosine at FA 0.2"""
    start = without("sub-02", "tensor")[0]
    tune = ["train", "--pair", t1_of("sub-02"), dwis_of("sub-02")[0], "--from", start, "--target", "tensor"]
    steps = ["--steps", TUNING_STEPS]
    errors = []
    for options in ([], steps, ["--steps", 0, "--calibrate"], [*steps, "--calibrate"]):
        if options:
            run(PROGRAM, *tune, *options, "--work", "prepared", "-o", "tuned", "--force")
        run(PROGRAM, "synth", t1_of("sub-02"), "--model", "tuned" if options else start, "-o", "guess", "--force")
        brain, white, _ = report(PROGRAM, "compare", fitted("sub-02", 1), "guess")["tensor"]["by_threshold"]
        errors.append(brain["anisotropy_mse"])
        row(" ".join(map(str, options)) or "untuned", errors[-1], errors[-1] / errors[0], white["cosine"])


def biased_scanner() -> None:
    """tuned on one simulated person and tested on another, whose scanner has 1.3 times the anisotropy and 1.15 times
    the diffusivity: FA bias before and after, then MD bias"""
    if not Path("biased").exists():
        sizes = ["--t1-voxel-size", 2, "--dwi-voxel-size", 2]
        run(PROGRAM, "simulate", DATA / "healthy", "--people", 2, *sizes, "-o", "biased")
        for dwi in Path("biased").glob("*/dwi/*_dwi.nii.gz"):
            run(PROGRAM, "fit", dwi, "-o", "fitted", "--force")
            image = nib.load("fitted/tensor.nii.gz")
            tensors = image.get_fdata()
            mean = tensors[..., :3].mean(-1, keepdims=True) * [1, 1, 1, 0, 0, 0]
            biased = 1.15 * (mean + 1.3 * (tensors - mean))
            nib.Nifti1Image(biased, image.affine, image.header).to_filename(str(dwi).replace("_dwi.", "_tensor."))
            dwi.unlink()
    for options in (["--steps", TUNING_STEPS], ["--steps", 0, "--calibrate"]):
        changes = tested("unbiased", "biased", "--test", "0002", "--from", "builtin", *options)
        row(" ".join(map(str, options)), *(change[stage] for change in changes[2:] for stage in ("before", "after")))


def cost(*words: object) -> tuple[float, float, float]:
    """Seconds on the clock, seconds of CPU, and peak GiB."""
    clock, user, system, kib = map(float, run("time", "-f", "%e %U %S %M", PROGRAM, *words).stderr.split()[-4:])
    return clock, user + system, kib / 2**20


def scale() -> None:
    """simulated people; then seconds, CPU seconds and GiB: to prepare them, and to train 1000 steps for tensors"""
    for count in (10, len(SIMULATED)):
        with tempfile.TemporaryDirectory(dir=".") as work:
            train = ["train", cohort(), "--work", work, "--participant-label", *SIMULATED[:count]]
            settings = ["--target", "tensor", "--validate", "none", "-o", Path(work, "model")]
            row(count, *cost(*train, "--prepare-only"), *cost(*train, *settings))


def large_scan() -> None:
    """seconds, CPU seconds and GiB to fit a simulated scan of the HCP's size, 145x174x145x288"""
    random = np.random.default_rng(0)
    b = np.tile([0] + [1000, 2000, 3000] * 5, 18)
    gradients = random.normal(size=(len(b), 3))
    gradients *= (b > 0)[:, None] / np.linalg.norm(gradients, axis=1, keepdims=True)
    x, y, z = np.meshgrid(*(np.linspace(-1, 1, side, dtype=np.float32) for side in (145, 174, 145)), indexing="ij")
    brain = x**2 + y**2 + z**2 < 0.6
    # Fibres circle the third axis.
    fibres = np.stack([y[brain], x[brain]], 1) / np.hypot(x[brain], y[brain]).clip(1e-3)[:, None]
    frames = np.zeros((*brain.shape, len(b)), np.float32, order="F")
    for frame, (weight, gradient) in enumerate(zip(b, gradients, strict=True)):
        signal = 1000 * np.exp(-weight * (4e-4 + 1e-3 * (fibres @ gradient[:2]) ** 2))
        frames[..., frame][brain] = np.abs(signal + random.normal(0, 30, len(signal)))
    with tempfile.TemporaryDirectory(dir=".") as folder:
        nib.Nifti1Image(frames, np.diag([1.25, 1.25, 1.25, 1])).to_filename(f"{folder}/dwi.nii")
        np.savetxt(f"{folder}/dwi.bval", b[None])
        np.savetxt(f"{folder}/dwi.bvec", gradients.T)
        row(*cost("fit", f"{folder}/dwi.nii", "-o", f"{folder}/out"))


if __name__ == "__main__":
    main([newcomer, tuning, calibration, second_scan, biased_scanner, scale, large_scan])
