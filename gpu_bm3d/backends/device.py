"""Where arrays are held and work is queued."""

from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from contextlib import AbstractContextManager, nullcontext
from functools import lru_cache
from typing import Any, TypeAlias, TypeVar

import numpy as np

from ..common.arrays import Array

Section: TypeAlias = tuple[slice, slice, slice]  # some images, all their channels, and a band of their rows
Item = TypeVar("Item")
Result = TypeVar("Result")

SECTION_VALUES = 1 << 17  # 512 kB of float32, which stays in the host's cache
HOST_MEMORY = 400 << 20  # bytes that one tile may use on the host


@lru_cache(maxsize=64)
def _cut_sections(shape: tuple[int, ...]) -> list[Section]:
    """Cut a batch into sections of about `SECTION_VALUES`: bands of a large image, or several small ones."""
    images, channels, height, width = shape
    rows_at_once = max(1, SECTION_VALUES // (channels * width))
    images_at_once = max(1, rows_at_once // height)
    sections = []
    for first in range(0, images, images_at_once):
        some_images = slice(first, min(first + images_at_once, images))
        for top in range(0, height, rows_at_once):
            band = slice(top, min(top + rows_at_once, height))
            sections.append((some_images, slice(None), band))
    return sections


class Device:
    """The host, on one thread. Other devices override what differs."""

    xp: Any = np  # the namespace of its arrays
    chunk_values = 1 << 18  # values in one chunk of groups on the staged route
    batch_values = 1 << 21  # values of small images that are worth gathering into one batch
    most_repeated = 0  # the most bytes that work may use, for it to be worth a name in `submit`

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
        """Cut a batch into sections that suit element-wise work. On the host, each stays in the cache."""
        return _cut_sections(shape)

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
        """Return a context like that of `active`, for work that must not wait behind what is queued."""
        return nullcontext()

    def submit(self, work: Callable[..., None], sources: Sequence[Array], target: Array, name: Hashable = None) -> None:
        """Have ``work(*sources, target)`` run on this device's arrays, by the time `finish` returns.

        A `name` promises that work of that name is always the same, on arrays of the same shapes. It must then
        touch the arrays only through the backend's primitives, which a GPU may replay without calling `work`.
        """
        work(*sources, target)

    def compute(
        self, work: Callable[..., None], sources: Sequence[Array], result: np.ndarray, name: Hashable = None
    ) -> np.ndarray:
        """Submit work, wait for it, and return its result on the host. The first source may be on the device."""
        with self.active():
            target = result if isinstance(sources[0], np.ndarray) else self.xp.empty(result.shape, result.dtype)
            try:
                self.submit(work, sources, target, name)
            finally:  # work that failed may have left copies on their way, whose buffers must outlive them
                self.finish()
            return target if target is result else self.to_host(target)

    def assign(self, target: Array, values: Array) -> None:
        """Do ``target[...] = values``, in a way that work with a name in `submit` may use."""
        target[...] = values

    def look_for_missing(self, array: Array) -> None:
        """On a GPU, queue a search for NaN and infinity."""
        raise NotImplementedError("the host looks at its arrays before any work")

    def found_missing(self) -> bool:
        """Return whether `look_for_missing` has found NaN or infinity."""
        return False

    def finish(self) -> None:
        """Wait until every submitted result has reached its target on the host."""

    def release(self) -> None:
        """Free any cached memory. It is called after memory ran out."""

    def to_host(self, array: Array) -> np.ndarray:
        """Return a NumPy array, waiting for the device if there is one."""
        return array

    def memory(self) -> int:
        """Return the bytes that one tile may use."""
        return HOST_MEMORY
