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
from .missing_values import Lookout
from .recording import assign
from .store import MAX_STORED_BYTES, store
from .transfer import Pipeline

MAX_TILE_BYTES = 512 << 20  # a tile this large fills any GPU, and a batch of several overlaps with its copies
AVAILABLE_PER_TILE = 3  # times a tile's bytes. The rest is for temporaries, groups and the tile in flight
STORED_SHARE = 1 / 8  # of the available memory, that the store may keep for later calls

# For a chunk of groups on the staged route.
AVAILABLE_PER_VALUE = 160  # bytes. A value has some 40 bytes of temporaries, so a chunk takes a quarter of the memory
MAX_CHUNK_VALUES = 1 << 28  # no more than a kernel or cuFFT can index


def _available_memory() -> int:
    """Return the bytes that CuPy could allocate on the current GPU, within any limit that its pool has."""
    pool = cupy.get_default_memory_pool()
    free, _ = cupy.cuda.runtime.memGetInfo()
    available = free + pool.free_bytes()
    limit = pool.get_limit()
    return min(available, limit - pool.used_bytes()) if limit else available


@cache
def _side_stream(device: int) -> Any:
    """Return the stream for planning. Its few small kernels go before those that are waiting."""
    return cupy.cuda.Stream(non_blocking=True, priority=-1)


class Gpu(Device):
    """One GPU, for one call. Its tiles are sized from the memory that is available when it is made."""

    xp = cupy
    batch_values = 1 << 25

    def __init__(self, number: int) -> None:
        self.number = number
        self._pipeline = Pipeline(number)
        self._lookout: Lookout | None = None
        with explained(f"GPU {number} does not answer"), self.active():  # this is the first need for a context
            self._available = _available_memory()
        storable = STORED_SHARE * self._available
        self.most_repeated = int(min(MAX_STORED_BYTES, storable) / 2)  # so that two recordings fit
        if store.bytes > storable:
            store.clear()

    @property
    def fft(self) -> Any:
        with explained("cuFFT does not load"):
            importlib.import_module("cupy.cuda.cufft")
        return cupy.fft

    def sections(self, shape: tuple[int, ...]) -> list[Section]:
        images, _, height, _ = shape
        return [(slice(0, images), slice(None), slice(0, height))]

    def build(self, shape: tuple[int, ...], compute: Callable[[Section], Array]) -> Array:
        (everything,) = self.sections(shape)
        return cupy.ascontiguousarray(compute(everything), np.float32)

    def active(self) -> AbstractContextManager[object]:
        return cupy.cuda.Device(self.number)

    @contextmanager
    def aside(self) -> Iterator[None]:
        self._pipeline.uses_copy_streams = False
        try:
            with self.active(), _side_stream(self.number):
                yield
        finally:
            self._pipeline.uses_copy_streams = True

    def submit(self, work: Callable[..., None], sources: Sequence[Array], target: Array, name: Hashable = None) -> None:
        try:
            if name is None:
                self._pipeline.submit(work, sources, target)
            else:
                self._pipeline.submit_named(work, sources, target, name, self.most_repeated)
        except Exception as error:
            if is_out_of_memory(error) and not isinstance(error, MemoryError):  # as when pinned memory runs out
                raise MemoryError(str(error)) from error
            raise

    def assign(self, target: Array, values: Array) -> None:
        assign(target, values)

    def look_for_missing(self, array: Array) -> None:
        if self._lookout is None:
            self._lookout = Lookout()
        self._lookout.show(array)

    def found_missing(self) -> bool:
        with self.active():
            return self._lookout is not None and self._lookout.has_found()

    def finish(self) -> None:
        self._pipeline.finish()

    def release(self) -> None:
        self.finish()
        if "cupy.cuda.cufft" in sys.modules:
            cupy.fft.config.get_plan_cache().clear()
        store.clear()
        self.most_repeated = 0
        cupy.get_default_memory_pool().free_all_blocks()
        cupy.get_default_pinned_memory_pool().free_all_blocks()
        # The next tiles are half as large, even if `MAX_TILE_BYTES` set the size of these.
        self._available = min(self._available, AVAILABLE_PER_TILE * MAX_TILE_BYTES) // 2

    def to_host(self, array: Array) -> np.ndarray:
        return array.get()

    def memory(self) -> int:
        return min(MAX_TILE_BYTES, self._available // AVAILABLE_PER_TILE)

    @property
    def chunk_values(self) -> int:  # type: ignore[override]
        return max(1, min(self._available // AVAILABLE_PER_VALUE, MAX_CHUNK_VALUES))
