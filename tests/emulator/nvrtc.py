"""Compile kernels with the real compiler, which needs no driver, and read what each one uses."""

import re
from typing import NamedTuple

from gpu_bm3d import PROFILES
from gpu_bm3d.backends.cuda import sources
from gpu_bm3d.methods.stages import resolve

CUPY_OPTIONS = ("--std=c++17", "-ftz=true", "--device-as-default-execution-space")
# architecture -> what one multiprocessor holds: threads, blocks, KB of shared memory, and KB reserved for each block
ARCHITECTURES = {
    60: (2048, 32, 64, 0), 75: (1024, 16, 64, 0), 80: (2048, 32, 164, 1), 86: (1536, 16, 100, 1),
    89: (1536, 24, 100, 1), 90: (2048, 32, 228, 1), 120: (1536, 24, 100, 1),
}  # fmt: skip


class Usage(NamedTuple):
    registers: int
    shared: int
    stack: int
    spills: int


def kernels_of(profiles=tuple(PROFILES), deterministic=(False, True), levels=range(1, 256)):
    """Return every specialisation that these profiles can launch."""
    kernels = set()
    for stage in {
        s for name in profiles for level in levels for large in (0, 1) for s in resolve(PROFILES[name], level, large)
    }:
        tiled = sources.is_tiled(stage.search) and not stage.describes
        kernels |= {sources.match(stage.search)} if tiled else set()
        kernels |= {sources.match_at(stage.search)} if not tiled or stage.regions else set()
        for fixed in deterministic:
            kernels.add(sources.average(fixed))
            kernels |= {sources.filter(stage.search, stage.shrink, fixed)} if stage.fusable else set()
            kernels |= {sources.gather(), sources.aggregate(fixed)} if not stage.fusable or stage.regions else set()
    return sorted(kernels)


def supported():
    """Return the listed architectures that the installed NVRTC knows."""
    from cuda.bindings import nvrtc

    return [each for each in ARCHITECTURES if each in nvrtc.nvrtcGetSupportedArchs()[1]]


def compile_kernel(kernel, architecture):
    """Compile to machine code, or raise with the compiler's log."""
    from cuda.bindings import nvrtc

    options = (*kernel.options, *CUPY_OPTIONS, f"-arch=sm_{architecture}", "--ptxas-options=-v")
    _, program = nvrtc.nvrtcCreateProgram(kernel.source.encode("ascii"), kernel.name.encode(), 0, [], [])
    (status,) = nvrtc.nvrtcCompileProgram(program, len(options), [option.encode() for option in options])
    buffer = bytearray(nvrtc.nvrtcGetProgramLogSize(program)[1])
    nvrtc.nvrtcGetProgramLog(program, buffer)
    nvrtc.nvrtcDestroyProgram(program)
    log = buffer.decode(errors="replace")
    # Warning 177 is for a header's constant that this kernel does not use.
    if status or re.search(r"warning(?! *: Architectures prior| #177-D|s can be| *-number)", log):
        raise RuntimeError(f"{kernel.name} {kernel.options} for sm_{architecture}:\n{log}")

    def total(what):
        return sum(map(int, re.findall(rf"(\d+) {what}", log)))

    if not total("registers"):
        raise RuntimeError(f"ptxas reported nothing:\n{log}")
    return Usage(total("registers"), total("bytes smem"), total("bytes stack frame"), total("bytes spill"))


def occupancy(kernel, usage, architecture):
    """Return the share of a multiprocessor's threads that the kernel can fill."""
    threads, blocks, shared, reserved = ARCHITECTURES[architecture]
    warps = 65536 // 4 // (-(-usage.registers // 8) * 256) * 4  # registers go to warps in 256s, in four partitions
    by_memory = shared * 1024 // max(1, -(-(usage.shared + 1024 * reserved) // 256) * 256)
    return min(blocks, threads // kernel.threads, warps * 32 // kernel.threads, by_memory) * kernel.threads / threads
