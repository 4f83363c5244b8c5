"""Build the graph that denoises a Dask array. Each chunk is a tile, and follows the plan for its whole image."""

from collections.abc import Callable
from functools import partial
from itertools import accumulate, pairwise
from typing import Any, TypeAlias

import dask.array as da
import numpy as np

from ..common.arrays import is_lazy
from ..common.layout import Layout, Stack
from ..common.settings import Settings
from ..noise.bands import MAX_SEPARATE_CHANNELS
from ..noise.given import NoisePerImage, noise_of_slab
from ..noise.sampling.samples import Samples
from ..noise.sigma_maps import SigmaMap
from ..planning.choice_of_steps import Situation, list_steps
from ..running.slabs import OVERLAP, SLAB, STRIDE, slabs
from ..running.tiles import halo
from .companions import check_room_for_nan
from .dask_tasks import Chunking, ChunkPlanner, denoise_chunk, faded, wrap, wrap_sampled_map

Lazy: TypeAlias = Any  # a Dask array
HEAVINESSES = (*range(1, 64), 255)  # from 63 up, no profile's steps change


def denoise_lazily(
    image: Lazy, layout: Layout, noise: NoisePerImage, settings: Settings, dtype: np.dtype | None
) -> Lazy:
    """Return the result as a Dask array with the image's chunks. Nothing is computed yet."""
    dtype = image.dtype if dtype is None else dtype
    check_room_for_nan(image.dtype, dtype, settings)
    if not image.size:
        return image.astype(dtype)
    images = layout.as_batch(image)
    if layout.stack:
        result = _denoise_stacks(images, layout.stack, noise, settings, dtype)
    else:
        result = _denoise(images, noise, settings, dtype)
    return layout.from_batch(result).rechunk(image.chunks)


def _denoise_stacks(planes: Lazy, stack: Stack, noise: NoisePerImage, settings: Settings, dtype: np.dtype) -> Lazy:
    """Denoise the `planes` of some stacks that lie one after another, a slab at a time."""
    pieces = []
    for number, start in enumerate(range(0, len(planes), stack.length)):
        results = []
        for slab in slabs(stack.length):
            slab_planes = planes[start + slab.start : start + slab.stop]
            slab_noise = noise_of_slab(noise, number, slab, stack.length)
            results.append(_denoise(slab_planes, slab_noise, settings, dtype, stack.kind, first=start + slab.start))
        pieces += _cross_faded(results)
    return da.concatenate(pieces)


def _cross_faded(results: list[Lazy]) -> list[Lazy]:
    """Return consecutive pieces of one stack's result, given the results for its overlapping slabs."""
    pieces = [results[0][:OVERLAP]]
    for earlier, later in pairwise(results):
        pieces.append(earlier[OVERLAP:STRIDE])
        pieces.append(da.map_blocks(faded, earlier[STRIDE:], later[:OVERLAP], meta=later._meta))
    pieces.append(results[-1][OVERLAP:])
    return pieces


def _denoise(
    images: Lazy, noise: NoisePerImage, settings: Settings, dtype: np.dtype, kind: str | None = None, first: int = 0
) -> Lazy:
    """Denoise a batch, or one slab of a stack of some `kind`. Messages count the images from `first`."""
    halo_pixels = _widest_halo(settings, images.shape, noise, kind)
    images = _rechunked(images, halo_pixels, is_slab=kind is not None)
    depths = {axis: halo_pixels if images.numblocks[axis] > 1 else 0 for axis in (2, 3)}

    def with_halos(array: Lazy) -> Lazy:
        return da.overlap.overlap(array, depths, boundary="none", allow_rechunk=False)

    sigma_map = with_halos(_lazy_map(noise.values, images)) if isinstance(noise, SigmaMap) else None
    image_chunks, _, row_chunks, column_chunks = images.chunks
    chunking = Chunking(
        image_edges=list(accumulate(image_chunks, initial=first)),
        row_edges=list(accumulate(row_chunks, initial=0)),
        column_edges=list(accumulate(column_chunks, initial=0)),
        halo=halo_pixels,
    )
    return da.map_blocks(
        denoise_chunk,
        with_halos(images),
        _lazy_plans(images, noise, settings, kind),
        sigma_map,
        chunking=chunking,
        settings=settings,
        result_dtype=dtype,
        chunks=images.chunks,
        meta=images._meta.astype(dtype),
    )


def _widest_halo(settings: Settings, shape: tuple[int, ...], noise: NoisePerImage, kind: str | None) -> int:
    """Return a halo, in pixels, that is wide enough for any plan. The plans are not known until the graph runs."""
    _, channels, height, width = shape
    has_model = not isinstance(noise, np.ndarray | SigmaMap)
    if isinstance(noise, SigmaMap):
        levels = "given"
    elif has_model:
        levels = "fitted"
    else:
        levels = None
    stacks: list[Stack | None] = [None]  # a stack's planes may turn out to be denoised one by one
    if kind:
        stacks.append(Stack(kind=kind, length=SLAB))

    widest = 0
    for stack in stacks:
        for heaviness in HEAVINESSES:
            situation = Situation(
                heaviness=heaviness,
                coarse_heaviness=heaviness,
                pixels=height * width,
                blotchy=has_model,  # which takes the most scales
                levels=levels,
                stack=stack,
                has_mask=has_model,
                components=1 if channels > MAX_SEPARATE_CHANNELS else 0,
            )
            needed = halo(list_steps(settings, situation), settings.nan_policy == "omit")
            widest = max(widest, needed.pixels + needed.grid)
    return widest


def _rechunked(images: Lazy, halo_pixels: int, is_slab: bool) -> Lazy:
    """Merge chunks until each has all the channels, all of a slab's planes, and a whole halo to lend."""
    count, channels, _, _ = images.shape
    image_chunks, _, row_chunks, column_chunks = images.chunks
    return images.rechunk(
        (
            _merged(image_chunks, least=count if is_slab else 1),
            (channels,),
            _merged(row_chunks, least=halo_pixels),
            _merged(column_chunks, least=halo_pixels),
        )
    )


def _merged(chunks: tuple[int, ...], least: int) -> tuple[int, ...]:
    """Merge neighbouring chunks along one axis until each is at least so long, or there is only one."""
    merged = [0]
    for chunk in chunks:
        if merged[-1] < least:
            merged[-1] += chunk
        else:
            merged.append(chunk)
    if len(merged) > 1 and merged[-1] < least:
        remainder = merged.pop()
        merged[-1] += remainder
    return tuple(merged)


def _lazy_plans(images: Lazy, noise: NoisePerImage, settings: Settings, kind: str | None) -> Lazy:
    """Return a Dask array that holds one list of plans for each chunk along the images' first axis.

    It is one layer of the graph, since a layer for each chunk would take minutes to build for a long batch.
    """
    has_regions = bool(settings.profile.regions)
    samples = Samples.of_slab(images, noise) if kind else Samples.of(images, noise, has_regions)
    arrays = {field: value for field, value in samples._asdict().items() if is_lazy(value)}
    blanks: dict[str, Any] = dict.fromkeys(arrays)
    planner = ChunkPlanner(
        blank_samples=samples._replace(**blanks),
        fields=list(arrays),
        settings=settings,
        kind=kind,
    )
    image_chunks = images.chunks[0]
    by_chunk = [array.rechunk({0: image_chunks}) for array in arrays.values()]
    return _for_each_chunk_of_images(planner.plan, _lazy_noise(noise, image_chunks), *by_chunk)


def _lazy_noise(noise: NoisePerImage, image_chunks: tuple[int, ...]) -> Lazy:
    """Return a Dask array that holds the noise of each chunk of images. Of a map, it holds only a sample."""
    if isinstance(noise, SigmaMap):
        sample = da.asarray(noise.sampled().values)
        sample = da.broadcast_to(sample, (sum(image_chunks), *sample.shape[1:])).rechunk({0: image_chunks})
        return _for_each_chunk_of_images(partial(wrap_sampled_map, channels=noise.channels), sample)
    # A slab is one chunk, with the noise of one image, which the slice leaves whole.
    parts = [wrap(noise[start:stop]) for start, stop in pairwise(accumulate(image_chunks, initial=0))]
    return da.from_array(np.concatenate(parts), chunks=1, name=False)


def _for_each_chunk_of_images(task: Callable, *arrays: Lazy) -> Lazy:
    """Call a task for each chunk along the arrays' first axis, with all of their other axes. It must use `wrap`."""
    arrays_and_axes = []
    for number, array in enumerate(arrays):
        own_axes = [f"{number}.{axis}" for axis in range(1, array.ndim)]  # as the result lacks them, Dask joins them
        arrays_and_axes += [array, ("images", *own_axes)]
    return da.blockwise(
        task,
        ("images", "channels", "rows", "columns"),
        *arrays_and_axes,
        new_axes={"channels": 1, "rows": 1, "columns": 1},
        adjust_chunks={"images": 1},
        align_arrays=False,
        concatenate=True,
        meta=np.empty((0, 0, 0, 0), object),
    )


def _lazy_map(sigmas: Any, images: Lazy) -> Lazy:
    """Broadcast a map of sigma, lazy or not, to the images' shape and chunks."""
    chunks = tuple(own if side > 1 else (1,) for side, own in zip(sigmas.shape, images.chunks, strict=True))
    return da.broadcast_to(da.asarray(sigmas).rechunk(chunks), images.shape, images.chunks)
