"""Options and fixtures for the tests and the docstrings' examples alike."""

import os
import sys

import pytest

from gpu_bm3d.backends.cuda import designs
from gpu_bm3d.inputs import backend_choice, self_check

# For the processes that share the tests: with several of them, BLAS's own threads only wait for each other.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")


def pytest_addoption(parser):
    parser.addoption("--gpu", action="store_true", help="run the cuda backend on a real GPU, not on the emulator")


def pytest_configure(config):
    if not config.getoption("--gpu"):  # Dask and Zarr would import CuPy before the mock driver is under it
        sys.modules.setdefault("cupy", None)


@pytest.fixture(autouse=True)
def _isolated(request, monkeypatch, tmp_path_factory):
    """Forget what earlier tests learned about devices."""
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path_factory.getbasetemp() / "cache"))
    if request.config.getoption("--gpu") and "cupy" not in request.fixturenames:
        # Atomics add in any order, so `auto` takes the GPU only in tests that ask for one and allow for that.
        monkeypatch.setattr(backend_choice, "_has_cupy", lambda: False)
    backend_choice._failures.clear()
    self_check._verdicts.clear()
    self_check._vetted.clear()
    designs.lowered.clear()
    designs._offered.cache_clear()
