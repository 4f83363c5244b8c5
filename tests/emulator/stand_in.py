"""Make CuPy importable with no GPU. Launches go to the emulator.

This is the real CuPy over a mock driver. Where CuPy is not installed, tests may take an imitation of it.
"""

import gc
import os
import sys
from contextlib import contextmanager
from functools import cache
from typing import Any, NamedTuple

from . import build
from .machine import current, lock, machine, memory, reset, timeline

INSTALL = 'pip install -e ".[emulator]"'
WITHOUT_CUPY = "GPU_BM3D_TESTS_WITHOUT_CUPY"  # set this in the environment to act as if CuPy were not installed


class _Loaded(NamedTuple):
    """The real CuPy over the mock driver, or else why it cannot be had."""

    cupy: Any = None
    problem: str | None = None


def _watch_pools(cupy):
    """Keep CuPy's own pools, and tell the machine of each buffer that they hand out."""
    pool = cupy.get_default_memory_pool()
    pinned_pool = cupy.get_default_pinned_memory_pool()

    def hand_out(buffer, size, device):
        if size and machine.execute:
            with lock:
                memory.hand_out(buffer.ptr, size, device)
        return buffer

    def allocate(size):
        if pool.used_bytes() + size > machine.capacity:
            raise cupy.cuda.memory.OutOfMemoryError(size, pool.used_bytes(), machine.capacity)
        return hand_out(pool.malloc(size), size, current.device)

    def allocate_pinned(size):
        return hand_out(pinned_pool.malloc(size), size, device=None)

    cupy.cuda.set_allocator(allocate)
    cupy.cuda.set_pinned_memory_allocator(allocate_pinned)


def _label_tables(cupy):
    """Have the uploads of `cupy.asarray` logged as "table", apart from those of images."""
    asarray = cupy.asarray

    def upload_table(*arguments, **named):
        current.uploading = "table"
        try:
            return asarray(*arguments, **named)
        finally:
            current.uploading = "upload"

    cupy.asarray = upload_table


@cache
def _load_cupy():
    if os.environ.get(WITHOUT_CUPY):
        return _Loaded(problem=f"this needs the real CuPy, and {WITHOUT_CUPY} is set")
    if "cupy._core" in sys.modules:
        return _Loaded(problem="the mock driver must be hooked before CuPy is imported; run these tests without --gpu")
    os.environ["CUPY_ACCELERATORS"] = ""  # CUB comes as machine code, which the emulator cannot run
    hidden = sys.modules.pop("cupy", None)
    try:
        from . import libraries, modules  # noqa: I001  (these hook the driver, so they come first)
        import cupy

        sys.modules.pop("cupy.testing", None)  # it is lazy, and would load once CuPy is hidden again
        modules.attach(cupy)
        libraries.attach(cupy)
        _watch_pools(cupy)
        _label_tables(cupy)
        if float((cupy.zeros(2) + 1).get().sum()) != 2 or machine.faults:
            raise RuntimeError(machine.faults)
        cupy.get_default_memory_pool().free_all_blocks()
        return _Loaded(cupy=cupy)
    except ImportError as error:
        return _Loaded(problem=f"this needs the real CuPy ({error}): {INSTALL}")
    except Exception as error:
        return _Loaded(problem=f"this release of CuPy has moved what the mock driver hooks ({error!r}): {INSTALL}")
    finally:
        sys.modules["cupy"] = hidden


def missing(may_imitate=False):
    """Say why `installed` cannot work here, or return None."""
    problem = build.missing_tool()
    if problem or may_imitate:
        return problem
    return _load_cupy().problem


@contextmanager
def installed(may_imitate=False):
    """Make CuPy importable, on a new machine, and give that machine.

    If `may_imitate`, `numpy_cupy` stands in where the real CuPy cannot be had.
    """
    problem = missing(may_imitate)
    if problem:
        raise RuntimeError(problem)
    cupy = _load_cupy().cupy
    if cupy is None:
        from .numpy_cupy import MODULES

        modules = MODULES
    else:
        modules = {"cupy": cupy}

    hidden = {name: sys.modules.get(name) for name in modules}
    sys.modules.update(modules)
    try:
        yield reset()
        machine.raise_faults()
    finally:
        _forget_machine(cupy)
        sys.modules.update(hidden)


def _forget_machine(cupy):
    """Finish all work and free all memory, since the next machine is a new one. `cupy` is None for the imitation."""
    for clock in timeline.clocks.values():
        timeline.host_waits(clock)
    store_module = sys.modules.get("gpu_bm3d.backends.cuda.store")
    if store_module is not None:
        store_module.store.clear()
    if cupy is not None:
        pool = cupy.get_default_memory_pool()
        if pool.used_bytes():
            gc.collect()
        pool.set_limit(0)
        pool.free_all_blocks()
