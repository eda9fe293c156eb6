"""What the measuring scripts share. Run them through tests/with-peers."""

import json
import os
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

PROGRAM = os.environ["DTISYNTH"]
DATA = Path(os.environ["DTISYNTH_DATA"]).resolve()


def t1_of(person: str) -> Path:
    return DATA / "paired" / person / "anat" / f"{person}_T1w.nii.gz"


def dwis_of(person: str) -> list[Path]:
    return sorted((DATA / "paired" / person / "dwi").glob("*.nii.gz"))


def run(*words: object) -> subprocess.CompletedProcess[str]:
    done = subprocess.run([str(word) for word in words], capture_output=True, text=True)
    if done.returncode:
        sys.exit(f"{' '.join(done.args)} failed:\n{done.stderr}")
    return done


def report(*words: object) -> Any:
    return json.loads(run(*words, "--json").stdout)


def row(*cells: object) -> None:
    """Prints one row of a Markdown table."""
    texts = ("-" if cell is None else f"{cell:.4g}" if isinstance(cell, float) else str(cell) for cell in cells)
    print("|", " | ".join(texts), "|", flush=True)


def main(parts: Iterable[Callable[[], None]]) -> None:
    """Runs the parts named on the command line, or all, in the folder DTISYNTH_WORK or in a temporary one."""
    by_name = {part.__name__: part for part in parts}
    if not set(sys.argv[1:]) <= by_name.keys():
        sys.exit(f"choose from: {' '.join(by_name)}")
    with tempfile.TemporaryDirectory() as scratch:
        os.chdir(os.environ.get("DTISYNTH_WORK", scratch))
        for name in sys.argv[1:] or by_name:
            print(f"\n{name}: {by_name[name].__doc__}")
            by_name[name]()
