"""A Dask array. Each chunk is a tile, which follows the plan for its whole image."""

from itertools import accumulate
from typing import Any

import dask.array as da
import numpy as np

from ..arrays import beside, count_missing, device_of, is_lazy, namespace, on_device
from ..layout import Layout
from ..planning.choice_of_steps import Situation, list_steps
from ..planning.planner import make_plans
from ..planning.samples import Samples
from ..running.scheduler import run_plans
from ..running.submission import Buffers
from ..running.tiles import halo
from ..settings import NoisePerImage, Settings
from .backend_choice import open_backends
from .in_memory import check_room_for_nan


def _widest_halo(settings: Settings, pixels: int, noise: NoisePerImage) -> int:
    """Return a halo that suits any noise level, since that is not known until the graph runs."""
    cameras = (False,) if isinstance(noise, np.ndarray) else (False, True)
    situations = (Situation(level, level, pixels, camera=camera) for level in range(1, 256) for camera in cameras)
    return max(sum(halo(list_steps(settings, each), settings.nan_policy == "omit")) for each in situations)


def _at_least(chunks: tuple[int, ...], least: int) -> tuple[int, ...]:
    """Merge chunks until each can lend a whole halo to its neighbours."""
    merged = [0]
    for chunk in chunks:
        merged[-1:] = [merged[-1] + chunk] if merged[-1] < least else [merged[-1], chunk]
    if len(merged) > 1 and merged[-1] < least:
        merged[-2:] = [sum(merged[-2:])]
    return tuple(merged)


def _plan_block(noise: Any, *arrays: Any, names: list[str], size: tuple[int, int], settings: Settings) -> np.ndarray:
    noise = noise[:, :, 0, 0] if noise.dtype.kind == "f" else list(noise.ravel())
    plans = np.empty((1, 1, 1, 1), object)
    with beside(arrays[0]):
        backend = open_backends(settings, device_of(arrays[0]))[0]
        plans[0, 0, 0, 0] = make_plans(backend, Samples(size, **dict(zip(names, arrays, strict=True))), noise, settings)
    return plans


def _denoise_block(
    block: Any,
    plans: np.ndarray,
    starts: list[list[int]],
    depth: int,
    settings: Settings,
    result: np.dtype,
    block_id: Any,
) -> Any:
    rows, columns = (range(*starts[axis][block_id[axis] : block_id[axis] + 2]) for axis in (2, 3))
    origin = max(0, rows.start - depth), max(0, columns.start - depth)
    count, first = count_missing(block) if settings.nan_policy == "raise" else (0, ())
    if count:
        raise ValueError(
            f"a chunk has {count} NaN or infinite values, the first in image {starts[0][block_id[0]] + first[0]} at "
            f"{(origin[0] + first[2], origin[1] + first[3])}; replace them, or pass nan_policy='omit'"
        )
    xp, size = namespace(block), (starts[2][-1], starts[3][-1])
    backends = open_backends(settings, device_of(block))
    if on_device(block) and backends[0].xp is np:
        block = block.get()
    out = namespace(block).empty((*block.shape[:2], len(rows), len(columns)), result)
    run_plans(backends, plans.item(), Buffers(block, None, out, size, origin, (rows.start, columns.start)))
    return xp.asarray(out)


def denoise_lazily(image: Any, layout: Layout, noise: NoisePerImage, settings: Settings, dtype: np.dtype | None) -> Any:
    """Return a Dask array that computes nothing until it is asked to."""
    dtype = image.dtype if dtype is None else dtype
    check_room_for_nan(image.dtype, dtype, settings)
    if not image.size:
        return image.astype(dtype)
    stack = layout.stack(image)
    size = stack.shape[2:]
    depth = _widest_halo(settings, size[0] * size[1], noise)
    stack = stack.rechunk((_at_least(stack.chunks[0], 1), -1, *(_at_least(side, depth) for side in stack.chunks[2:])))

    def per_batch(array: Any) -> Any:
        return array.rechunk((stack.chunks[0], -1, -1, -1))

    sampled = Samples.of(stack, noise, bool(settings.profile.regions))._asdict()
    seen = {name: per_batch(each) for name, each in sampled.items() if is_lazy(each)}
    table = np.array(noise, None if isinstance(noise, np.ndarray) else object).reshape(len(stack), -1, 1, 1)
    plans = da.map_blocks(
        _plan_block, per_batch(da.from_array(table, chunks=-1)), *seen.values(),
        names=list(seen), size=size, settings=settings, chunks=(1, 1, 1, 1), meta=np.empty((0,) * 4, object),
    )  # fmt: skip

    depths = {axis: depth if axis > 1 and stack.numblocks[axis] > 1 else 0 for axis in range(4)}
    result = da.map_blocks(
        _denoise_block, da.overlap.overlap(stack, depths, "none", allow_rechunk=False), plans,
        starts=[[0, *accumulate(side)] for side in stack.chunks], depth=depth, settings=settings, result=dtype,
        chunks=stack.chunks, meta=stack._meta.astype(dtype),
    )  # fmt: skip
    return layout.unstack(result).rechunk(image.chunks)
