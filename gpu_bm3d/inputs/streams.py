"""Denoise a stream of arrays of mixed sizes, by gathering those of one shape into batches."""

from collections import defaultdict
from collections.abc import Hashable, Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np

from ..common.arrays import Array, beside, device_of, namespace
from ..common.layout import Layout
from ..common.settings import Settings
from ..noise.given import NoisePerImage
from ..noise.models import Noise
from ..noise.sigma_maps import SigmaMap
from .backend_choice import open_backends
from .in_memory import denoise_array

MOST_AHEAD = 256  # items that are read before their results are asked for, however small they are


class StreamItem(NamedTuple):
    """One array of a stream."""

    array: Array
    layout: Layout
    noise: NoisePerImage
    source: Any  # whatever the caller wants back with the result
    found: list[Noise | None] | None = None  # if it is a list, it is filled with the noise model of each image
    wanted: bool = True  # false for a plane of a stack that needs no result, and only serves its neighbours


def denoise_items(
    items: Iterable[StreamItem], settings: Settings, dtype: np.dtype | None = None
) -> Iterator[tuple[StreamItem, Any]]:
    """Yield each item, in order, with its result or with the error that it alone caused.

    The first item is denoised at once. After it, twice as many are read ahead each time, until they fill a batch.
    An error of the stream itself is raised once the items before it are out.
    """
    most_values = sum(backend.device.batch_values for backend in open_backends(settings))
    most_items = 1
    pending: list[StreamItem] = []
    pending_values = 0
    source = iter(items)
    while True:
        try:
            item = next(source)
        except StopIteration:
            break
        except Exception:
            yield from denoise_held_items(pending, settings, dtype)
            raise
        pending.append(item)
        pending_values += item.array.size
        if pending_values >= most_values or len(pending) >= most_items:
            yield from denoise_held_items(pending, settings, dtype)
            pending = []
            pending_values = 0
            most_items = min(2 * most_items, MOST_AHEAD)
    yield from denoise_held_items(pending, settings, dtype)


def denoise_held_items(
    items: list[StreamItem], settings: Settings, dtype: np.dtype | None
) -> Iterator[tuple[StreamItem, Any]]:
    """Yield each of some items that are all in memory, in order, with its result or with its own error."""
    batches = defaultdict(list)
    for i, item in enumerate(items):
        batches[_batch_key(item, i)].append(i)
    results: dict[int, Any] = {}
    for indices in batches.values():
        alike = [items[i] for i in indices]
        results.update(zip(indices, _results_or_errors(alike, settings, dtype), strict=True))
    for i, item in enumerate(items):
        yield item, results.pop(i)


def _batch_key(item: StreamItem, index: int) -> Hashable:
    """Return a key that is equal for items which can be joined into one batch."""
    if item.layout.kind or isinstance(item.noise, SigmaMap):
        return index
    has_sigmas = isinstance(item.noise, np.ndarray)  # and not models
    return item.layout, item.array.dtype, has_sigmas, device_of(item.array)


def _results_or_errors(items: list[StreamItem], settings: Settings, dtype: np.dtype | None) -> list[Any]:
    if len(items) > 1:
        try:
            return _denoise_as_batch(items, settings, dtype)
        except Exception:
            pass  # one by one, they show which is at fault
    results = []
    for item in items:
        try:
            results.append(denoise_array(item.array, item.layout, item.noise, settings, dtype=dtype, found=item.found))
        except Exception as error:
            results.append(error)
    return results


def _denoise_as_batch(items: list[StreamItem], settings: Settings, dtype: np.dtype | None) -> list[Array]:
    first = items[0]
    with beside(first.array):
        batch = namespace(first.array).concatenate([first.layout.as_batch(item.array) for item in items])
        models: list[Noise | None] = []
        denoised = denoise_array(
            batch,
            Layout(shape=batch.shape, channel_axis=1),
            _joined_noise([item.noise for item in items]),
            settings,
            dtype=dtype or first.array.dtype,  # joining may have changed the byte order
            found=models,
        )
        count = len(batch) // len(items)  # of images in each item
        results = []
        for i, item in enumerate(items):
            own = slice(i * count, (i + 1) * count)
            results.append(first.layout.from_batch(denoised[own]).copy())
            if item.found is not None:
                item.found[:] = models[own]
        return results


def _joined_noise(noises: list[Any]) -> NoisePerImage:
    """Join the noise of several items: either all arrays of sigmas, or all lists of models and names."""
    if isinstance(noises[0], np.ndarray):
        return np.concatenate(noises)
    return [model for noise in noises for model in noise]
