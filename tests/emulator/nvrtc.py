"""Compile kernels with the real compiler, which needs no driver, and read what each one uses."""

import re
from itertools import product
from typing import NamedTuple

from gpu_bm3d import PROFILES
from gpu_bm3d.backends.cuda import sources
from gpu_bm3d.backends.cuda.designs import Designs
from gpu_bm3d.common.settings import Settings
from gpu_bm3d.methods.level_steps import FittedLevels, GivenLevels
from gpu_bm3d.methods.motion import motion_search
from gpu_bm3d.methods.refinement import RIDGE_SEARCH, Refinement
from gpu_bm3d.methods.stack_passes import StackPass
from gpu_bm3d.planning.choice_of_steps import Situation, list_steps

CUPY_OPTIONS = ("--std=c++17", "-ftz=true", "--device-as-default-execution-space")
# architecture -> what one multiprocessor holds: threads, blocks, KB of shared memory, and KB reserved for each block
ARCHITECTURES = {
    60: (2048, 32, 64, 0), 75: (1024, 16, 64, 0), 80: (2048, 32, 164, 1), 86: (1536, 16, 100, 1),
    89: (1536, 24, 100, 1), 90: (2048, 32, 228, 1), 120: (1536, 24, 100, 1),
}  # fmt: skip
PLAIN = Designs()


class Usage(NamedTuple):
    registers: int
    shared: int
    stack: int
    spills: int


def designs_of(architecture):
    """Return the designs that a GPU of some architecture gets."""
    *_, shared, reserved = ARCHITECTURES[architecture]
    most_shared = 48 if architecture < 70 else shared - reserved
    return Designs.of({"major": architecture // 10, "sharedMemPerBlockOptin": most_shared << 10})


def _launched(step, fixed, designs):
    """Yield the specialisations that a step can launch."""
    if hasattr(step, "steps"):
        yield sources.resample()
        for inner in step.steps:
            yield from _launched(inner, fixed, designs)
        return
    if isinstance(step, GivenLevels):
        yield sources.resample()
        return
    if isinstance(step, FittedLevels):
        yield from (sources.measure_cells(), sources.cell_levels(), sources.resample())
        return
    yield sources.average(fixed)
    if isinstance(step, Refinement):
        yield from (sources.guide(False), sources.matching.match_at(RIDGE_SEARCH), sources.regress(fixed))
    elif isinstance(step, StackPass):
        yield from (sources.guide(True), sources.matching.match_stack(step.search), sources.resample())
        yield from (sources.matching.list_references(), sources.matching.follow())
        yield sources.filtering.filter(step.search.group, step.shrink, fixed, step.search.depth)
        if step.follows_motion:
            yield from (sources.matching.match_tiles(motion_search(side)) for side in (8, 16))
    else:
        stage = step.stage
        yield from (sources.guide(stage.folds_guide), sources.resample())
        yield (
            sources.matching.match(stage.search, designs)
            if stage.folds_guide
            else sources.matching.match_at(stage.search)
        )
        if stage.fusable:
            yield sources.filtering.filter_grid(stage.search, stage.shrink, fixed, designs.tile_bytes)
        yield from [sources.gather(), sources.aggregate(fixed)] * (not stage.fusable or bool(stage.regions))


def kernels_of(profiles=tuple(PROFILES), deterministic=(False, True), levels=(25, 90), stacks=(None,), designs=PLAIN):
    """Return every specialisation that these profiles launch for float32 images."""
    steps = {
        step
        for name, level, colours, stack in product(profiles, levels, (None, "opponent"), stacks)
        for step in list_steps(Settings(profile=name), Situation(level, level, 1000, colours, stack=stack))
    }
    kernels = {kernel for step in steps for fixed in deterministic for kernel in _launched(step, fixed, designs)}
    return sorted(kernels | {sources.normalise(False), sources.restore(False)})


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
    by_memory = shared * 1024 // max(1, -(-(usage.shared + kernel.shared + 1024 * reserved) // 256) * 256)
    return min(blocks, threads // kernel.threads, warps * 32 // kernel.threads, by_memory) * kernel.threads / threads
