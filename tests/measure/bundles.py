"""Scores named bundles against the atlas and against measured scans, and times tracking beside tckgen.

Needs PEERS=antspyx.
"""

import csv
import resource
import shutil
import statistics
from pathlib import Path
from typing import Any

import nibabel as nib
import numpy as np
from common import DATA, PROGRAM, main, row, run, t1_of
from dipy.core.geometry import cart2sphere
from dipy.reconst.shm import real_sh_tournier
from folds import aligned, coarse_synthetic, coarse_tensors, fitted, mean, rows_and_mean
from nibabel.affines import apply_affine
from scipy.spatial import KDTree
from scipy.spatial.transform import Rotation

TEMPLATE = Path(__file__).resolve().parents[2] / "assets/template.nii.gz"
ATLAS = {
    f"{name}-{side}": f"{stem}{side[0].upper()}"
    for name, stem in [
        ("cst", "CorticospinalTract"),
        ("arcuate", "ArcuateFasciculus"),
        ("ilf", "InferiorLongitudinalFasciculus"),
        ("ifof", "InferiorFrontoOccipitalFasciculus"),
    ]
    for side in ("left", "right")
}
FIRST_ELEVEN = [*ATLAS, "cingulum-left", "cingulum-right", "corpus-callosum"]
WHOLE_BRAINS = ["sub-01", "sub-02", "sub-03"]
FIELDS = ["tensor", "fod"]
VOXEL_MM = 2


def voxels(streamlines: Any, motion: Any = None) -> Any:
    """The voxels that hold a point or the middle of a step, as sorted numbers."""
    if not len(streamlines):
        return np.array([], int)
    points = streamlines.get_data()
    middles = np.delete((points[1:] + points[:-1]) / 2, np.cumsum([len(line) for line in streamlines])[:-1] - 1, 0)
    points = apply_affine(np.eye(4) if motion is None else motion, np.concatenate([points, middles]))
    return np.unique(np.ravel_multi_index((np.round(points / VOXEL_MM).astype(int) + 256).T, (512,) * 3))


def agreement_of(first: Any, second: Any) -> float:
    """The harmonic mean of the shares of each bundle's voxels that lie within 3 mm of the other's."""
    if not len(first) or not len(second):
        return 0.0
    a, b = (VOXEL_MM * np.transpose(np.unravel_index(numbers, (512,) * 3)) for numbers in (first, second))
    return statistics.harmonic_mean([float(np.mean(KDTree(y).query(x)[0] <= 3)) for x, y in ((a, b), (b, a))])


def dice_of(first: Any, second: Any) -> float:
    return 2 * len(np.intersect1d(first, second)) / max(1, len(first) + len(second))


def traced(field: Path, *options: object) -> Path:
    """A folder with every bundle of a field, and their table."""
    folder = Path("bundles", "".join(map(str, ["-".join(field.parts), *options])))
    if not folder.exists():
        run(PROGRAM, "track", field, "--bundle", "all", "-o", folder / "b.tck", "--table", folder / "b.tsv", *options)
    return folder


def table(folder: Path) -> dict[str, dict[str, str]]:
    return {
        line["bundle"]: line for line in csv.DictReader((folder / "b.tsv").read_text().splitlines(), delimiter="\t")
    }


def visited(folder: Path, motion: Any = None) -> dict[str, Any]:
    return {name: voxels(nib.streamlines.load(folder / f"b_{name}.tck").streamlines, motion) for name in table(folder)}


def synthetic_bundles(person: str, field: str) -> dict[str, Any]:
    folder = coarse_tensors(person) if field == "tensor" else coarse_synthetic(person)
    return visited(traced(folder / f"{field}.nii.gz"))


def measured_bundles(person: str, field: str, scan: int = 0) -> dict[str, Any]:
    """Traced where they were scanned, with no help from the T1w, and then moved rigidly onto it."""
    folder = fitted(person, scan)
    motion = nib.load(aligned(person, scan)).affine @ np.linalg.inv(nib.load(folder / "tensor.nii.gz").affine)
    return visited(traced(folder / f"{field}.nii.gz"), motion)


def warped_atlas(t1: Path, mask: Path, affine_only: bool = False) -> dict[str, Any]:
    """The voxels of the atlas's own streamlines, carried onto a person by ANTs."""
    import ants
    import pandas as pd

    folder = Path("ants", t1.name.split(".")[0])
    transforms = [folder / "warp.nii.gz", folder / "affine.mat"]
    if not folder.exists():
        template, head, inside = (ants.image_read(str(path)) for path in (TEMPLATE, t1, mask))
        brain = head * ants.resample_image_to_target(inside, head, "nearestNeighbor")
        fixed, moving = (ants.resample_image(ants.crop_image(image), (1.5,) * 3) for image in (template, brain))
        found = ants.registration(fixed, moving, "SyN", random_seed=1)["fwdtransforms"]
        folder.mkdir(parents=True)
        for source, target in zip(found, transforms, strict=True):
            shutil.move(source, target)
    lps, bundles = np.array([-1, -1, 1]), {}
    for name, stem in ATLAS.items():
        lines = nib.streamlines.load(DATA / f"bundles/{stem}.tck").streamlines
        points = pd.DataFrame(lines.get_data() * lps, columns=list("xyz"))
        used = [str(path) for path in transforms[affine_only:]]
        moved = ants.apply_transforms_to_points(3, points, used, [False] * len(used)).to_numpy() * lps
        pieces = np.split(moved, np.cumsum([len(line) for line in lines])[:-1])
        bundles[name] = voxels(nib.streamlines.ArraySequence(pieces))
    return bundles


def atlas_of(person: str, affine_only: bool = False) -> dict[str, Any]:
    return warped_atlas(t1_of(person), coarse_tensors(person) / "mask.nii.gz", affine_only)


def agreement() -> None:
    """bundle, then agreement with the warped atlas: synthetic tensors and FODs, the worst of those six; measured
    tensors and FODs; the atlas under the affine alone"""
    scores = []
    for person in WHOLE_BRAINS:
        atlas = atlas_of(person)
        kinds = [kind(person, field) for kind in (synthetic_bundles, measured_bundles) for field in FIELDS]
        kinds.append(atlas_of(person, affine_only=True))
        scores.append([[agreement_of(kind[name], atlas[name]) for kind in kinds] for name in ATLAS])
    means, worst = np.mean(scores, 0), np.min(np.array(scores)[..., :2], (0, 2))
    rows_and_mean({name: [*means[i, :2], worst[i], *means[i, 2:]] for i, name in enumerate(ATLAS)})


def tensor_dice() -> None:
    """bundle; Dice of synthetic with measured, of the warped atlas with measured, and of sub-02's two scans"""
    print_dice("tensor")


def fod_dice() -> None:
    """the same for FODs"""
    print_dice("fod")


def print_dice(field: str) -> None:
    measured = {person: measured_bundles(person, field) for person in WHOLE_BRAINS}
    columns = [
        [(synthetic_bundles(person, field), measured[person]) for person in WHOLE_BRAINS],
        [(atlas_of(person), measured[person]) for person in WHOLE_BRAINS],
        [(measured_bundles("sub-02", field, 1), measured["sub-02"])],
    ]
    rows = {
        name: [mean([dice_of(a[name], b[name]) for a, b in pairs if name in a]) for pairs in columns]
        for name in columns[0][0][0]
    }
    rows_and_mean({name: rows[name] for name in FIRST_ELEVEN}, "mean of these")
    row("mean of all", *(mean(list(column)) for column in zip(*rows.values(), strict=True)))


def scrambled(field: Path) -> Path:
    """The same data, with each block of 8 mm turned at random: anisotropy, and so the placement, stay as they were."""
    path = Path("scrambled", f"{'-'.join(field.parent.parts)}_{field.name.split('.')[0]}.nii")
    if not path.exists():
        path.parent.mkdir(exist_ok=True)
        run(PROGRAM, "convert", field, path, "--to", "mrtrix")
        image = nib.load(path, mmap=False)
        nib.Nifti1Image(turned_in_blocks(image), image.affine, image.header).to_filename(path)
    return path


def turned_in_blocks(image: Any) -> Any:
    def basis(directions: Any) -> Any:
        x, y, z = directions.T
        if image.shape[3] == 6:
            return np.transpose([x * x, y * y, z * z, 2 * x * y, 2 * x * z, 2 * y * z])
        return real_sh_tournier(8, *cart2sphere(x, y, z)[1:], legacy=False)[0]

    values, directions = image.get_fdata(dtype=np.float32), Rotation.random(200, random_state=0).apply([0, 0, 1])
    x, y, z = ((np.arange(image.shape[a]) * image.header.get_zooms()[a] // 8).astype(int) for a in range(3))
    turns = Rotation.random(50, random_state=1)
    chosen = np.random.default_rng(0).integers(len(turns), size=(64,) * 3)[np.ix_(x, y, z)]
    for index in range(len(turns)):
        matrix = np.linalg.pinv(basis(directions)) @ basis(turns[index].apply(directions))
        values[chosen == index] = values[chosen == index] @ matrix.T
    return values


def found() -> None:
    """data, bundles found, bundles with 100 streamlines or more, streamlines in all, those not found"""
    for person in WHOLE_BRAINS:
        folders = [coarse_synthetic(person), fitted(person)]
        fields = [folder / f"{field}.nii.gz" for folder in folders for field in FIELDS]
        for field in [*fields, *(map(scrambled, fields) if person == "sub-02" else [])]:
            counts = {name: int(line["streamlines"]) for name, line in table(traced(field)).items()}
            missing = [name for name, count in counts.items() if not count]
            many = sum(count >= 100 for count in counts.values())
            row(field, len(counts) - len(missing), many, sum(counts.values()), " ".join(missing[:8]))


def cpu_seconds(*commands: list[object], repeats: int = 3) -> float:
    """The least, in user and system time together."""
    times = []
    for _ in range(repeats):
        before = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
        for words in commands:
            run(*words)
        times.append(sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before)
    return min(times)


def speed() -> None:
    """field, algorithm, tckgen's, streamlines, CPU s of track, of tckgen, ratio, ratio of the points written, Dice"""
    folder = Path("timed")
    folder.mkdir(exist_ok=True)
    ours, theirs, white, v1 = (folder / name for name in ("ours.tck", "theirs.tck", "white.nii", "v1.nii"))
    for field in FIELDS:
        path = folder / f"{field}.nii.gz"
        run(PROGRAM, "convert", fitted("sub-02") / path.name, path, "--to", "mrtrix", "--force")
    run("mrthreshold", fitted("sub-02") / "fa.nii.gz", "-abs", 0.2, white, "-force")
    for field, algorithm, peer, seeds in [
        ("tensor", "deterministic", "FACT", 200_000),
        ("fod", "deterministic", "SD_STREAM", 20_000),
        ("fod", "probabilistic", "iFOD1", 20_000),
        ("fod", "probabilistic", "iFOD2", 10_000),
    ]:
        path = folder / f"{field}.nii.gz"
        own = cpu_seconds(
            [PROGRAM, "track", path, "--algorithm", algorithm, "--max-seeds", seeds, "-o", ours, "--force"]
        )
        lines = nib.streamlines.load(ours).streamlines
        limits = ["-step", 1, "-minlength", 10, "-maxlength", 300, "-seed_image", white, "-select", len(lines)]
        tckgen: list[object] = ["tckgen", "-algorithm", peer, *limits, "-force"]
        if peer == "FACT":
            vectors: list[object] = ["tensor2metric", path, "-vector", v1, "-force"]
            other = cpu_seconds(vectors, [*tckgen, "-cutoff", 0.12, "-angle", 60, v1, theirs])
        else:
            other = cpu_seconds([*tckgen, path, theirs], repeats=1)
        overlap = dice_of(voxels(lines), voxels(nib.streamlines.load(theirs).streamlines))
        row(
            field,
            algorithm,
            peer,
            len(lines),
            own,
            other,
            other / own,
            ours.stat().st_size / theirs.stat().st_size,
            overlap,
        )
    for field in FIELDS:
        for bundle in ("cst-left", ",".join(FIRST_ELEVEN)):
            words = ["track", fitted("sub-02") / f"{field}.nii.gz", "--bundle", bundle, "-o", ours, "--force"]
            row(field, f"--bundle {bundle}", cpu_seconds([PROGRAM, *words], repeats=1))


if __name__ == "__main__":
    main([agreement, tensor_dice, fod_dice, found, speed])
