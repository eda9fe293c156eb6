"""Running the program, and raising what it reports."""

import importlib.metadata
import json
import os
import subprocess
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any


class Error(Exception):
    """The program failed. `path` is the file concerned, if it named one."""

    def __init__(self, message: str, path: Path | None = None) -> None:
        super().__init__(message)
        self.path = path


class FileError(Error):
    """A file cannot be read or written, or does not hold what is needed."""


class RefusedError(Error):
    """A check refused the data: they are no adult's T1w, say, or are of two people. `no_checks=True` goes ahead."""


class OutputExistsError(Error):
    """An output exists. `force=True` replaces it."""


class UsageError(Error):
    """The program has no such option, or does not take that value."""


class DataWarning(UserWarning):
    """Something about the data was doubtful, assumed or mended."""


_ERRORS = {"file": FileError, "refused": RefusedError, "output_exists": OutputExistsError}
_WRONG_USAGE = 2


def program() -> Path:
    """The program that was installed with this module, unless the environment variable DTISYNTH names another."""
    if named := os.environ.get("DTISYNTH"):
        return Path(named)
    for file in importlib.metadata.files("dtisynth") or []:
        if file.name in ("dtisynth", "dtisynth.exe"):
            return Path(str(file.locate())).resolve()
    raise Error("the dtisynth program is not installed beside this module")


def _flags(options: Mapping[str, object]) -> list[str]:
    flags = []
    for name, value in options.items():
        flag = "--" + name.replace("_", "-")
        if value is True:
            flags.append(flag)
        elif value is not None and value is not False:
            # In one word, so that a value that starts with a dash is not taken for a flag.
            flags.append(f"{flag}={os.fspath(value) if isinstance(value, os.PathLike) else value}")
    return flags


def run(command: str, inputs: list[Path], options: Mapping[str, object]) -> dict[str, Any]:
    """Gives the command's JSON object, and passes its warnings on."""
    words = [str(program()), command, "--json", *_flags(options), "--", *map(str, inputs)]
    done = subprocess.run(words, capture_output=True, encoding="utf-8", errors="replace", check=False)
    for line in done.stderr.splitlines():
        if line.startswith("warning: "):
            warnings.warn(line.removeprefix("warning: "), DataWarning, stacklevel=3)
    if done.returncode == _WRONG_USAGE:
        raise UsageError(done.stderr.strip().removeprefix("error: "))
    try:
        summary: dict[str, Any] = json.loads(done.stdout)
    except json.JSONDecodeError:
        raise Error(f"dtisynth ended with the code {done.returncode}: {done.stderr[-1000:]}") from None
    if error := summary.get("error"):
        raise _ERRORS.get(error["kind"], Error)(error["message"], error["path"] and Path(error["path"]))
    return summary
