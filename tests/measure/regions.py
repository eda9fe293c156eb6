"""How well the regions fit, and what the cohort's tables cost."""

import json
import shutil
from pathlib import Path

import nibabel as nib
import numpy as np
from common import DATA, PROGRAM, main, row, run, t1_of

ASSETS = Path(__file__).resolve().parents[2] / "assets"
# Left and right: the numbers of CerebrA, and of the model-labelled references.
NUCLEI = {
    "thalamus": [(91, 60), (40, 59)],
    "putamen": [(72, 58), (21, 57)],
    "caudate": [(100, 37), (49, 36)],
}


def dice_of_nuclei(labels: str, reference: Path) -> list[float]:
    ours, theirs = (np.asarray(nib.as_closest_canonical(nib.load(path)).dataobj) for path in (labels, reference))
    pairs = [[(ours == own, theirs == other) for own, other in sides] for sides in NUCLEI.values()]
    return [float(np.mean([2 * (a & b).sum() / (a.sum() + b.sum()) for a, b in sides])) for sides in pairs]


def dice() -> None:
    """Dice with model-labelled nuclei in heads that trained nothing; and by the warp alone, with no tissue map."""
    shutil.copy(ASSETS / "cerebra.nii.gz", "plain.nii.gz")
    row("head", *NUCLEI, *(f"{name}, warp alone" for name in NUCLEI))
    scores = []
    for head in sorted([*DATA.glob("heads/IXI*"), *DATA.glob("older/IXI*")]):
        name = head.name.split("_")[0].split("-")[0]
        (reference,) = DATA.glob(f"labels/{name}-*")
        if not Path(name).exists():
            run(PROGRAM, "synth", head, "--prior-only", "-o", name)
        cells = []
        for atlas in ([], ["--atlas", "plain.nii.gz"]):
            run(PROGRAM, "regions", name, *atlas, "-o", "regions.tsv", "--labels", "labels.nii.gz", "--force")
            cells += dice_of_nuclei("labels.nii.gz", reference)
        row(name, *cells)
        scores.append(cells)
    row("mean", *np.mean(scores, axis=0))


def timed(*words: object) -> tuple[float, float]:
    """CPU seconds, and the most memory in MiB."""
    user, system, kibibytes = run("/usr/bin/time", "-f", "%U %S %M", *words).stderr.split()[-3:]
    return float(user) + float(system), float(kibibytes) / 1024


def tables() -> None:
    """CPU time of `batch` on a 1 mm T1w with and without its tables, and the memory to gather 1,000 copies of them."""
    Path("bids/sub-a/anat").mkdir(parents=True, exist_ok=True)
    shutil.copy(t1_of("sub-01"), "bids/sub-a/anat/sub-a_T1w.nii.gz")
    batch = [PROGRAM, "batch", "bids", "out"]
    without, _ = timed(*batch, "participant", "--force", "--no-tables")
    with_tables, _ = timed(*batch, "participant", "--force")
    row("seconds without", without, "with", with_tables, "ratio", with_tables / without)

    record = Path("out/sub-a/sub-a_record.json").read_text()
    for person in (f"sub-{number:03}" for number in range(999)):
        Path("out", person, "analysis").mkdir(parents=True, exist_ok=True)
        Path("out", person, f"{person}_record.json").write_text(record.replace("sub-a", person))
        for output in json.loads(record)["scans"][0]["outputs"]:
            if output.endswith(".tsv"):
                Path("out", output.replace("sub-a", person)).hardlink_to(Path("out", output))
    seconds, mebibytes = timed(*batch, "group")
    row(
        "seconds to gather", seconds, "MiB", mebibytes, "MiB of profiles", Path("out/profiles.tsv").stat().st_size >> 20
    )


if __name__ == "__main__":
    main([dice, tables])
