"""Where arrays are held and work is queued."""

from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from contextlib import AbstractContextManager, nullcontext
from functools import lru_cache
from typing import Any, TypeAlias, TypeVar

import numpy as np

from ..common.arrays import Array

Section: TypeAlias = tuple[slice, slice, slice]
Item = TypeVar("Item")
Result = TypeVar("Result")


SECTION_VALUES = 1 << 17  # that stay in the host's cache


@lru_cache(maxsize=64)
def _bands(shape: tuple[int, ...]) -> list[Section]:
    images, channels, height, width = shape
    rows = max(1, SECTION_VALUES // (channels * width))
    count = max(1, rows // height)
    return [
        (slice(i, min(i + count, images)), slice(None), slice(y, min(y + rows, height)))
        for i in range(0, images, count)
        for y in range(0, height, rows)
    ]


class Device:
    """The host, on one thread. Other devices override what differs."""

    xp: Any = np  # the namespace of its arrays
    chunk_values = 1 << 18  # values in one chunk of groups on the staged route
    batch_values = 1 << 21  # values of small images that are worth gathering into one batch
    most_repeated = 0  # bytes that some work may take, for it to be worth naming

    @property
    def fft(self) -> Any:
        """The module with ``rfftn`` and ``irfftn`` for this device's arrays."""
        import scipy.fft

        return scipy.fft

    def each(self, work: Callable[[Item], Result], items: Iterable[Item]) -> Iterator[Result]:
        """Yield ``work(item)`` in order, perhaps computing several at once."""
        return map(work, items)

    def for_each(self, work: Callable[[Item], object], items: Sequence[Item]) -> None:
        """Call ``work(item)`` for every item, perhaps for several at once."""
        if len(items) == 1:
            work(items[0])
            return
        for _ in self.each(work, items):
            pass

    def sections(self, shape: tuple[int, ...]) -> list[Section]:
        """Cut images into bands that suit element-wise work: here, ones that stay in the cache."""
        return _bands(shape)

    def fill(self, out: Array, compute: Callable[[Section], Array]) -> Array:
        """Set every section of `out` to ``compute(section)``, and return it."""

        def work(section: Section) -> None:
            out[section] = compute(section)

        self.for_each(work, self.sections(out.shape))
        return out

    def build(self, shape: tuple[int, ...], compute: Callable[[Section], Array]) -> Array:
        """Make float32 images from ``compute(section)``."""
        return self.fill(self.xp.empty(shape, np.float32), compute)

    def active(self) -> AbstractContextManager[object]:
        """Return the context in which this device's arrays are made and used."""
        return nullcontext()

    def aside(self) -> AbstractContextManager[object]:
        """Do as `active`, for work that is not to wait behind what is queued."""
        return nullcontext()

    def submit(self, work: Callable[..., None], sources: Sequence[Array], target: Array, name: Hashable = None) -> None:
        """Have ``work(*sources, target)`` run on this device's arrays, by the time `finish` returns.

        A `name` promises that work of that name is always the same, on arrays of the same shapes. It must then
        leave the arrays to the backend's primitives. A GPU may queue those again without calling `work`.
        """
        work(*sources, target)

    def compute(
        self, work: Callable[..., None], sources: Sequence[Array], result: np.ndarray, name: Hashable = None
    ) -> np.ndarray:
        """Do as `submit`, but now, and return the result on the host. The first source may be on the device."""
        with self.active():
            target = result if isinstance(sources[0], np.ndarray) else self.xp.empty(result.shape, result.dtype)
            try:
                self.submit(work, sources, target, name)
            finally:  # work that failed may have left copies on their way, whose buffers must outlive them
                self.finish()
            return target if target is result else self.to_host(target)

    def assign(self, target: Array, values: Array) -> None:
        """Do ``target[...] = values``, as named work must."""
        target[...] = values

    def look_for_missing(self, array: Array) -> None:
        """On a GPU, queue a look for NaN and infinity."""
        raise NotImplementedError("the host looks at its arrays before any work")

    def found_missing(self) -> bool:
        """Whether any look has found one."""
        return False

    def finish(self) -> None:
        """Wait until every submitted result has reached its target on the host."""

    def release(self) -> None:
        """Give back cached memory, after running out."""

    def to_host(self, array: Array) -> np.ndarray:
        """Return a NumPy array, waiting for the device if there is one."""
        return array

    def memory(self) -> int:
        """Bytes that one chunk of images may use."""
        return 400 << 20
