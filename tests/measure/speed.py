"""Times dtisynth beside its peers. Needs PEERS="torch antspyx", and a quiet machine."""

import os
import shutil
import statistics
import subprocess
import sys
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import nibabel as nib
import numpy as np
from common import PROGRAM, dwis_of, main, report, row, run, t1_of

THREADS = len(os.sched_getaffinity(0))
DISPLAY = ["xvfb-run", "--auto-servernum", "--server-args=-screen 0 1440x1100x24"]
TEMPLATE = Path(__file__).resolve().parents[2] / "assets/template.nii.gz"
DWI = dwis_of("sub-02")[0]


def seconds(work: Callable[[], object], repeats: int = 3, output: str | None = None) -> float:
    """The median time. `output` is deleted before each run, since replacing a large file takes time of its own."""
    times = []
    for _ in range(repeats):
        if output:
            Path(output).unlink(missing_ok=True)
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return statistics.median(times)


def ours(*words: object) -> float:
    return seconds(lambda: run(PROGRAM, *words, "--force"))


def cost_of(*words: object) -> list[float]:
    """Seconds on the clock, CPU seconds, and peak GiB."""
    elapsed, user, system, kib = run("time", "-f", "%e %U %S %M", PROGRAM, *words, "--force").stderr.split()[-4:]
    return [float(elapsed), float(user) + float(system), int(kib) / 2**20]


def pytorch(batch: int, channels: int, size: int, channels_last: bool) -> tuple[float, float]:
    import torch

    torch.set_num_threads(THREADS)
    layout = torch.channels_last_3d if channels_last else torch.contiguous_format
    layer = torch.nn.Conv3d(channels, channels, 3, padding=1).to(memory_format=layout)
    images = torch.randn(batch, channels, size, size, size).to(memory_format=layout).requires_grad_()
    gradient = torch.randn_like(images)
    with torch.no_grad():
        forward = seconds(lambda: layer(images), 11)
    return forward, seconds(lambda: torch.autograd.grad(layer(images), [images, *layer.parameters()], gradient), 5)


def cpu() -> None:
    """case, forward ms (ours, PyTorch's better layout, ratio), training ms (likewise); each the best of eight runs"""
    runs: dict[tuple[int, int, int], list[list[float]]] = {}
    for _ in range(8):
        for case in report(PROGRAM, "bench", "--device", "cpu", "--no-synthesis", "--seconds", 0.15)["conv3d"]:
            shape = case["batch"], case["channels"], case["size"]
            forward, train = map(min, pytorch(*shape, False), pytorch(*shape, True))
            runs.setdefault(shape, []).append([case["forward_s"], forward, case["train_s"], train])
    for shape, times in runs.items():
        pairs = np.min(times, axis=0).reshape(2, 2).tolist()
        row(shape, *(cell for own, peer in pairs for cell in (1e3 * own, 1e3 * peer, peer / own)))


def gpu() -> None:
    """case, training s (ours, Burn's own, ratio)"""
    for case in report(PROGRAM, "bench", "--device", "gpu", "--stock", "--no-synthesis", "--seconds", 0)["conv3d"]:
        own, peer = case["train_s"], case["stock_train_s"]
        row((case["batch"], case["channels"], case["size"]), own, peer, peer / own)


def synthesis_cost(*options: str) -> list[float]:
    """Seconds on the clock, CPU seconds, peak GiB, and the main thread's CPU seconds, into an empty folder."""
    shutil.rmtree("synth", ignore_errors=True)
    words = [PROGRAM, "synth", str(t1_of("sub-01")), "--device", "cpu", "-o", "synth", *options]
    start = time.perf_counter()
    with subprocess.Popen(words, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as job:
        # Until it is reaped, the job's first thread still has its own account.
        os.waitid(os.P_PID, job.pid, os.WEXITED | os.WNOWAIT)
        elapsed = time.perf_counter() - start
        ticks = Path(f"/proc/{job.pid}/task/{job.pid}/stat").read_text().rpartition(")")[2].split()[11:13]
        _, status, usage = os.wait4(job.pid, 0)
    if status:
        sys.exit(f"{' '.join(words)} failed")
    main_thread = sum(map(int, ticks)) / os.sysconf("SC_CLK_TCK")
    return [elapsed, usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 2**20, main_thread]


def synth() -> None:
    """medians of five turns: s, CPU s, GiB and the main thread's CPU s; then s for ANTs' registration alone, ratio"""
    plain, with_odfs = np.median([[synthesis_cost(), synthesis_cost("--odf")] for _ in range(5)], axis=0).tolist()
    row("tensors", *plain)
    row("--odf", *with_odfs)
    os.environ["ITK_GLOBAL_DEFAULT_NUMBER_OF_THREADS"] = str(THREADS)
    import ants

    brain = ants.image_read(str(t1_of("sub-01"))) * ants.image_read("synth/mask.nii.gz")
    images = [ants.resample_image(image, (2, 2, 2)) for image in (ants.image_read(str(TEMPLATE)), brain)]
    settings = {"syn_metric": "CC", "syn_sampling": 2, "reg_iterations": (40, 20, 4), "outprefix": "ants"}
    peer = seconds(lambda: ants.registration(*images, "SyN", **settings), 1)
    row("ANTs", peer, peer / plain[0])


def memory() -> None:
    """job, million voxels or values, s, CPU s, GiB"""
    t1, dwi = t1_of("sub-01"), nib.load(DWI)
    run("mrgrid", t1, "regrid", "-voxel", "1,0.5,0.5", "-interp", "linear", "fine.nii", "-force")
    run("mrgrid", t1, "regrid", "-voxel", 0.46, "-interp", "linear", "tenfold.nii", "-force")
    for path, options in [(t1, []), (t1, ["--odf"]), (Path("fine.nii"), ["--odf"]), (Path("tenfold.nii"), [])]:
        cost = cost_of("synth", path, *options, "-o", "synth")
        row(f"synth {path.name} {' '.join(options)}", float(np.prod(nib.load(path).shape)) / 1e6, *cost)
    tables = [word for kind in ("bval", "bvec") for word in (f"--{kind}", str(DWI).replace("nii.gz", kind))]
    run("mrgrid", DWI, "regrid", "-scale", 2.16, "-interp", "nearest", "-datatype", "int16", "dwi.nii", "-force")
    for path, image in [(DWI, dwi), (Path("dwi.nii"), nib.load("dwi.nii"))]:
        row(f"fit {path.name}", float(np.prod(image.shape)) / 1e6, *cost_of("fit", path, *tables, "-o", "big"))


def fit() -> None:
    """s for the plain fit, s for dwi2tensor and tensor2metric given our mask, ratio; s for fit with motion corrected"""
    corrected = ours("fit", DWI, "-o", "corrected")
    own = ours("fit", DWI, "--no-motion-correction", "-o", "fit")
    table = ["-fslgrad", *(str(DWI).replace("nii.gz", kind) for kind in ("bvec", "bval"))]
    maps = [word for name in ("fa", "adc", "ad", "rd", "vector") for word in (f"-{name}", f"{name}.nii.gz")]

    def mrtrix() -> None:
        run("dwi2tensor", DWI, *table, "-mask", "fit/mask.nii.gz", "tensor.nii.gz", "-force")
        run("tensor2metric", "tensor.nii.gz", "-mask", "fit/mask.nii.gz", *maps, "-force")

    peer = seconds(mrtrix)
    row(own, peer, peer / own, corrected)


def render() -> None:
    """glyphs, s for render, s for mrview, ratio"""
    run(PROGRAM, "fit", DWI, "--odf", "-o", "fit", "--force")
    idle_display = seconds(lambda: run(*DISPLAY, "true"))
    for name, option in [("tensor", "-odf.load_tensor"), ("odf", "-odf.load_sh")]:
        files = ["fit/fa.nii.gz", f"fit/{name}.nii.gz"]
        view = ["--view", "axial", "--show", f"fa,{name}s", "--glyph-spacing", 1]
        own = ours("render", *files, *view, "-o", f"{name}.png")
        mrview = ["mrview", files[0], "-size", "1024,1024", "-plane", 2, option, files[1]]
        capture = ["-capture.prefix", f"mrview-{name}", "-capture.grab", "-exit"]
        peer = seconds(partial(run, *DISPLAY, *mrview, *capture), 1) - idle_display
        row(name, own, peer, peer / own)


def scroll() -> None:
    """layer, layout, median ms a frame, slowest ms, frames a second"""
    run(PROGRAM, "synth", t1_of("sub-01"), "--odf", "-o", "synth", "--force")
    for case in report(*DISPLAY, PROGRAM, "bench", "--window", t1_of("sub-01"), "synth")["scrolling"]:
        row(case["layer"], case["layout"], case["median_ms"], case["slowest_ms"], 1e3 / case["median_ms"])


def preview() -> None:
    """medians of three turns in the real window: s from Synthesize to the first colour, s to the result, ratio"""
    width, height = 1440, 900
    button_colour = [170, 100, 20]

    def seconds_until(start: float, shows: Callable[[Any], bool]) -> float:
        # Xvfb's file ends with the pixels, as blue, green, red and padding.
        screen = np.memmap("Xvfb_screen0", np.uint8, "r")[-4 * width * height :].reshape(height, width, 4)[..., :3]
        while not shows(screen):
            if time.perf_counter() > start + 120:
                sys.exit("the window never showed what was waited for")
            time.sleep(0.03)
        return time.perf_counter() - start

    def is_idle(screen: Any) -> bool:
        return bool((screen[5, 430:490] == button_colour).all(-1).any())

    def is_coloured(screen: Any) -> bool:
        return bool((np.ptp(screen[150:400:4, 350:620:4], axis=-1) > 120).sum() > 50)

    def turn() -> list[float]:
        with subprocess.Popen([PROGRAM, t1_of("sub-01")], stderr=subprocess.DEVNULL) as window:
            seconds_until(time.perf_counter(), is_idle)
            run("xdotool", "search", "--name", "dtisynth", "windowfocus", "mousemove", 460, 13, "sleep", 1)
            start = time.perf_counter()
            run("xdotool", "click", 1, "mousemove", 700, 13)
            times = [seconds_until(start, is_coloured), seconds_until(start, is_idle)]
            window.kill()
        seconds_until(start, lambda screen: not is_idle(screen))
        return times

    xvfb = ["Xvfb", "-displayfd", "1", "-nolisten", "tcp", "-screen", "0", f"{width}x{height}x24", "-fbdir", "."]
    with subprocess.Popen(xvfb, stdout=subprocess.PIPE) as server:
        assert server.stdout
        os.environ.update(DISPLAY=f":{int(server.stdout.readline())}", XDG_DATA_HOME=os.getcwd())
        try:
            first, whole = np.median([turn() for _ in range(3)], axis=0).tolist()
        finally:
            server.terminate()
    row(first, whole, first / whole)


if __name__ == "__main__":
    main([cpu, gpu, synth, memory, fit, render, scroll, preview])
