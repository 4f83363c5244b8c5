"""NVRTC, on the very sources and options that CuPy is given."""

import numpy as np
import pytest

import gpu_bm3d
from gpu_bm3d.backends.base import Search
from gpu_bm3d.backends.cuda import sources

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


def test_every_specialisation_compiles_and_the_main_ones_stay_in_registers(architecture):
    main, hot = nvrtc.kernels_of(["default", "fast"]), nvrtc.kernels_of(["default", "fast"], levels=[25])
    for kernel in nvrtc.kernels_of():
        usage = nvrtc.compile_kernel(kernel, architecture)
        assert usage.shared <= 48 * 1024, kernel  # the limit of static shared memory, which sm_75 can give
        if kernel in main:
            assert (usage.stack, usage.spills) == (0, 0), kernel
        if kernel in hot and architecture in (80, 86):
            assert nvrtc.occupancy(kernel, usage, architecture) >= 0.5, kernel


@pytest.mark.parametrize("architecture", [75], indirect=True)
def test_the_widest_tiled_search_fits_and_bad_code_fails(architecture):
    widest = sources.match(Search(8, 4, sources.MOST_TILED_RADIUS, 32, 0, True))
    assert 32 * 1024 < nvrtc.compile_kernel(widest, architecture).shared <= 48 * 1024
    with pytest.raises(RuntimeError, match="undefined"):
        nvrtc.compile_kernel(sources.Kernel("match", 256, ("-DRADIUS=nonsense",)), architecture)


def test_the_list_of_specialisations_is_what_is_launched(machine):
    for profile in gpu_bm3d.PROFILES:
        for sigma in (25, 90):
            gpu_bm3d.denoise(noisy(np.eye(14) * 255, sigma), sigma, profile=profile, backend="cuda", data_range=255)
    launched = {(launch.name, launch.threads, launch.options) for *_, launch in machine.events("launch")}
    assert launched == set(nvrtc.kernels_of(deterministic=[False]))
