"""What the tests of the CUDA backend share."""

import numpy as np
import pytest

import gpu_bm3d
from gpu_bm3d.backends.cuda.designs import Designs

from ..support import clean, noisy

BATCH = noisy(np.stack([clean(16, 20)] * 8))
PLAIN = Designs()

needs_real_cupy = pytest.mark.usefixtures("real_cupy")


def fast(image, sigma=25, **options):
    """Denoise on the GPU with the profile `fast`, unless the options say otherwise."""
    return gpu_bm3d.denoise(image, sigma, **{"profile": "fast", "backend": "cuda", **options})


def expected(image, sigma=25, **options):
    """Return what `fast` should, from the `numpy` backend."""
    return fast(image, sigma, backend="numpy", **options)


def cuda_backend(designs=None, deterministic=False, device=0):
    """Return the backend on one GPU. It can be imported only once a fixture has provided CuPy."""
    from gpu_bm3d.backends.cuda.backend import CudaBackend

    return CudaBackend(device, deterministic, designs)


def launched_names(machine):
    return [launch.name for launch in machine.launches()]


def history(machine):
    """List the kinds of entry in the log, but for tables and events, whose count depends on what was kept."""
    return [entry.what for entry in machine.log if entry.what not in ("table", "event")]
