"""A Dask array. Each chunk is a tile, which follows the plan for its whole image."""

from itertools import accumulate, pairwise, product
from typing import Any

import dask
import dask.array as da
import numpy as np

from ..backends.missing_values import count_missing
from ..common.arrays import beside, device_of, namespace, on_device, to_host
from ..common.layout import Layout, Stack
from ..common.settings import Settings
from ..noise.bands import MAX_SEPARATE_CHANNELS
from ..noise.given import NoisePerImage, check_sigmas, noise_of_slab
from ..noise.sampling.samples import Samples
from ..noise.sigma_maps import SigmaMap
from ..planning.choice_of_steps import Situation, list_steps
from ..planning.plan import Plan
from ..planning.planner import make_plans
from ..planning.stack_planner import plan_slab
from ..running.scheduler import run_plans
from ..running.slabs import OVERLAP, SLAB, STRIDE, fade, slabs
from ..running.submission import Buffers
from ..running.tiles import halo
from .backend_choice import open_backends
from .companions import check_room_for_nan, warn_of_rounding

HEAVINESSES = (*range(1, 64), 255)  # above these, no profile's steps change


def _widest_halo(settings: Settings, shape: tuple[int, ...], noise: NoisePerImage, kind: str | None) -> int:
    """Return the pixels that suit any noise, since that is not known until the graph runs.

    Nor is it known whether a stack's planes will be denoised together or one by one.
    """
    channels, pixels = shape[1], shape[2] * shape[3]
    is_sigma = isinstance(noise, np.ndarray | SigmaMap)
    levels = "given" if isinstance(noise, SigmaMap) else None if is_sigma else "fitted"
    halos = []
    for heaviness, stack in product(HEAVINESSES, {None, Stack(kind, SLAB) if kind else None}):
        situation = Situation(
            heaviness=heaviness,
            coarse_heaviness=heaviness,
            pixels=pixels,
            blotchy=not is_sigma,  # which takes the most scales
            levels=levels,
            stack=stack,
            has_mask=not is_sigma,
            components=int(channels > MAX_SEPARATE_CHANNELS),
        )
        halos.append(halo(list_steps(settings, situation), settings.nan_policy == "omit"))
    return max(each.pixels + each.grid for each in halos)


def _at_least(chunks: tuple[int, ...], least: int) -> tuple[int, ...]:
    """Merge chunks until each can lend a whole halo to its neighbours."""
    merged = [0]
    for chunk in chunks:
        merged[-1:] = [merged[-1] + chunk] if merged[-1] < least else [merged[-1], chunk]
    if len(merged) > 1 and merged[-1] < least:
        merged[-2:] = [sum(merged[-2:])]
    return tuple(merged)


def _plan(seen: Samples, noise: NoisePerImage, settings: Settings, kind: str | None) -> np.ndarray:
    plans = np.empty((1, 1, 1, 1), object)
    with beside(seen.thumbnails):
        backend = open_backends(settings, device_of(seen.thumbnails))[0]
        if kind:
            plans[0, 0, 0, 0] = plan_slab(backend, seen, noise, settings, kind)
        else:
            plans[0, 0, 0, 0] = make_plans(backend, seen, noise, settings)
    return plans


def _lazy_plans(images: Any, noise: NoisePerImage, settings: Settings, kind: str | None) -> Any:
    """Return a list of plans for each chunk of a batch, or one for a slab of a stack of some `kind`."""
    if isinstance(noise, SigmaMap):
        noise = noise.sampled()
    if kind:
        parts = [(Samples.of_slab(images, noise), noise)]
    else:
        seen, edges = Samples.of(images, noise, bool(settings.profile.regions)), [0, *accumulate(images.chunks[0])]
        parts = [(seen.part(part), noise[part]) for part in map(slice, edges, edges[1:])]
    plans = (dask.delayed(_plan)(seen, own, dask.delayed(settings, traverse=False), kind) for seen, own in parts)
    return da.concatenate([da.from_delayed(each, (1, 1, 1, 1), meta=np.empty((0,) * 4, object)) for each in plans])


def _denoise_block(
    block: Any,
    plans: np.ndarray,
    sigma_map: Any,
    starts: list[list[int]],
    depth: int,
    settings: Settings,
    result: np.dtype,
    block_id: Any,
) -> Any:
    images, rows, columns = (range(*starts[axis][block_id[axis] : block_id[axis] + 2]) for axis in (0, 2, 3))
    first, top, left = images.start, max(0, rows.start - depth), max(0, columns.start - depth)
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
        own: list[Plan] = plans.item()
        warn_of_rounding(own, result)
        buffers = Buffers(
            images=block,
            pilot=None,
            out=out,
            size=(starts[2][-1], starts[3][-1]),
            images_origin=(top, left),
            out_origin=(rows.start, columns.start),
            sigma_map=sigma_map,
        )
        run_plans(backends, own, buffers)
        return xp.asarray(out)


def _denoise(
    images: Any, noise: NoisePerImage, settings: Settings, dtype: np.dtype, kind: str | None = None, first: int = 0
) -> Any:
    """Denoise a batch, or one slab of a stack of some `kind`. Messages count the images from `first`."""
    depth = _widest_halo(settings, images.shape, noise, kind)
    least = len(images) if kind else 1, images.shape[1], depth, depth
    images = images.rechunk(tuple(map(_at_least, images.chunks, least)))
    overlaps = {axis: depth if axis >= 2 and images.numblocks[axis] > 1 else 0 for axis in range(4)}
    starts = [[0, *accumulate(side)] for side in images.chunks]
    starts[0] = [first + start for start in starts[0]]

    def with_halos(array: Any) -> Any:
        return da.overlap.overlap(array, overlaps, "none", allow_rechunk=False)

    return da.map_blocks(
        _denoise_block,
        with_halos(images),
        _lazy_plans(images, noise, settings, kind),
        with_halos(_lazy_map(noise.values, images)) if isinstance(noise, SigmaMap) else None,
        starts=starts,
        depth=depth,
        settings=settings,
        result=dtype,
        chunks=images.chunks,
        meta=images._meta.astype(dtype),
    )


def _lazy_map(values: Any, images: Any) -> Any:
    """Return a map of sigma in the images' shape and chunks."""
    chunks = tuple(own if side > 1 else (1,) for side, own in zip(values.shape, images.chunks, strict=True))
    return da.broadcast_to(da.asarray(values).rechunk(chunks), images.shape, images.chunks)


def _fade(earlier: Any, later: Any) -> Any:
    with beside(later):
        fade(earlier, mixed := later.copy())
        return mixed


def _joined(results: list[Any]) -> list[Any]:
    """Return the pieces of a stack, given the results for its slabs."""
    pieces = [results[0][:OVERLAP]]
    for earlier, later in pairwise(results):
        pieces.append(earlier[OVERLAP:STRIDE])
        pieces.append(da.map_blocks(_fade, earlier[STRIDE:], later[:OVERLAP], meta=later._meta))
    return [*pieces, results[-1][OVERLAP:]]


def denoise_lazily(image: Any, layout: Layout, noise: NoisePerImage, settings: Settings, dtype: np.dtype | None) -> Any:
    """Return a Dask array that computes nothing until it is asked to."""
    dtype = image.dtype if dtype is None else dtype
    check_room_for_nan(image.dtype, dtype, settings)
    if not image.size:
        return image.astype(dtype)
    images, stack = layout.as_batch(image), layout.stack
    if not stack:
        return layout.from_batch(_denoise(images, noise, settings, dtype)).rechunk(image.chunks)
    pieces = []
    for entry, start in enumerate(range(0, len(images), stack.length)):
        results = []
        for planes in slabs(stack.length):
            first, own_noise = start + planes.start, noise_of_slab(noise, entry, planes, stack.length)
            results.append(_denoise(images[first : start + planes.stop], own_noise, settings, dtype, stack.kind, first))
        pieces += _joined(results)
    return layout.from_batch(da.concatenate(pieces)).rechunk(image.chunks)
