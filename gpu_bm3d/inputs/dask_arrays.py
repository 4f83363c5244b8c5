"""A Dask array. Each chunk is a tile, which follows the plan for its whole image."""

from itertools import accumulate, product
from typing import Any

import dask
import dask.array as da
import numpy as np

from ..arrays import beside, count_missing, device_of, namespace, on_device, to_host
from ..layout import Layout, Stack
from ..noise.given import NoisePerImage, SigmaMap, check_sigmas
from ..noise.samples import Samples
from ..planning.choice_of_steps import Situation, list_steps
from ..planning.plan import Plan
from ..planning.planner import make_plans, plan_as_one
from ..running.scheduler import run_plans
from ..running.submission import Buffers
from ..running.tiles import halo
from ..settings import Settings
from .backend_choice import open_backends
from .in_memory import check_room_for_nan, warn_of_rounding

HEAVINESSES = (*range(1, 64), 255)  # above these, no profile's steps change


def _widest_halo(settings: Settings, pixels: int, noise: NoisePerImage, stack: Stack | None) -> tuple[int, int, int]:
    """Return the images, rows and columns that suit any noise, since that is not known until the graph runs."""
    is_sigma = isinstance(noise, np.ndarray | SigmaMap)
    levels = "given" if isinstance(noise, SigmaMap) else None if is_sigma else "fitted"
    halos = []
    for heaviness, each_stack in product(HEAVINESSES, {None, stack}):
        situation = Situation(
            heaviness=heaviness,
            coarse_heaviness=heaviness,
            pixels=pixels,
            blotchy=not is_sigma,  # which takes the most scales
            levels=levels,
            stack=each_stack,
        )
        halos.append(halo(list_steps(settings, situation), settings.nan_policy == "omit"))
    side = max(each.pixels + each.grid for each in halos)
    return max(each.planes for each in halos), side, side


def _at_least(chunks: tuple[int, ...], least: int) -> tuple[int, ...]:
    """Merge chunks until each can lend a whole halo to its neighbours."""
    merged = [0]
    for chunk in chunks:
        merged[-1:] = [merged[-1] + chunk] if merged[-1] < least else [merged[-1], chunk]
    if len(merged) > 1 and merged[-1] < least:
        merged[-2:] = [sum(merged[-2:])]
    return tuple(merged)


def _plan(seen: Samples, noise: NoisePerImage, settings: Settings, stack: Stack | None) -> np.ndarray:
    plans = np.empty((1, 1, 1, 1), object)
    with beside(seen.thumbnails):
        backend = open_backends(settings, device_of(seen.thumbnails))[0]
        found = (
            [plan_as_one(backend, seen, noise, settings, stack)]
            if stack
            else make_plans(backend, seen, noise, settings)
        )
    plans[0, 0, 0, 0] = found
    return plans


def _lazy_plans(images: Any, noise: NoisePerImage, settings: Settings, stack: Stack | None) -> Any:
    """Return a list of plans for each chunk of a batch, or one for a whole stack."""
    if stack:
        parts = [(Samples.of_stack(images, noise), noise[:1])]
    else:
        seen, edges = Samples.of(images, noise, bool(settings.profile.regions)), [0, *accumulate(images.chunks[0])]
        parts = [(seen.lazy_part(part), noise[part]) for part in map(slice, edges, edges[1:])]
    plans = (dask.delayed(_plan)(seen, own, dask.delayed(settings, traverse=False), stack) for seen, own in parts)
    return da.concatenate([da.from_delayed(each, (1, 1, 1, 1), meta=np.empty((0,) * 4, object)) for each in plans])


def _denoise_block(
    block: Any, plans: np.ndarray, sigma_map: Any, starts: list[list[int]], depths: tuple[int, ...], stacked: bool,
    settings: Settings, result: np.dtype, block_id: Any,
) -> Any:  # fmt: skip
    images, rows, columns = cores = [range(*starts[axis][block_id[axis] : block_id[axis] + 2]) for axis in (0, 2, 3)]
    first, top, left = (max(0, core.start - depth) for core, depth in zip(cores, depths, strict=True))
    with beside(block):
        count, place = count_missing(block) if settings.nan_policy == "raise" else (0, ())
        if count:
            raise ValueError(
                f"a chunk has {count} NaN or infinite values, the first in image {first + place[0]} at "
                f"{(top + place[2], left + place[3])}; replace them, or pass nan_policy='omit'"
            )
        xp, backends = namespace(block), open_backends(settings, device_of(block))
        if on_device(block) and backends[0].xp is np:
            block = block.get()
        if sigma_map is not None:
            check_sigmas(to_host(sigma_map))
            sigma_map = namespace(block).asarray(to_host(sigma_map))
        out = namespace(block).empty((len(images), block.shape[1], len(rows), len(columns)), result)
        # A batch's plans count its images from the chunk's first, and a stack's from its own.
        origins = (first * stacked, top, left), (images.start * stacked, rows.start, columns.start)
        own: list[Plan] = plans.item()
        warn_of_rounding(own, result)
        run_plans(backends, own, Buffers(block, None, out, (starts[2][-1], starts[3][-1]), *origins, sigma_map))
        return xp.asarray(out)


def _denoise(
    images: Any, noise: NoisePerImage, sigma_map: Any, settings: Settings, dtype: np.dtype, stack: Stack | None
) -> Any:
    depths = planes, rows, columns = _widest_halo(settings, images.shape[2] * images.shape[3], noise, stack)
    least = max(1, planes), images.shape[1], rows, columns
    images = images.rechunk(tuple(map(_at_least, images.chunks, least)))
    overlaps = {axis: depth * (images.numblocks[axis] > 1) for axis, depth in enumerate((planes, 0, rows, columns))}

    def with_halos(array: Any) -> Any:
        return da.overlap.overlap(array.rechunk(images.chunks), overlaps, "none", allow_rechunk=False)

    return da.map_blocks(
        _denoise_block,
        with_halos(images),
        _lazy_plans(images, noise, settings, stack),
        None if sigma_map is None else with_halos(sigma_map),
        starts=[[0, *accumulate(side)] for side in images.chunks],
        depths=depths,
        stacked=bool(stack),
        settings=settings,
        result=dtype,
        chunks=images.chunks,
        meta=images._meta.astype(dtype),
    )


def _lazy_map(values: Any, images: Any) -> Any:
    """Return a map of sigma in the images' shape and chunks."""
    chunks = tuple(own if side > 1 else (1,) for side, own in zip(values.shape, images.chunks, strict=True))
    return da.broadcast_to(da.asarray(values).rechunk(chunks), images.shape, images.chunks)


def denoise_lazily(image: Any, layout: Layout, noise: NoisePerImage, settings: Settings, dtype: np.dtype | None) -> Any:
    """Return a Dask array that computes nothing until it is asked to."""
    dtype = image.dtype if dtype is None else dtype
    check_room_for_nan(image.dtype, dtype, settings)
    if not image.size:
        return image.astype(dtype)
    images, stack = layout.stack(image), layout.stacked
    sigma_map = _lazy_map(noise.values, images) if isinstance(noise, SigmaMap) else None
    if stack:
        results = []
        for i, start in enumerate(range(0, len(images), stack.length)):
            planes = slice(start, start + stack.length)
            own_map = None if sigma_map is None else sigma_map[planes]
            results.append(_denoise(images[planes], noise[i : i + 1], own_map, settings, dtype, stack))
        result = da.concatenate(results)
    else:
        result = _denoise(images, noise, sigma_map, settings, dtype, None)
    return layout.unstack(result).rechunk(image.chunks)
