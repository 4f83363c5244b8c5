"""What can be known of the CUDA kernels with no GPU: NVRTC's report on each, and the emulator's counts."""

import argparse
from collections.abc import Iterator
from unittest import mock

import gpu_bm3d
from gpu_bm3d.backends.cuda.sources import Kernel
from gpu_bm3d.inputs import backend_choice
from tests.emulator import nvrtc, stand_in

from .measuring import corrupt, photograph, print_table, run_sections

MAIN, SIGMA = ("default", "fast"), 25
SIDE = 4 * (3 * 7 + 1)  # three whole tiles of `match`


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

    kernels = nvrtc.kernels_of() if arguments.all else nvrtc.kernels_of(MAIN, [False], [SIGMA])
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
            for *_, launch in machine.events("launch"):
                each = {name: count / noisy.size for name, count in launch.counts.items()}
                traffic = round(32 * each["global_sectors"]), f"{each['needed_sectors'] / each['global_sectors']:.0%}"
                yield [profile, _label(launch.name, launch.options), *(f"{each[n]:.3g}" for n in counted), *traffic]

    names = (name.replace("_", " ").capitalize() for name in counted)
    print_table(["Profile", "Kernel", *names, "Global bytes", "Of those, needed"], rows())


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--all", action="store_true", help="compile every specialisation of every profile")
    run_sections(parser, compiled, emulated)
