"""Scores the built-in model on patients and healthy heads that did not train it. DTISYNTH_MODEL names another model."""

import csv
import json
import os
import statistics
from pathlib import Path
from typing import Any

import nibabel as nib
import numpy as np
from common import DATA, PROGRAM, main, row, run, t1_of
from nibabel.processing import resample_from_to
from scipy.ndimage import binary_dilation, binary_erosion, distance_transform_edt, gaussian_filter

# Each T1w, with its FLAIR if it has one.
PATIENTS = {
    "patients/stroke-1/t1": None,
    "patients/stroke-2/t1": None,
    "patients/glioblastoma/t1": "other-contrasts/glioblastoma_FLAIR",
    "patients/glioblastoma/t1c": None,
    "patients/glioma-2/t1": "patients/glioma-2/flair",
    "patients/ms/t1": "other-contrasts/ms_FLAIR",
    "patients/ms-2/t1": "patients/ms-2/flair",
    # These were kept back from training, to choose its weights.
    **{f"lesioned/glioma-{case}/t1": f"lesioned/glioma-{case}/flair" for case in ("00005", "01479", "01485")},
}
# The labels of oedema, enhancing tumour and the rest of the core.
TUMOUR_PARTS = {"glioblastoma": [2, 4, 1], "glioma-2": [1, 3, 2]}
HEALTHY = sorted([*DATA.glob("heads/IXI*"), *DATA.glob("older/IXI*")])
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


def volume_ml(region: Any, image: Any) -> float:
    return float(region.sum() * np.prod(image.header.get_zooms()) / 1000)


def cut_bundles(folder: Path) -> int:
    run(PROGRAM, "track", folder, "--bundle", "all", "--max-seeds", 200, "--table", "bundles.tsv", "--force")
    with open("bundles.tsv") as table:
        return sum("cut" in bundle["status"] for bundle in csv.DictReader(table, delimiter="\t"))


def patients() -> None:
    """mL in the study's mask; then from the T1w, and again with the FLAIR: Dice, and mL outlined over 10 mm from that
    mask"""
    for name, flair in PATIENTS.items():
        t1 = DATA / f"{name}.nii.gz"
        image = nib.load(t1.with_name("lesion.nii.gz"))
        lesion = image.get_fdata() > 0
        far = distance_transform_edt(~lesion, sampling=image.header.get_zooms()) > 10
        outlines = [abnormal(synthesized(t1, name))]
        if flair and "--flair" in run(PROGRAM, "synth", "--help").stdout:
            outlines.append(abnormal(synthesized(t1, f"flair-{name}", "--flair", DATA / f"{flair}.nii.gz")))
        scores = [score for found in outlines for score in (dice(lesion, found), volume_ml(found & far, image))]
        row(name, volume_ml(lesion, image), *scores)


def strokes() -> None:
    """in the lesion's core (eroded 2 mm): % with FA over 0.25, % crossed by streamlines, median MD"""
    for name in ("stroke-1/t1", "stroke-2/t1"):
        folder = synthesized(DATA / f"patients/{name}.nii.gz", f"patients/{name}")
        image = nib.load(DATA / "patients" / Path(name).parent / "lesion.nii.gz")
        mask, fa, md = (values(folder / f"{kind}.nii.gz") for kind in ("mask", "fa", "md"))
        core = (distance_transform_edt(image.get_fdata() > 0, sampling=image.header.get_zooms()) > 2) & (mask > 0)
        shares = (float(100 * part[core].mean()) for part in (fa > 0.25, crossed(folder)))
        row(name, *shares, float(1000 * np.median(md[core])))


def given() -> None:
    """with the study's mask given: median FA in oedema, enhancing tumour and the rest of the core; then MD"""
    for name, parts in TUMOUR_PARTS.items():
        mask = DATA / f"patients/{name}/lesion.nii.gz"
        folder = synthesized(mask.with_name("t1.nii.gz"), f"given-{name}", "--lesion", mask)
        maps = [values(folder / "fa.nii.gz"), 1000 * values(folder / "md.nii.gz")]
        row(name, *(float(np.median(image[values(mask) == part])) for image in maps for part in parts))


def enhancing_mass() -> None:
    """a bright, mottled ball of 2 cm is pasted beside the pons of real heads: Dice, mean FA in it, and whether there is
    a warning"""
    random = np.random.default_rng(0)
    heads = [t1_of("sub-01"), t1_of("sub-02"), *HEALTHY[:2], DATA / "routine/case-2/t1.nii.gz"]
    for index, t1 in enumerate(heads):
        plain = synthesized(t1, f"plain-{index}")
        image, warp = nib.load(t1), nib.load(plain / "to_mni_warp.nii.gz")
        in_template = [21 * (-1) ** index, -29, -37]
        voxel = np.rint(nib.affines.apply_affine(np.linalg.inv(warp.affine), in_template)).astype(int)
        world = nib.affines.apply_affine(image.affine, np.moveaxis(np.indices(image.shape[:3]), 0, -1))
        distance = np.linalg.norm(world - warp.get_fdata()[tuple(voxel)], axis=-1)
        scan = values(t1).reshape(distance.shape)
        white = np.median(scan[values(plain / "tissue.nii.gz")[..., 2] > 0.9])
        mottling = gaussian_filter(random.normal(size=scan.shape), 2 / np.array(image.header.get_zooms()[:3]))
        share = np.clip(10.5 - distance, 0, 1)
        pasted = scan + share * (white * (1.7 + 0.15 * mottling / mottling.std()) - scan)
        nib.Nifti1Image(pasted.astype("f4"), image.affine).to_filename("mass.nii")
        folder, ball = synthesized(Path("mass.nii"), f"mass-{index}"), distance < 10
        row(index, dice(ball, abnormal(folder)), float(values(folder / "fa.nii.gz")[ball].mean()), is_warned(folder))


def false_findings() -> None:
    """healthy heads: mL outlined, and bundles cut or partly cut; routine 3 mm T1ws: mL outlined, and of that, mL where
    the FLAIR is under 1.25 times its white matter"""
    for t1 in HEALTHY:
        folder = synthesized(t1, t1.name.removesuffix(".nii.gz"))
        found = abnormal(folder)
        row(t1.name[:6], volume_ml(found, nib.load(t1)), cut_bundles(folder) if found.any() else 0)
    for case in sorted(DATA.glob("routine/*")):
        folder = synthesized(case / "t1.nii.gz", case.name)
        image = nib.load(case / "t1.nii.gz")
        flair = resample_from_to(nib.load(case / "flair.nii.gz"), image, order=1).get_fdata()
        is_normal = flair < 1.25 * np.median(flair[values(folder / "tissue.nii.gz")[..., 2] > 0.9])
        row(case.name, volume_ml(abnormal(folder), image), volume_ml(abnormal(folder) & is_normal, image))


def healthy() -> None:
    """warned, mL abnormal; mean FA and MD in the lateral ventricles (eroded one voxel); % of tissue outside the mask,
    % of the mask outside the skull's cavity, and both again by more than a voxel; Dice of white matter;
    uncertainty in the ventricles and in the cortex"""
    rows = []
    for t1 in HEALTHY:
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
    main([patients, strokes, given, enhancing_mass, false_findings, healthy])
