"""The real CuPy, with a mock driver standing in for the GPU. Launches go to the emulator."""

import gc
import os
import sys
from contextlib import contextmanager
from functools import cache

from . import build
from .machine import current, lock, machine, memory, reset, timeline

INSTALL = 'pip install -e ".[emulator]"'


def _watch_pools(cupy):
    """Keep CuPy's own pools, and tell the machine of each buffer that they hand out."""
    pool, pinned_pool, asarray = cupy.get_default_memory_pool(), cupy.get_default_pinned_memory_pool(), cupy.asarray

    def allocate(size):
        if pool.used_bytes() + size > machine.capacity:
            raise cupy.cuda.memory.OutOfMemoryError(size, pool.used_bytes(), machine.capacity)
        return handed_out(pool.malloc(size), size, current.device)

    def handed_out(buffer, size, device):
        if size and machine.execute:
            with lock:
                memory.hand_out(buffer.ptr, size, device)
        return buffer

    def upload_table(*arguments, **named):
        current.uploading = "table"
        try:
            return asarray(*arguments, **named)
        finally:
            del current.uploading

    cupy.cuda.set_allocator(allocate)
    cupy.cuda.set_pinned_memory_allocator(lambda size: handed_out(pinned_pool.malloc(size), size, None))
    cupy.asarray = upload_table


@cache
def _load():
    """Return CuPy over the mock, or else the reason why not."""
    if reason := build.missing_tool():
        return reason
    if "cupy._core" in sys.modules:
        return "the mock driver must be hooked before CuPy is imported; run these tests without --gpu"
    os.environ["CUPY_ACCELERATORS"] = ""  # CUB too comes as machine code
    hidden = sys.modules.pop("cupy", None)
    try:
        from . import libraries, modules  # noqa: I001  (these hook the driver, so they come first)
        import cupy

        sys.modules.pop("cupy.testing", None)  # it is lazy, and would load once CuPy is hidden again
        for attach in (modules.attach, libraries.attach, _watch_pools):
            attach(cupy)
        if float((cupy.zeros(2) + 1).get().sum()) != 2 or machine.faults:
            raise RuntimeError(machine.faults)
        return cupy
    except ImportError as error:
        return f"the CUDA tests need CuPy ({error}): {INSTALL}"
    except Exception as error:
        return f"this release of CuPy has moved what the mock driver hooks ({error!r}): {INSTALL}"
    finally:
        sys.modules["cupy"] = hidden


def missing():
    """Say why the mock cannot run here, or return None."""
    return _load() if isinstance(_load(), str) else None


@contextmanager
def installed():
    """Make CuPy importable, on a new machine, and give that machine."""
    if reason := missing():
        raise RuntimeError(reason)
    cupy, hidden = _load(), sys.modules.get("cupy")
    sys.modules["cupy"] = cupy
    try:
        yield reset()
        machine.raise_faults()
    finally:
        for clock in timeline.clocks.values():
            timeline.host_waits(clock)
        if kept := sys.modules.get("gpu_bm3d.backends.cuda.store"):  # the next machine is a new one
            kept.store.clear()
        if cupy.get_default_memory_pool().used_bytes():
            gc.collect()
        cupy.get_default_memory_pool().set_limit(0)
        cupy.get_default_memory_pool().free_all_blocks()
        sys.modules["cupy"] = hidden
