"""Holds a GPU to the CPU and to lavapipe. It needs a finished program and Python 3.10, and no package or network."""

import argparse
import json
import os
import sys
import tempfile
import time
from pathlib import Path

import checks
from trial import Failure, Trial

CHECKS = [checks.exam, checks.synthesis, checks.tuning, checks.cyclegan, checks.glyphs, checks.jobs, checks.frames]


def arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(prog="tests/gpu", description=__doc__)
    parser.add_argument("program", type=Path)
    parser.add_argument("-o", "--output", type=Path, required=True, help="folder for gpu.json and the pictures")
    parser.add_argument("--small", action="store_true", help="few steps and coarse grids, for a software adapter")
    parser.add_argument("--pictures", type=Path, help="lavapipe.png of an earlier run, where there is no lavapipe")
    parser.add_argument("--only", nargs="+", choices=[check.__name__ for check in CHECKS])
    return parser.parse_args()


def main() -> int:
    options = arguments()
    options.output.mkdir(parents=True, exist_ok=True)
    pictures = options.pictures and options.pictures.resolve()
    trial = Trial(options.program.resolve(), options.output.resolve(), options.small, pictures)
    results = {}
    with tempfile.TemporaryDirectory() as scratch:
        os.chdir(scratch)
        # No verdict of an earlier run may stand in for this one's.
        os.environ["XDG_CACHE_HOME"] = scratch
        for check in CHECKS:
            if options.only and check.__name__ not in options.only:
                continue
            trial.figures = {}
            start = time.perf_counter()
            try:
                outcome = check(trial) or "passed"
            except Failure as failure:
                outcome = f"failed: {failure}"
            seconds = time.perf_counter() - start
            results[check.__name__] = {"outcome": outcome, "seconds": seconds, **trial.figures}
            print(f"{check.__name__}: {outcome} ({seconds:.0f} s)", flush=True)
            # After each, so that a run that is cut short leaves what it has found.
            (trial.output / "gpu.json").write_text(json.dumps({"small": trial.small, "checks": results}, indent=2))
        os.chdir(trial.output)
    return int(any(result["outcome"].startswith("failed") for result in results.values()))


sys.exit(main())
