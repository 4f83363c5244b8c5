"""Denoise an endless stream of planes a slab at a time, with the results that an array of them would have."""

from collections.abc import Hashable, Iterable, Iterator
from dataclasses import replace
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


def denoise_planes(
    items: Iterable[StreamItem], settings: Settings, dtype: np.dtype | None, kind: str = "video"
) -> Iterator[tuple[StreamItem, Any]]:
    """Yield each plane with its result, or with None if it is not wanted.

    A change of size, dtype or device starts a new stack. An error in the stream is raised once
    the planes before it are out.
    """
    errors: list[Exception] = []
    for _, planes in groupby(_until_error(items, settings, errors), _stack_key):
        stack = _StreamedStack(settings, dtype, kind)
        for item in planes:
            yield from stack.add(item)
        yield from stack.finish()
    if errors:
        raise errors[0]


def _stack_key(item: StreamItem) -> Hashable:
    return item.layout, item.array.dtype, device_of(item.array)


def _until_error(items: Iterable[StreamItem], settings: Settings, errors: list[Exception]) -> Iterator[StreamItem]:
    """Yield the items up to the first that is bad or cannot be read, and append its error to `errors`."""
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


class _StreamedStack:
    """One stack whose planes come one by one. It holds a slab of them at most."""

    def __init__(self, settings: Settings, dtype: np.dtype | None, kind: str) -> None:
        self.settings = settings
        self.dtype = dtype
        self.kind = kind
        self.slab: list[StreamItem] = []
        self.overlap = 0  # how many of the slab's first planes the slab before had too
        self.earlier_results: Array = None  # that slab's results for them, unless none of its planes was wanted

    def add(self, item: StreamItem) -> Iterator[tuple[StreamItem, Any]]:
        """Take one more plane. If it fills the slab, yield the planes that the next slab will not share."""
        self.slab.append(item)
        if len(self.slab) < SLAB:
            return
        results = self._denoise_slab() if self._is_wanted() else None
        yield from _paired(self.slab[:STRIDE], results)
        with beside(item.array):
            self.earlier_results = None if results is None else results[STRIDE:].copy()
        self.slab = self.slab[STRIDE:]
        self.overlap = OVERLAP

    def finish(self) -> Iterator[tuple[StreamItem, Any]]:
        """Yield the planes that are left."""
        has_new_planes = len(self.slab) > self.overlap
        results = self._denoise_slab() if has_new_planes and self._is_wanted() else self.earlier_results
        yield from _paired(self.slab, results)

    def _is_wanted(self) -> bool:
        return any(item.wanted for item in self.slab)

    def _denoise_slab(self) -> Array:
        """Return the slab's results, faded in from those of the slab before."""
        first = self.slab[0]
        noise = first.noise
        if isinstance(noise, SigmaMap):  # one plane's map holds for them all
            noise = replace(noise, images=len(self.slab))
        models: list[Noise | None] = []
        with beside(first.array):
            planes = namespace(first.array).concatenate([item.layout.as_batch(item.array) for item in self.slab])
            layout = Layout(shape=planes.shape, channel_axis=1, plane_axis=0, kind=self.kind)
            dtype = self.dtype or first.array.dtype  # joining may have changed the byte order
            results = denoise_array(planes, layout, noise, self.settings, dtype=dtype, found=models)
            if self.earlier_results is not None:
                fade(self.earlier_results, results[:OVERLAP])
        # Empty planes have no models.
        for item, model in zip(self.slab[self.overlap :], models[self.overlap :], strict=False):
            if item.found is not None:
                item.found[:] = [model]
        return results


def _paired(items: list[StreamItem], results: Array) -> Iterator[tuple[StreamItem, Any]]:
    """Yield each plane with its own copy of its result, or with None if it is not wanted."""
    for i, item in enumerate(items):
        result = None
        if item.wanted:
            with beside(item.array):
                result = item.layout.from_batch(results[i : i + 1]).copy()
        yield item, result
