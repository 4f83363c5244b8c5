"""An endless stream of planes, denoised a slab at a time as an array of them would be."""

from collections.abc import Iterable, Iterator
from itertools import groupby
from typing import Any

import numpy as np

from ..backends.missing_values import check_finite
from ..common.arrays import Array, beside, device_of, namespace
from ..common.layout import Layout
from ..common.settings import Settings
from ..noise.models import Noise
from ..noise.sigma_maps import SigmaMap
from ..running.slabs import OVERLAP, SLAB, STRIDE, fade
from .in_memory import denoise_array
from .streams import StreamItem


class _Clip:
    """Planes of one size and type, of which one slab is held."""

    def __init__(self, settings: Settings, dtype: np.dtype | None, kind: str) -> None:
        self.settings = settings
        self.dtype = dtype
        self.kind = kind
        self.items: list[StreamItem] = []
        self.shared = 0  # how many of the first of those the slab before had too
        self.earlier: Array = None  # its results for them, unless it was not wanted

    def _denoise(self) -> Array:
        """Return the slab's results, faded in from the last one's."""
        first = self.items[0]
        noise = first.noise
        if isinstance(noise, SigmaMap):
            noise = SigmaMap(values=noise.values, images=len(self.items), channels=noise.channels)
        found: list[Noise | None] = []
        with beside(first.array):
            planes = namespace(first.array).concatenate([item.layout.as_batch(item.array) for item in self.items])
            layout = Layout(planes.shape, channel_axis=1, plane_axis=0, kind=self.kind)
            results = denoise_array(planes, layout, noise, self.settings, dtype=self.dtype, found=found)
            if self.earlier is not None:
                fade(self.earlier, results[:OVERLAP])
        for item, model in list(zip(self.items, found, strict=False))[self.shared :]:
            if item.found is not None:
                item.found[:] = [model]
        return results

    def _give(self, results: Array, count: int) -> Iterator[tuple[StreamItem, Any]]:
        for i, item in enumerate(self.items[:count]):
            with beside(item.array):
                result = item.layout.from_batch(results[i : i + 1]).copy() if item.wanted else None
            yield item, result

    def add(self, item: StreamItem) -> Iterator[tuple[StreamItem, Any]]:
        """Take one more plane, and yield any that are done."""
        self.items.append(item)
        if len(self.items) < SLAB:
            return
        results = self._denoise() if any(each.wanted for each in self.items) else None
        yield from self._give(results, STRIDE)
        with beside(item.array):
            self.earlier = None if results is None else results[STRIDE:].copy()
        self.items, self.shared = self.items[STRIDE:], OVERLAP

    def finish(self) -> Iterator[tuple[StreamItem, Any]]:
        """Yield the rest."""
        has_new = len(self.items) > self.shared and any(item.wanted for item in self.items)
        yield from self._give(self._denoise() if has_new else self.earlier, len(self.items))


def _checked(items: Iterable[StreamItem], settings: Settings, errors: list[Exception]) -> Iterator[StreamItem]:
    """Yield the items up to the first that is bad or cannot be had. That one's error is put in `errors`."""
    try:
        for i, item in enumerate(items):
            if item.layout.batch:
                raise ValueError(
                    f"a frame has shape {item.array.shape}; give one image at a time, and any channel_axis"
                )
            if settings.nan_policy == "raise":
                with beside(item.array):
                    check_finite(item.array, f"frame {i}")
            yield item
    except Exception as error:
        errors.append(error)


def _likeness(item: StreamItem) -> tuple[object, ...]:
    return item.layout, item.array.dtype, device_of(item.array)


def denoise_planes(
    items: Iterable[StreamItem], settings: Settings, dtype: np.dtype | None, kind: str = "video"
) -> Iterator[tuple[StreamItem, Any]]:
    """Yield each plane with its result, or with None if it is not wanted. A change of size or type starts a new clip.

    An error in the stream is raised once the planes before it are out.
    """
    errors: list[Exception] = []
    for _, alike in groupby(_checked(items, settings, errors), _likeness):
        clip = _Clip(settings, dtype, kind)
        for item in alike:
            yield from clip.add(item)
        yield from clip.finish()
    if errors:
        raise errors[0]
