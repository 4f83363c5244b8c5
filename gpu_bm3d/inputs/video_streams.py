"""An endless video, denoised a window of frames at a time."""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from ..arrays import beside, namespace
from ..layout import Layout, Stack
from ..noise.models import Noise
from ..planning.choice_of_steps import Situation, list_steps
from ..running.tiles import halo
from ..settings import Settings
from .in_memory import denoise_array
from .streams import Item

CORE = 48  # frames that each window yields


def _denoise(items: list[Item], noise: Any, settings: Settings, dtype: np.dtype | None) -> tuple[list[Any], Any]:
    """Return the frames' results, and the noise to use for the rest of their clip."""
    first, layout = items[0].array, items[0].layout
    found: list[Noise | None] = []
    with beside(first):
        frames = namespace(first).concatenate([layout.stack(item.array) for item in items])
        clip = Layout(frames.shape, 1, 0, "video")
        result = denoise_array(frames, clip, noise, settings, dtype=dtype or first.dtype, found=found)
        for item in items:
            if item.found is not None:
                item.found[:] = found[:1]
        return [layout.unstack(result[i : i + 1]).copy() for i in range(len(items))], found[:1] if any(found) else noise


def denoise_frames(items: Iterable[Item], settings: Settings, dtype: np.dtype | None) -> Iterator[tuple[Item, Any]]:
    """Yield each frame with its result. A change of size or type starts a new clip, with noise of its own."""
    reach = halo(
        list_steps(settings, Situation(heaviness=1, coarse_heaviness=1, pixels=0, stack=Stack("video", CORE))), False
    ).planes
    window: list[Item] = []
    done, noise = 0, None  # the frames of the window that are out already, and serve as its halo

    def flush(keep: int) -> Iterator[tuple[Item, Any]]:
        nonlocal window, done, noise
        if len(window) > done:
            results, noise = _denoise(window, window[0].noise if noise is None else noise, settings, dtype)
            yield from list(zip(window, results, strict=True))[done : len(window) - keep]
        window, done, noise = (window[-2 * keep :], keep, noise) if keep else ([], 0, None)

    source = iter(items)
    while True:
        try:
            item = next(source)
            if item.layout.batch:
                raise ValueError(
                    f"a frame has shape {item.array.shape}; give one image at a time, and any channel_axis"
                )
        except StopIteration:
            break
        except Exception:
            yield from flush(0)
            raise
        if window and (item.layout, item.array.dtype) != (window[0].layout, window[0].array.dtype):
            yield from flush(0)
        window.append(item)
        if len(window) == done + CORE + reach:
            yield from flush(reach)
    yield from flush(0)
