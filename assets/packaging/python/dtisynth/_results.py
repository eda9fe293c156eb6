"""What the program wrote, as nibabel images and tables."""

import json
import tempfile
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from nibabel.nifti1 import Nifti1Image
from nibabel.streamlines.tractogram import Tractogram

Cell = str | int | float | None
Table = list[dict[str, Cell]]
"""A row for each line, with None for `n/a`. `pandas.DataFrame(table)` takes it as it is."""

_TEXT_COLUMNS = ("bundle", "data", "status", "name")


class Maps(Mapping[str, Nifti1Image]):
    """A folder of results. `maps["fa"]` reads that image into memory, so it outlives a temporary folder."""

    def __init__(self, folder: str | Path, owner: tempfile.TemporaryDirectory[str] | None = None) -> None:
        self.folder = Path(folder).resolve()
        # A temporary folder lasts as long as this does.
        self._owner = owner

    def __getitem__(self, name: str) -> Nifti1Image:
        if name not in self:
            raise KeyError(name)
        return read_image(self.folder / f"{name}.nii.gz")

    def __contains__(self, name: object) -> bool:
        return name in list(self)

    def __iter__(self) -> Iterator[str]:
        return iter(sorted(path.name.removesuffix(".nii.gz") for path in self.folder.glob("*.nii.gz")))

    def __len__(self) -> int:
        return sum(1 for _ in self)

    def sidecar(self, name: str = "mask") -> dict[str, Any]:
        """How a map was made: its `Model`, its `Warnings` and the rest."""
        keys: dict[str, Any] = json.loads((self.folder / f"{name}.json").read_text(encoding="utf-8"))
        return keys


@dataclass(frozen=True)
class Tracts:
    """Streamlines in world millimetres, by bundle or under "brain". The tables have rows only for named bundles."""

    streamlines: dict[str, Tractogram]
    table: Table
    profiles: Table


@dataclass(frozen=True)
class Regions:
    """A row for each region of an atlas, and their numbers on the results' grid."""

    table: Table
    labels: Nifti1Image


def read_image(path: Path) -> Nifti1Image:
    """With its voxels in memory."""
    image = Nifti1Image.from_filename(path)
    return Nifti1Image(image.dataobj[...], image.affine, image.header)


def read_table(path: Path) -> Table:
    """No rows, if there is no such file."""
    if not path.exists():
        return []
    header, *rows = (line.split("\t") for line in path.read_text(encoding="utf-8").rstrip("\n").split("\n"))
    return [{column: _cell(column, text) for column, text in zip(header, row, strict=True)} for row in rows]


def _cell(column: str, text: str) -> Cell:
    if text == "n/a":
        return None
    if column in _TEXT_COLUMNS:
        return text
    return int(text) if text.isdigit() else float(text)
