"""One GPU as a device: its memory and its queue."""

import importlib
import sys
from collections.abc import Callable, Hashable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager
from functools import cache
from typing import Any

import cupy
import numpy as np

from ...common.arrays import Array
from ..device import Device, Section
from .driver import explained, is_out_of_memory
from .missing import Lookout
from .recording import assign
from .store import MOST_BYTES, store
from .transfer import Conveyor

MOST_MEMORY = 512 << 20  # a chunk this large fills any GPU, and a batch of several overlaps with its copies
KEPT_SHARE = 1 / 8  # of the available memory, that may be kept for later calls


def _available_memory() -> int:
    pool = cupy.get_default_memory_pool()
    available = cupy.cuda.runtime.memGetInfo()[0] + pool.free_bytes()
    return min(available, limit - pool.used_bytes()) if (limit := pool.get_limit()) else available


@cache
def _side_stream(device: int) -> Any:
    """Return the stream for planning. Its few small kernels go before those that are waiting."""
    return cupy.cuda.Stream(non_blocking=True, priority=-1)


class Gpu(Device):
    """One GPU, for one call."""

    xp = cupy
    batch_values = 1 << 25

    def __init__(self, number: int) -> None:
        self.number = number
        self._conveyor = Conveyor(number)
        self._lookout: Lookout | None = None
        with explained(f"GPU {number} does not answer"), self.active():  # this is the first need for a context
            self._available = _available_memory()
        self.most_repeated = int(min(MOST_BYTES, KEPT_SHARE * self._available) / 2)
        if store.bytes > KEPT_SHARE * self._available:
            store.clear()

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

    @contextmanager
    def aside(self) -> Iterator[None]:
        self._conveyor.copies_in_line = True
        try:
            with self.active(), _side_stream(self.number):
                yield
        finally:
            self._conveyor.copies_in_line = False

    def submit(self, work: Callable[..., None], sources: Sequence[Array], target: Array, name: Hashable = None) -> None:
        try:
            if name is None:
                self._conveyor.submit(work, sources, target)
            else:
                self._conveyor.repeat(work, sources, target, name, self.most_repeated)
        except Exception as error:
            if is_out_of_memory(error) and not isinstance(error, MemoryError):  # as when pinned memory runs out
                raise MemoryError(str(error)) from error
            raise

    def assign(self, target: Array, values: Array) -> None:
        assign(target, values)

    def look_for_missing(self, array: Array) -> None:
        self._lookout = self._lookout or Lookout()
        self._lookout.show(array)

    def found_missing(self) -> bool:
        with self.active():
            return self._lookout is not None and self._lookout.has_found()

    def finish(self) -> None:
        self._conveyor.finish()

    def release(self) -> None:
        self.finish()
        if "cupy.cuda.cufft" in sys.modules:
            cupy.fft.config.get_plan_cache().clear()
        store.clear()
        self.most_repeated = 0
        cupy.get_default_memory_pool().free_all_blocks()
        cupy.get_default_pinned_memory_pool().free_all_blocks()
        self._available = min(self._available, 3 * MOST_MEMORY) // 2

    def to_host(self, array: Array) -> np.ndarray:
        return array.get()

    def memory(self) -> int:
        return min(MOST_MEMORY, self._available // 3)  # the rest is for temporaries, groups and the tile in flight

    @property
    def chunk_values(self) -> int:  # type: ignore[override]
        # A value has some 40 bytes of temporaries. A chunk may hold no more than a kernel or cuFFT can index.
        return max(1, min(self._available // 160, 1 << 28))
