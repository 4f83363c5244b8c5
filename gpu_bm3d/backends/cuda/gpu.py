"""One GPU as a device: its memory and its queue."""

import importlib
import sys
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager
from functools import cached_property
from typing import Any

import cupy
import numpy as np

from ..device import Array, Device, Section
from .driver import explained
from .transfer import Conveyor

MOST_MEMORY = 512 << 20  # a chunk this large fills any GPU, and a batch of several overlaps with its copies


class Gpu(Device):
    """One GPU, for one call."""

    xp = cupy
    batch_values = 1 << 25

    def __init__(self, number: int) -> None:
        self.number, self._conveyor = number, Conveyor(number)

    @property
    def fft(self) -> Any:
        with explained("cuFFT does not load"):
            importlib.import_module("cupy.cuda.cufft")
        return cupy.fft

    def sections(self, shape: tuple[int, ...]) -> list[Section]:
        return [(slice(0, shape[0]), slice(None), slice(0, shape[2]))]

    def build(self, shape: tuple[int, ...], compute: Callable[[Section], Array]) -> Array:
        return cupy.ascontiguousarray(compute(self.sections(shape)[0]), np.float32)

    def active(self) -> AbstractContextManager[object]:
        return cupy.cuda.Device(self.number)

    def submit(self, work: Callable[..., None], sources: Sequence[Array], target: Array) -> None:
        self._conveyor.submit(work, sources, target)

    def finish(self) -> None:
        self._conveyor.finish()

    def release(self) -> None:
        self.finish()
        if "cupy.cuda.cufft" in sys.modules:
            cupy.fft.config.get_plan_cache().clear()
        cupy.get_default_memory_pool().free_all_blocks()
        self._available = min(self._available, 3 * MOST_MEMORY) // 2

    def to_host(self, array: Array) -> np.ndarray:
        return array.get()

    @cached_property
    def _available(self) -> int:
        pool = cupy.get_default_memory_pool()
        available = cupy.cuda.runtime.memGetInfo()[0] + pool.free_bytes()
        return min(available, limit - pool.used_bytes()) if (limit := pool.get_limit()) else available

    def memory(self) -> int:
        return min(MOST_MEMORY, self._available // 3)  # the rest is for temporaries, groups and the tile in flight

    @property
    def chunk_values(self) -> int:  # type: ignore[override]
        # A value has some 40 bytes of temporaries. A chunk may hold no more than a kernel or cuFFT can index.
        return max(1, min(self._available // 160, 1 << 28))
