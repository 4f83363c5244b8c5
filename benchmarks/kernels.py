"""What can be known of the CUDA kernels with no GPU: NVRTC's report on each, and the emulator's counts."""

import argparse
import statistics
import time
from collections.abc import Iterator
from dataclasses import replace
from typing import Any
from unittest import mock

import numpy as np

import gpu_bm3d
from gpu_bm3d.backends.cuda.sources import Kernel, cell_levels, measure_cells
from gpu_bm3d.inputs import backend_choice
from gpu_bm3d.noise import estimate
from gpu_bm3d.settings import Settings
from tests.emulator import nvrtc, stand_in

from .measuring import REPEATS, corrupt, photograph, print_table, run_sections

MAIN, SIGMA = ("default", "fast"), 25
SIDE = 4 * (2 * 8 + 1)  # two whole tiles of `match`


def _label(name: str, options: tuple[str, ...]) -> str:
    return " ".join([name, *(option[2:] for option in options if option != "-DDETERMINISTIC=0")])


def compiled(arguments: argparse.Namespace) -> None:
    """Shared memory, then registers and theoretical occupancy by architecture. A star marks a stack frame."""
    architectures = nvrtc.supported()

    def row(kernel: Kernel) -> Iterator[object]:
        usages = {each: nvrtc.compile_kernel(kernel, each) for each in architectures}
        yield from (_label(kernel.name, kernel.options), max(usage.shared for usage in usages.values()))
        for each, usage in usages.items():
            yield f"{usage.registers}{'*' * bool(usage.stack)}, {nvrtc.occupancy(kernel, usage, each):.0%}"

    kernels = nvrtc.kernels_of() if arguments.all else nvrtc.kernels_of([*MAIN, "best"], [False], [SIGMA])
    kernels = sorted({*kernels, measure_cells(), cell_levels()})
    print_table(["Kernel", "Shared bytes", *(f"sm_{each}" for each in architectures)], (list(row(k)) for k in kernels))


def emulated(_: argparse.Namespace) -> None:
    """Counts for each pixel of a grey image. Global traffic is in 32-byte sectors, before any cache."""
    (noisy,) = corrupt([photograph(512, 512)[110 : 110 + SIDE, 200 : 200 + SIDE]], SIGMA)
    counted = ("barriers", "shuffles", "atomics", "shared_requests", "bank_conflicts")

    def rows() -> Iterator[list[object]]:
        for profile in MAIN:
            with stand_in.installed() as machine, mock.patch.object(backend_choice, "check_device"):
                machine.mode.profile = True
                gpu_bm3d.denoise(noisy, SIGMA, profile=profile, backend="cuda")
            for launch in (each for *_, each in machine.events("launch") if each.name in ("match", "filter")):
                each = {name: count / noisy.size for name, count in launch.counts.items()}
                traffic = round(32 * each["global_sectors"]), f"{each['needed_sectors'] / each['global_sectors']:.0%}"
                yield [profile, _label(launch.name, launch.options), *(f"{each[n]:.3g}" for n in counted), *traffic]

    names = (name.replace("_", " ").capitalize() for name in counted)
    print_table(["Profile", "Kernel", *names, "Global bytes", "Of those, needed"], rows())


def host(_: argparse.Namespace) -> None:
    """The host's own time for 256 uint8 images of 512x512, with the real CuPy over a driver that does nothing."""
    eight = np.clip(corrupt([photograph(512, 512)] * 8, SIGMA), 0, 255).astype(np.uint8)
    grey, surveys, take_survey = np.tile(eight, (32, 1, 1)), {}, estimate.take_survey
    colour = np.ascontiguousarray(grey[:255].reshape(85, 3, 512, 512).transpose(0, 2, 3, 1))
    (cpu,) = backend_choice.open_backends(Settings(backend="cpu"))

    def surveyed(backend: Any, crops: np.ndarray, *arguments: Any) -> Any:
        """Do the host's part. No kernel runs, so the table is one that the CPU made before the clock started."""
        if crops.shape not in surveys:
            surveys[crops.shape] = take_survey(cpu, crops, *arguments)
        return replace(take_survey(backend, crops, *arguments), table=surveys[crops.shape].table)

    def row(label: str, images: np.ndarray, sigma: float | None) -> list[object]:
        seconds = []
        for _ in range(REPEATS + 1):
            machine.log.clear()
            start = time.process_time()
            gpu_bm3d.denoise(images, sigma, channel_axis=-1 if images.ndim == 4 else None, backend="cuda")
            seconds.append(time.process_time() - start)
        counts = (len(machine.events(what)) for what in ("launch", "operation", "wait"))
        return [label, round(1e3 * statistics.median(seconds[1:])), *counts]

    patches = mock.patch.object(backend_choice, "check_device"), mock.patch.object(estimate, "take_survey", surveyed)
    with stand_in.installed() as machine, patches[0], patches[1]:
        machine.execute = False
        cases = ("Sigma given", grey, SIGMA), ("Noise estimated", grey, None), ("As 85 in colour", colour, SIGMA)
        print_table(["Call", "ms", "Our launches", "CuPy's", "Waits"], (row(*case) for case in cases))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--all", action="store_true", help="compile every specialisation of every profile")
    run_sections(parser, compiled, emulated, host)
