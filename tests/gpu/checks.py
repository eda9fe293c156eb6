"""Each check notes its figures, and raises `Failure` if one is out of bounds. One that cannot run says why."""

import os
import shutil
from pathlib import Path

import pictures
from trial import SAMPLE, Failure, Trial, settings
from weights import agreement

DEVICES = ("cpu", "gpu")
PAPERS_STEPS = 220_000
VOXEL_SIZE = ("--voxel-size", 4)


def exam(trial: Trial) -> None:
    """`bench` fails by itself if an adapter is wrong."""
    report = trial.report("bench", "--no-synthesis", *(["--seconds", 0] if trial.small else []))
    trial.figures.update({name: report[name] for name in ("adapters", "checks", "devices")})
    trial.require("adapters_examined", len(report["checks"]), least=1)
    trial.figures["auto_takes_a_gpu"] = any(
        check["verdict"].lower() == "faster" and "llvmpipe" not in check["name"] for check in report["checks"]
    )


def require_same(trial: Trial, reference: Path, other: Path, kinds: list[str], prefix: str = "") -> None:
    comparison = trial.report("compare", reference, other, "--no-align")
    for kind in kinds:
        brain = comparison[kind]["by_threshold"][0]
        trial.require(f"{prefix}{kind}_cosine", brain["cosine"], least=0.998)
        trial.require(f"{prefix}{kind}_anisotropy_mse", brain["anisotropy_mse"], most=1e-6)


def synthesis(trial: Trial) -> None:
    options = ["--odf", "--model", trial.model, *(VOXEL_SIZE if trial.small else ())]
    for device in DEVICES:
        _, trial.figures[f"{device}_seconds"] = trial.run("synth", SAMPLE, *options, "--device", device, "-o", device)
    require_same(trial, Path("cpu"), Path("gpu"), ["tensor", "odf"])


def training(trial: Trial) -> list[object]:
    return ["train", "--pair", *trial.pair, "--target", "tensor", "--validate", "none", "--work", "work"]


def trained(trial: Trial, name: str, steps: int, options: list[object]) -> None:
    """Requires both devices to move the weights the same way."""
    common = [*training(trial), *options]
    # The first run prepares the pair, and the second times all that is no step.
    start = [*common, "--steps", 0, "--device", "cpu", "--force", "-o", f"{name}-start"]
    idle = min(trial.run(*start)[1] for _ in range(2))
    step = {}
    for device in DEVICES:
        _, seconds = trial.run(*common, "--steps", steps, "--device", device, "-o", f"{name}-{device}")
        step[device] = max(seconds - idle, 1e-3) / steps
    trial.figures.update(steps=steps, step_seconds=step, speedup=step["cpu"] / step["gpu"])
    trial.require("agreement", agreement(*(Path(f"{name}-{end}") for end in ("start", *DEVICES))), least=0.9)


def tuning(trial: Trial) -> None:
    patch = settings("tuning", patch=[8 if trial.small else 32] * 3, update_prior=False)
    trained(trial, "tuned", 5 if trial.small else 300, ["--from", trial.model, *patch])


def cyclegan(trial: Trial) -> None:
    """The paper's networks. Its batches would take the CPU minutes, so those are only timed."""
    recipe = {"recipe": "ma-cyclegan", "size": "paper", "prior": False}
    coarse = {"t1_spacing_mm": 2, "diffusion_spacing_mm": 4} if trial.small else {}
    trained(trial, "paper", 2, settings("brief", batch=1, patch=[16] * 3, **recipe, **coarse))
    if not trial.small:
        words = [*training(trial), *settings("paper", **recipe), "--device", "gpu", "--force", "-o", "timed"]
        few, more = (trial.run(*words, "--steps", steps)[1] for steps in (2, 12))
        trial.figures["hours_for_the_papers_steps"] = PAPERS_STEPS * (more - few) / 10 / 3600


def glyphs(trial: Trial) -> None:
    trial.run("fit", trial.pair[1], "--odf", "--fod", "--no-motion-correction", "-o", "fit")
    trial.run("track", "fit", "--max-seeds", 2000, "-o", "lines.tck")
    close = ["--view", "axial", "--fov", 50]
    scenes: list[list[object]] = [
        ["--view", "axial", "--show", "color-fa"],
        *([*close, "--show", "tensors", "--glyph", shape] for shape in ("line", "ellipsoid", "superquadric")),
        *([*view, "--show", kind] for kind in ("odfs", "fods") for view in (close, ["--view", "axial"])),
        ["lines.tck", "--view", "3d", "--surface"],
    ]

    def drawn(**environment: str) -> pictures.Picture:
        tiles = []
        for scene in scenes:
            options = ["--size", "256x256", "--no-annotations", "--force", "-o", "tile.png"]
            trial.run("render", "fit", *scene, *options, **environment)
            tiles.append(pictures.read(Path("tile.png")))
        return pictures.beside(tiles)

    own = drawn()
    lavapipe = os.pathsep.join(map(str, Path("/usr/share/vulkan/icd.d").glob("lvp_icd*.json")))
    if not (trial.pictures or lavapipe):
        pictures.write(trial.output / "sheet.png", own)
        raise Failure("there is no lavapipe to compare with; bring its pictures with --pictures")
    drivers = {"VK_DRIVER_FILES": lavapipe, "VK_ICD_FILENAMES": lavapipe}
    expected = pictures.read(trial.pictures) if trial.pictures else drawn(**drivers)
    if len(expected[0]) != len(own[0]):
        raise Failure("the pictures of lavapipe are of other scenes")
    difference = pictures.difference(own, expected)
    pictures.write(trial.output / "lavapipe.png", expected)
    pictures.write(trial.output / "sheet.png", own + expected + difference)
    means = zip(scenes, *(pictures.tile_means(picture, len(scenes)) for picture in (expected, difference)), strict=True)
    for scene, brightness, error in means:
        name = " ".join(map(str, scene))
        trial.require(f"brightness of {name}", brightness, least=1)
        # Drivers differ in their samples at an edge.
        trial.require(f"error of {name}", error / brightness, most=0.15)


def jobs(trial: Trial) -> None:
    """In one process, where memory that is not given back would pile up."""
    people = [f"sub-{number:02}" for number in range(2 if trial.small else 20)]
    for person in people:
        Path("bids", person, "anat").mkdir(parents=True)
        shutil.copy(trial.pair[0], f"bids/{person}/anat/{person}_T1w.nii.gz")
    options = [*VOXEL_SIZE, "--model", trial.model]
    trial.run("synth", trial.pair[0], *options, "--device", "cpu", "-o", "alone")
    _, seconds = trial.run("batch", "bids", "all", "participant", *options, "--no-tables", "--device", "gpu")
    trial.figures.update(jobs=len(people), job_seconds=seconds / len(people))
    for person in people:
        require_same(trial, Path("alone"), Path("all", person, "dwi"), ["tensor"], f"{person}_")


def frames(trial: Trial) -> str | None:
    if trial.small or not (os.environ.get("DISPLAY") and Path("cpu").exists()):
        return "not run: it needs a display, and the synthesis of a full run"
    rows = trial.report("bench", "--window", SAMPLE, "cpu")["scrolling"]
    trial.figures["per_second"] = {f"{row['layer']}, {row['layout']}": 1000 / row["median_ms"] for row in rows}
    return None
