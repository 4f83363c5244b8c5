"""A stream of images of mixed sizes, gathered into batches of one shape."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from itertools import chain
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

MOST_AHEAD = 256  # images


class StreamItem(NamedTuple):
    """One array of the stream."""

    array: Array
    layout: Layout
    noise: NoisePerImage
    source: Any  # whatever the caller wants back with the result
    found: list[Noise | None] | None = None  # is given each image's noise model
    wanted: bool = True  # a plane of a stack that is not may still serve its neighbours


def denoise_items(
    items: Iterable[StreamItem], settings: Settings, dtype: np.dtype | None = None
) -> Iterator[tuple[StreamItem, Any]]:
    """Yield each item with its result, or with the error that it alone caused."""
    backends = open_backends(settings)
    most_values = sum(backend.device.batch_values for backend in backends)
    window: list[StreamItem] = []
    values, most = 0, 1  # the first result comes at once; the window then doubles
    source = iter(items)
    while True:
        try:
            window.append(next(source))
        except StopIteration:
            break
        except Exception:
            yield from denoise_window(window, settings, dtype)
            raise
        values += window[-1].array.size
        if values >= most_values or len(window) >= most:
            yield from denoise_window(window, settings, dtype)
            window, values, most = [], 0, min(2 * most, MOST_AHEAD)
    yield from denoise_window(window, settings, dtype)


def denoise_window(
    window: list[StreamItem], settings: Settings, dtype: np.dtype | None
) -> Iterator[tuple[StreamItem, Any]]:
    """Do as `denoise_items`, for items that are all at hand."""
    alike = defaultdict(list)
    for i, (array, layout, noise, *_) in enumerate(window):
        alone = layout.kind or isinstance(noise, SigmaMap)
        alike[layout, i if alone else None, array.dtype, type(noise), device_of(array)].append(i)
    results: dict[int, Any] = {}
    for members in alike.values():
        results.update(zip(members, _denoise_alike([window[i] for i in members], settings, dtype), strict=True))
    for i, item in enumerate(window):
        yield item, results.pop(i)


def _denoise_alike(items: list[StreamItem], settings: Settings, dtype: np.dtype | None) -> list[Any]:
    first, layout = items[0].array, items[0].layout
    try:
        if len(items) == 1:
            return [denoise_array(first, layout, items[0].noise, settings, dtype=dtype, found=items[0].found)]
        with beside(first):
            stack = namespace(first).concatenate([layout.as_batch(item.array) for item in items])
            lists: Any = [item.noise for item in items]
            noise = np.concatenate(lists) if isinstance(lists[0], np.ndarray) else list(chain(*lists))
            count = len(stack) // len(items)
            found: list[Noise | None] = []
            result = denoise_array(
                stack, Layout(stack.shape, 1), noise, settings, dtype=dtype or first.dtype, found=found
            )
            for i, item in enumerate(items):
                if item.found is not None:
                    item.found[:] = found[i * count : (i + 1) * count]
            return [layout.from_batch(result[i * count : (i + 1) * count]).copy() for i in range(len(items))]
    except Exception as error:
        if len(items) == 1:
            return [error]
    return [_denoise_alike([item], settings, dtype)[0] for item in items]  # to find the one at fault
