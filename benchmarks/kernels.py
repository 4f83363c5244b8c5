"""What can be known of the CUDA kernels with no GPU: NVRTC's report on each, and the emulator's counts."""

import argparse
from collections import defaultdict
from collections.abc import Iterator
from unittest import mock

import gpu_bm3d
from gpu_bm3d.backends.cuda.sources import cell_levels, measure_cells
from gpu_bm3d.common.layout import Stack
from gpu_bm3d.inputs import backend_choice
from tests.emulator import nvrtc, stand_in

from .measuring import corrupt, photograph, print_table, run_sections

MAIN = ("default", "fast")
SIGMA = 25
UNSHOWN = "-DDETERMINISTIC=0", "-DWARPS", "-DAT_ONCE", "-DSTEP"  # the usual, and what follows from the architecture
SIDE = 4 * (2 * 8 + 1)  # two whole tiles of `match`


def _label(name: str, options: tuple[str, ...]) -> str:
    return " ".join([name, *(option[2:] for option in options if not option.startswith(UNSHOWN))])


def compiled(arguments: argparse.Namespace) -> None:
    """Registers and theoretical occupancy, on each architecture that uses a kernel. A star marks a stack frame."""
    architectures = nvrtc.supported()
    choice = () if arguments.all else ([*MAIN, "best"], [False], [SIGMA])
    usages: dict[tuple[str, str], dict[int, str]] = defaultdict(dict)
    for each in architectures:
        designs = nvrtc.designs_of(each)
        stacks = nvrtc.kernels_of(["default"], [False], [SIGMA], [Stack("video", 16)])
        for kernel in {*nvrtc.kernels_of(*choice, designs=designs), *stacks, measure_cells(), cell_levels()}:
            usage = nvrtc.compile_kernel(kernel, each)
            cell = f"{usage.registers}{'*' * bool(usage.stack)}, {nvrtc.occupancy(kernel, usage, each):.0%}"
            usages[kernel.name, _label(kernel.name, kernel.options)][each] = cell
    rows = ([key[1], *(usages[key].get(each, "") for each in architectures)] for key in sorted(usages))
    print_table(["Kernel", *(f"sm_{each}" for each in architectures)], rows)


def emulated(_: argparse.Namespace) -> None:
    """Counts for each pixel of a grey image. Global traffic is in 32-byte sectors, before any cache."""
    (noisy,) = corrupt([photograph(512, 512)[110 : 110 + SIDE, 200 : 200 + SIDE]], SIGMA)
    counted = ("barriers", "shuffles", "atomics", "shared_requests")

    def rows() -> Iterator[list[object]]:
        for profile in MAIN:
            with stand_in.installed() as machine, mock.patch.object(backend_choice, "check_device"):
                machine.mode.profile = True
                gpu_bm3d.denoise(noisy, SIGMA, profile=profile, backend="cuda")
            for launch in (each for *_, each in machine.events("launch") if each.name.startswith(("match", "filter"))):
                each = {name: count / noisy.size for name, count in launch.counts.items()}
                traffic = round(32 * each["global_sectors"]), f"{each['needed_sectors'] / each['global_sectors']:.0%}"
                yield [profile, _label(launch.name, launch.options), *(f"{each[n]:.3g}" for n in counted), *traffic]

    names = (name.replace("_", " ").capitalize() for name in counted)
    print_table(["Profile", "Kernel", *names, "Global bytes", "Of those, needed"], rows())


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--all", action="store_true", help="compile every specialisation of every profile")
    run_sections(parser, compiled, emulated)
