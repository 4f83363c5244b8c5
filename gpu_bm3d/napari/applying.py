"""Denoise a whole layer, in pieces between which the work reports progress and can stop."""

import math
from collections.abc import Callable
from typing import Any

import dask.array as da
import numpy as np
import psutil

from .options import Options, denoise_ordered
from .sources import MOST_HELD, Source, as_dask
from .tasks import Task

FEW = 16  # images or stacks. For thousands of stacks, `denoise` takes a minute to build a graph, and cannot be stopped


def denoise_source(source: Source, options: Options, task: Task) -> list[Any]:
    """Return the denoised levels, in the layer's order of axes. They are Dask arrays if the source is lazy."""
    options.axes.check(source.shape)
    total = sum(math.prod(level.shape) for level in source.levels)
    if not source.is_lazy:
        _check_memory(total * options.result_dtype(source.dtype).itemsize)

    def advance(values: int) -> None:
        task.progress += values / total

    results = []
    for level in range(len(source.levels)):
        task.check()
        array = source.open(level, options.chunks())
        if source.is_lazy:
            results.append(_denoise_lazily(array, options.at_level(level)))
        else:
            results.append(_denoise_in_memory(array, options.at_level(level), task, advance))
    return results


def _check_memory(needed: int) -> None:
    available = psutil.virtual_memory().available
    if needed > available:
        raise MemoryError(
            f"The result needs {needed / 1e9:.1f} GB, and {available / 1e9:.1f} GB is free. "
            "Open the data as a Dask or Zarr array, whose result is lazy."
        )


def _denoise_lazily(array: da.Array, options: Options) -> da.Array:
    """Return a Dask array whose chunks are tiles, or for a long batch, its whole images or stacks."""
    axes = options.axes
    count = math.prod(array.shape[axis] for axis in axes.batch)
    if count <= FEW or array.nbytes / count > MOST_HELD:
        return denoise_ordered(array.transpose(axes.order), options).transpose(axes.inverse_order)

    def denoise_chunk(chunk: np.ndarray) -> np.ndarray:
        return _denoise_in_memory(chunk, options, Task(), advance=lambda values: None)

    whole = array.rechunk(tuple(1 if axis in axes.batch else -1 for axis in range(axes.ndim)))
    dtype = options.result_dtype(array.dtype)
    return whole.map_blocks(denoise_chunk, dtype=dtype, meta=np.empty((0,) * axes.ndim, dtype))


def _denoise_in_memory(array: np.ndarray, options: Options, task: Task, advance: Callable[[int], None]) -> np.ndarray:
    """Denoise each image or stack of the batch in turn."""
    axes = options.axes
    result = np.empty(array.shape, options.result_dtype(array.dtype))
    ordered = array.transpose(axes.order)
    ordered_result = result.transpose(axes.order)
    chunks = tuple(options.chunks()[axis] for axis in axes.order if axis not in axes.batch)
    is_one_piece = axes.stack is None and not options.is_tiled(array.shape)

    for index in np.ndindex(ordered.shape[: len(axes.batch)]):
        task.check()
        target = _Target(ordered_result[index], advance)
        if is_one_piece:
            target[...] = denoise_ordered(ordered[index], options)
        else:
            lazy = denoise_ordered(as_dask(ordered[index], chunks), options)
            task.compute(da.store(lazy, target, lock=False, compute=False))
    return result


class _Target:
    """An array that reports how many values are written to it."""

    def __init__(self, array: np.ndarray, advance: Callable[[int], None]) -> None:
        self._array = array
        self._advance = advance

    def __setitem__(self, key: Any, values: np.ndarray) -> None:
        self._array[key] = values
        self._advance(values.size)

    def __dask_tokenize__(self) -> int:
        return id(self)  # or Dask would pickle the array to name it
