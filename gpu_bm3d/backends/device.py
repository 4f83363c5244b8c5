"""Where arrays are held and work is queued."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import AbstractContextManager, nullcontext
from typing import Any, TypeAlias, TypeVar

import numpy as np

Array: TypeAlias = Any  # a NumPy or CuPy array; they share no base class
Section: TypeAlias = tuple[slice, slice, slice]
Item = TypeVar("Item")
Result = TypeVar("Result")


class Device:
    """The host, on one thread. Other devices override what differs."""

    xp: Any = np  # the namespace of its arrays
    chunk_values = 1 << 18  # values in one chunk of groups on the staged route
    batch_values = 1 << 21  # values of small images that are worth gathering into one batch

    @property
    def fft(self) -> Any:
        """The module with ``rfftn`` and ``irfftn`` for this device's arrays."""
        import scipy.fft

        return scipy.fft

    def each(self, work: Callable[[Item], Result], items: Iterable[Item]) -> Iterator[Result]:
        """Yield ``work(item)`` in order, perhaps computing several at once."""
        return map(work, items)

    def sections(self, shape: tuple[int, ...]) -> list[Section]:
        """Cut images into bands that suit element-wise work: here, ones that stay in the cache."""
        images, channels, height, width = shape
        rows = max(1, (1 << 17) // (channels * width))
        count = max(1, rows // height)
        return [
            (slice(i, min(i + count, images)), slice(None), slice(y, min(y + rows, height)))
            for i in range(0, images, count)
            for y in range(0, height, rows)
        ]

    def fill(self, out: Array, compute: Callable[[Section], Array]) -> Array:
        """Set every section of `out` to ``compute(section)``, and return it."""

        def work(section: Section) -> None:
            out[section] = compute(section)

        list(self.each(work, self.sections(out.shape)))
        return out

    def build(self, shape: tuple[int, ...], compute: Callable[[Section], Array]) -> Array:
        """Make float32 images from ``compute(section)``."""
        return self.fill(self.xp.empty(shape, np.float32), compute)

    def active(self) -> AbstractContextManager[object]:
        """Return the context in which this device's arrays are made and used."""
        return nullcontext()

    def submit(self, work: Callable[..., None], sources: Sequence[Array], target: Array) -> None:
        """Have ``work(*sources, target)`` run on this device's arrays, by the time `finish` returns."""
        work(*sources, target)

    def compute(self, work: Callable[..., None], source: Array, result: np.ndarray) -> np.ndarray:
        """Run ``work(source, result)`` now, and return the result on the host."""
        with self.active():
            if isinstance(source, np.ndarray):
                self.submit(work, [source], result)
                self.finish()
                return result
            work(source, on_device := self.xp.empty(result.shape, result.dtype))
            return self.to_host(on_device)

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
