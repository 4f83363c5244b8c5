"""NVRTC, on the very sources and options that CuPy is given."""

from itertools import product

import numpy as np
import pytest

import gpu_bm3d
from gpu_bm3d.backends.cuda import sources
from gpu_bm3d.backends.search import MAX_FOLDED_RADIUS, Search
from gpu_bm3d.common.layout import Stack

from ..emulator import nvrtc
from ..support import need, noisy, unavailable

INSTALL = 'NVRTC: pip install "cupy-cuda12x[ctk]" "cuda-bindings==12.*"'


@pytest.fixture(params=nvrtc.ARCHITECTURES)
def architecture(request):
    need("cuda.bindings.nvrtc", INSTALL)
    try:
        known = nvrtc.supported()
    except (RuntimeError, OSError) as error:
        unavailable(f"needs {INSTALL} ({error})")
    if request.param not in known:
        unavailable(f"sm_{request.param} needs version 12.9 of {INSTALL}")
    return request.param


STACKS = Stack("video", 16), Stack("volume", 16)
OTHERS = [sources.describe_blocks(), sources.summarise(), sources.normalise(True), sources.restore(True)]
CELLS = [sources.measure_cells(), sources.cell_levels()]
# These hide latency within a warp, which has many products or values in flight, and so need fewer warps.
BUILT_FOR_WARPS = {"match_tensor": 16, "filter_patch": sources.filtering.RESIDENT_WARPS}


def test_the_kernels_compile_and_the_main_ones_stay_in_registers(architecture):
    """Every specialisation on one architecture. ``python -m benchmarks.kernels --all`` has them on all."""
    designs = nvrtc.designs_of(architecture)
    hot = set()  # the kernels of the commonest calls
    for each in nvrtc.PLAIN, designs:
        hot.update(nvrtc.kernels_of(["draft", "fast", "default"], deterministic=[False], levels=[25], designs=each))
    main = {*hot, *CELLS}
    if architecture in (60, 86, 120):
        main.update(nvrtc.kernels_of(["best"], deterministic=[False]))
        main.update(nvrtc.kernels_of(["default"], deterministic=[False], levels=[25], stacks=STACKS))
        main.update(OTHERS)
    compiled = set(main)
    if architecture == 86:
        compiled.update(nvrtc.kernels_of(designs=designs))
    for kernel in compiled:
        usage = nvrtc.compile_kernel(kernel, architecture)
        assert usage.shared <= 48 * 1024, kernel  # the limit of static shared memory, which sm_75 can give
        if kernel in main:
            assert (usage.stack, usage.spills) == (0, 0), kernel
        if kernel in hot and architecture in (80, 86):
            most_warps = nvrtc.ARCHITECTURES[architecture].threads / sources.WARP
            warps = nvrtc.occupancy(kernel, usage, architecture) * most_warps
            assert warps >= BUILT_FOR_WARPS.get(kernel.name, most_warps / 2), kernel


@pytest.mark.parametrize("architecture", [75], indirect=True)
def test_the_widest_folded_search_fits_and_bad_code_fails(architecture):
    search = Search(block=8, step=4, radius=MAX_FOLDED_RADIUS, group=32, max_distance=0, power_of_two=True)
    widest = sources.matching.match(search, nvrtc.PLAIN)
    assert 32 * 1024 < nvrtc.compile_kernel(widest, architecture).shared <= 48 * 1024
    with pytest.raises(RuntimeError, match="undefined"):
        nvrtc.compile_kernel(sources.Kernel("match", 256, ("-DRADIUS=nonsense",)), architecture)


def test_the_list_of_specialisations_is_what_is_launched(machine):
    machine.execute = False  # so nothing may depend on a result, as the staged route's chunks do
    names = [name for name in gpu_bm3d.PROFILES if name not in ("dft", "frat", "bounded")]
    for profile, sigma, axis in product(names, (25, 90), (None, 0)):
        image = noisy(np.zeros((1 if axis is None else 3, 30, 30)), sigma)
        gpu_bm3d.denoise(image, sigma, channel_axis=axis, profile=profile, backend="cuda", data_range=255)
    launched = {(launch.name, launch.threads, launch.options) for launch in machine.launches()}
    assert launched == {kernel[:3] for kernel in nvrtc.kernels_of(names, [False], designs=nvrtc.designs_of(86))}
