"""Our speed beside the peers', in one run. It installs them, and adds the GPU peers if there is a GPU.

PSNR is the mean over the folder at sigma 25. Speed is taken on its first grey images of 512x512 or more.
"""

import argparse
import os
import statistics
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

import gpu_bm3d
from gpu_bm3d.common.settings import Settings
from gpu_bm3d.inputs.backend_choice import open_backends
from gpu_bm3d.profiles import LADDER

from .measuring import REPEATS, corrupt, load, machine, mean_psnr, print_table
from .peers import PeerError, run_peer

SIGMA = 25
CORES = os.cpu_count() or 1


class Entry(NamedTuple):
    """One implementation with one setting."""

    name: str
    threads: int  # 0 on a GPU
    run: Callable[[list[np.ndarray]], tuple[list[np.ndarray], float]]
    rival: str = ""  # the peer that one of ours is set against

    @property
    def ours(self) -> bool:
        """Whether this is gpu-bm3d."""
        return bool(self.rival)


def _ours(profile: str, backend: str, threads: int, rival: str) -> Entry:
    options: dict[str, Any] = {"profile": profile, "backend": backend, "threads": threads or 1}

    def run(images: list[np.ndarray]) -> tuple[list[np.ndarray], float]:
        start = time.perf_counter()
        alike = len({image.shape for image in images}) == 1
        results = list((gpu_bm3d.denoise if alike else gpu_bm3d.denoise_iter)(images, SIGMA, **options))
        return results, time.perf_counter() - start

    return Entry(f"{profile} on {backend}", threads, run, rival)


def _peer(package: str, threads: int, setting: str = "", **options: Any) -> Entry:
    return Entry(package + setting, threads, lambda images: run_peer(package, images, SIGMA, threads, **options))


def _plugin(plugin: str, threads: int, step: int, radius: int) -> Entry:
    setting = f", step {step}, range {radius}"
    return _peer(f"vapoursynth-{plugin}", threads, setting, plugin=plugin, step=step, radius=radius)


def _has_gpu() -> bool:
    try:
        open_backends(Settings(backend="cuda"))
    except gpu_bm3d.BackendError as error:
        print(f"No GPU was measured: {error}\n")
        return False
    return True


def _entries() -> list[Entry]:
    entries = [_peer("bm3d", CORES), _ours("default", "numpy", CORES, "bm3d")]
    places = [("bm3dcpu", "cpu", CORES)]
    if _has_gpu():
        places.append(("bm3dcuda", "cuda", 0))
        entries += [_peer("bm3d-cupy", 0), _peer("bm3d-triton", 0)]
    for plugin, backend, threads in places:
        settings = [_plugin(plugin, threads, step, radius) for step, radius in ((8, 9), (4, 9), (3, 19))]
        rivals = [each.name for each in settings] + ["bm3d" if threads else "bm3d-cupy"] * 2
        entries += settings + [_ours(name, backend, threads, rival) for name, rival in zip(LADDER, rivals, strict=True)]
    return entries


def _plot(points: list[tuple[Entry, float, float]], path: Path) -> None:
    from matplotlib.figure import Figure

    figure = Figure((7.5, 4.2), layout="constrained")
    axes = figure.subplots()
    for family, colour in (("gpu-bm3d", "tab:red"), ("peers", "tab:blue")):
        chosen = [point for point in points if point[0].ours == (family == "gpu-bm3d")]
        axes.scatter([speed for *_, speed in chosen], [psnr for _, psnr, _ in chosen], color=colour, label=family)
        for entry, psnr, speed in chosen:
            offset, side = ((0, 7), "center") if entry.ours else ((6, -13), "right" if "," in entry.name else "center")
            axes.annotate(
                entry.name.removesuffix(" on cpu"),
                (speed, psnr),
                offset,
                textcoords="offset points",
                ha=side,
                size=8,
                color=colour,
            )
    axes.set(xscale="log", xlabel=f"megapixels a second ({machine()})", ylabel=f"PSNR in dB at sigma {SIGMA}")
    axes.margins(0.1)
    axes.grid(alpha=0.3)
    axes.legend(loc="lower left")
    figure.savefig(path, dpi=100)


def main() -> None:
    """Print the table."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="clean grey 8-bit images, such as Set12")
    parser.add_argument("--images", type=int, default=max(2, CORES), help="how many are timed")
    parser.add_argument("--plot", type=Path, help="where to draw PSNR against speed")
    parser.add_argument("--skip", nargs="+", default=[], help="the names of entries to leave out")
    arguments = parser.parse_args()
    clean = [image for image in load(arguments.folder) if image.ndim == 2]
    noisy = corrupt(clean, SIGMA)
    timed = ([image for image in noisy if min(image.shape) >= 512] * arguments.images)[: arguments.images]
    if not timed:
        raise SystemExit(f"{arguments.folder} has no grey image of 512x512 or more; smaller ones would flatter us")
    print(machine(), end="\n\n")

    psnr = {}
    for entry in (entry for entry in _entries() if entry.name not in arguments.skip):
        try:
            psnr[entry] = mean_psnr(entry.run(noisy)[0], clean)  # this also warms it
        except PeerError as error:
            print(f"{entry.name} was not measured: {error}", file=sys.stderr)
    rounds = [{entry: entry.run(timed)[1] for entry in psnr} for _ in range(REPEATS)]
    megapixels = sum(image.size for image in timed) / 1e6
    speed = {entry[:2]: megapixels / statistics.median(each[entry] for each in rounds) for entry in psnr}

    def row(entry: Entry) -> list[object]:
        rival = speed.get((entry.rival, entry.threads))
        ratio = f"{speed[entry[:2]] / rival:.2f} x {entry.rival}" if rival else ""
        return [entry.name, entry.threads or "GPU", psnr[entry], f"{speed[entry[:2]]:.3g}", ratio]

    print_table(["Implementation", "Threads", "PSNR", "MP/s", "Speed"], map(row, psnr))
    if arguments.plot:
        _plot([(e, psnr[e], speed[e[:2]]) for e in psnr if "numpy" not in e.name], arguments.plot)


if __name__ == "__main__":
    main()
