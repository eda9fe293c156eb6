"""Synthetic diffusion tensors and ODFs from a T1-weighted brain MRI. Not for diagnosis.

    import dtisynth

    maps = dtisynth.synthesize("sub-01_T1w.nii.gz", odf=True)
    fa = maps["fa"].get_fdata()
    rows = dtisynth.regions(maps).table

Each function runs the command of the same name. Any of that command's options may be given as a keyword, with `_` for
`-` and True for a plain flag. Wherever a file is wanted, a nibabel image will do.
"""

import os
import tempfile
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, TypeAlias

import nibabel.streamlines
import numpy as np
from nibabel.nifti1 import Nifti1Image
from nibabel.spatialimages import SpatialImage
from numpy.typing import ArrayLike

from ._program import DataWarning, Error, FileError, OutputExistsError, RefusedError, UsageError, program, run
from ._results import Maps, Regions, Table, Tracts, read_image, read_table

__all__ = [
    "DataWarning",
    "Error",
    "FileError",
    "Maps",
    "OutputExistsError",
    "RefusedError",
    "Regions",
    "Table",
    "Tracts",
    "UsageError",
    "compare",
    "fit",
    "program",
    "regions",
    "synthesize",
    "track",
]

_Path: TypeAlias = str | os.PathLike[str]
_Input: TypeAlias = _Path | SpatialImage | Maps


def synthesize(t1: _Path | SpatialImage, output: _Path | None = None, **options: object) -> Maps:
    """Predicts maps from a T1w. With no `output` folder, they last as long as the result does."""
    maps = _new_maps(output)
    with tempfile.TemporaryDirectory() as scratch:
        run("synth", [_file(t1, scratch, "t1")], {**_files(options, scratch), "output": maps.folder})
    return maps


def fit(
    dwi: _Path | SpatialImage,
    output: _Path | None = None,
    *,
    bval: _Path | ArrayLike | None = None,
    bvec: _Path | ArrayLike | None = None,
    **options: object,
) -> Maps:
    """Fits a diffusion scan. An image in memory needs `bval` and `bvec`: FSL's files, or the arrays that they hold."""
    maps = _new_maps(output)
    with tempfile.TemporaryDirectory() as scratch:
        tables = {"bval": _numbers(bval, scratch, "dwi.bval"), "bvec": _numbers(bvec, scratch, "dwi.bvec")}
        run("fit", [_file(dwi, scratch, "dwi")], {**_files(options, scratch), **tables, "output": maps.folder})
    return maps


def track(field: _Input, bundles: str | Sequence[str] = (), *, profiles: bool = False, **options: object) -> Tracts:
    """Traces named bundles, or "all" of them; with none, the whole brain. `profiles` needs tensors."""
    names = bundles if isinstance(bundles, str) else ",".join(bundles)
    with tempfile.TemporaryDirectory() as scratch:
        table = Path(scratch, "bundles.tsv")
        along = Path(scratch, "profiles.tsv")
        outputs = {
            "output": Path(scratch, "tracts.tck"),
            "bundle": names or None,
            "table": table if names else None,
            "profiles": along if profiles else None,
        }
        run("track", [_file(field, scratch, "field")], {**_files(options, scratch), **outputs})
        streamlines = {
            path.stem.partition("_")[2] or names or "brain": nibabel.streamlines.load(path).tractogram
            for path in sorted(Path(scratch).glob("tracts*.tck"))
        }
        return Tracts(streamlines, read_table(table), read_table(along))


def compare(reference: _Input, other: _Input, **options: object) -> dict[str, Any]:
    """Scores one result against another, and gives the object of `dtisynth compare --json`."""
    with tempfile.TemporaryDirectory() as scratch:
        inputs = [_file(reference, scratch, "reference"), _file(other, scratch, "other")]
        return run("compare", inputs, _files(options, scratch))


def regions(results: _Input, **options: object) -> Regions:
    """Measures each region of CerebrA, or of `atlas`."""
    with tempfile.TemporaryDirectory() as scratch:
        outputs = {"output": Path(scratch, "regions.tsv"), "labels": Path(scratch, "labels.nii.gz")}
        run("regions", [_file(results, scratch, "results")], {**_files(options, scratch), **outputs})
        return Regions(read_table(outputs["output"]), read_image(outputs["labels"]))


def _new_maps(output: _Path | None) -> Maps:
    if output is not None:
        return Maps(Path(output))
    owner = tempfile.TemporaryDirectory(prefix="dtisynth-")
    return Maps(owner.name, owner)


def _file(value: _Input, scratch: str, name: str) -> Path:
    if isinstance(value, Maps):
        return value.folder
    if isinstance(value, str | os.PathLike):
        return Path(value)
    # nibabel would make one up, and with it left and right.
    if value.affine is None:
        raise Error(f"the image given as {name} has no affine, so left and right are unknown")
    # Each in a folder of its own, so that none is taken for a map that goes with another.
    path = Path(scratch, name, "image.nii")
    path.parent.mkdir()
    image = value if isinstance(value, Nifti1Image) else Nifti1Image.from_image(value)
    path.write_bytes(image.to_bytes())
    return path


def _files(options: Mapping[str, object], scratch: str) -> dict[str, object]:
    return {
        name: _file(value, scratch, f"option-{name}") if isinstance(value, SpatialImage) else value
        for name, value in options.items()
    }


def _numbers(table: _Path | ArrayLike | None, scratch: str, name: str) -> Path | None:
    if table is None:
        return None
    if isinstance(table, str | os.PathLike):
        return Path(table)
    path = Path(scratch, name)
    np.savetxt(path, np.atleast_2d(table))
    return path
