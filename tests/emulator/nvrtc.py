"""Compile kernels with the real compiler, which needs no driver, and read what each one uses."""

import re
from itertools import product
from typing import NamedTuple

from gpu_bm3d import PROFILES
from gpu_bm3d.backends.cuda import sources
from gpu_bm3d.backends.cuda.designs import Designs
from gpu_bm3d.backends.cuda.sources import WARP, ceil_div
from gpu_bm3d.common.settings import Settings
from gpu_bm3d.methods.level_steps import FittedLevels, GivenLevels
from gpu_bm3d.methods.motion import motion_search
from gpu_bm3d.methods.refinement import RIDGE_SEARCH, Refinement
from gpu_bm3d.methods.stack_passes import StackPass
from gpu_bm3d.planning.choice_of_steps import Situation, list_steps

CUPY_OPTIONS = ("--std=c++17", "-ftz=true", "--device-as-default-execution-space")
PLAIN = Designs()

# What every multiprocessor has. Registers go to warps in units, from one of its partitions.
REGISTERS = 65536
PARTITIONS = 4
REGISTER_UNIT = 256
SHARED_UNIT = 256  # bytes, in which shared memory goes to thread blocks


class Multiprocessor(NamedTuple):
    """What one multiprocessor of an architecture can hold."""

    threads: int
    thread_blocks: int
    shared_kb: int
    reserved_kb: int  # of shared memory, for each thread block


ARCHITECTURES = {
    60: Multiprocessor(threads=2048, thread_blocks=32, shared_kb=64, reserved_kb=0),
    75: Multiprocessor(threads=1024, thread_blocks=16, shared_kb=64, reserved_kb=0),
    80: Multiprocessor(threads=2048, thread_blocks=32, shared_kb=164, reserved_kb=1),
    86: Multiprocessor(threads=1536, thread_blocks=16, shared_kb=100, reserved_kb=1),
    89: Multiprocessor(threads=1536, thread_blocks=24, shared_kb=100, reserved_kb=1),
    90: Multiprocessor(threads=2048, thread_blocks=32, shared_kb=228, reserved_kb=1),
    120: Multiprocessor(threads=1536, thread_blocks=24, shared_kb=100, reserved_kb=1),
}


class Usage(NamedTuple):
    """What the compiler reports of a kernel. All but the registers are in bytes."""

    registers: int
    shared: int
    stack: int
    spills: int


def designs_of(architecture):
    """Return the designs that a GPU of some architecture gets."""
    holds = ARCHITECTURES[architecture]
    max_shared_kb = 48 if architecture < 70 else holds.shared_kb - holds.reserved_kb
    return Designs.offered_by({"major": architecture // 10, "sharedMemPerBlockOptin": max_shared_kb << 10})


def _launched(step, deterministic, designs):
    """Yield the specialisations that a step can launch."""
    if hasattr(step, "steps"):
        yield sources.resample()
        for inner in step.steps:
            yield from _launched(inner, deterministic, designs)
        return
    if isinstance(step, GivenLevels):
        yield sources.resample()
        return
    if isinstance(step, FittedLevels):
        yield from (sources.measure_cells(), sources.cell_levels(), sources.resample())
        return
    yield sources.average(deterministic)
    if isinstance(step, Refinement):
        yield from (sources.guide(False), sources.matching.match_at(RIDGE_SEARCH), sources.regress(deterministic))
    elif isinstance(step, StackPass):
        yield from (sources.guide(True), sources.matching.match_stack(step.search), sources.resample())
        yield from (sources.matching.list_references(), sources.matching.follow())
        yield sources.filtering.filter(step.search.group, step.shrink, deterministic, step.search.depth)
        if step.follows_motion:
            yield from (sources.matching.match_tiles(motion_search(side)) for side in (8, 16))
    else:
        stage = step.stage
        yield from (sources.guide(stage.folds_guide), sources.resample())
        if stage.folds_guide:
            yield sources.matching.match(stage.search, designs)
        else:
            yield sources.matching.match_at(stage.search)
        if stage.fusable:
            yield sources.filtering.filter_grid(stage.search, stage.shrink, deterministic, designs.patch_bytes)
        if not stage.fusable or stage.regions:
            yield from (sources.gather(), sources.aggregate(deterministic))


def kernels_of(profiles=tuple(PROFILES), deterministic=(False, True), levels=(25, 90), stacks=(None,), designs=PLAIN):
    """Return every specialisation that these profiles launch for float32 images."""
    steps = {
        step
        for name, level, colours, stack in product(profiles, levels, (None, "opponent"), stacks)
        for step in list_steps(Settings(profile=name), Situation(level, level, 1000, colours, stack=stack))
    }
    kernels = {sources.normalise(False), sources.restore(False)}
    for step, is_deterministic in product(steps, deterministic):
        kernels.update(_launched(step, is_deterministic, designs))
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
    return Usage(
        registers=total("registers"),
        shared=total("bytes smem"),
        stack=total("bytes stack frame"),
        spills=total("bytes spill"),
    )


def occupancy(kernel, usage, architecture):
    """Return the share of a multiprocessor's threads that the kernel can fill."""
    holds = ARCHITECTURES[architecture]
    registers_per_warp = ceil_div(usage.registers * WARP, REGISTER_UNIT) * REGISTER_UNIT
    warps = REGISTERS // PARTITIONS // registers_per_warp * PARTITIONS
    shared = ceil_div(usage.shared + kernel.shared + 1024 * holds.reserved_kb, SHARED_UNIT) * SHARED_UNIT
    resident_blocks = min(
        holds.thread_blocks,
        holds.threads // kernel.threads,
        warps * WARP // kernel.threads,
        1024 * holds.shared_kb // max(1, shared),
    )
    return resident_blocks * kernel.threads / holds.threads
