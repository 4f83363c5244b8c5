"""The buffers through which an array reaches the GPU, or comes back."""

import os
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import cupy
import cupyx
import numpy as np

from ...common.arrays import Array

BYTES_PER_THREAD = 4 << 20  # of a copy on the host. One core alone copies more slowly than the bus does
MAX_COPY_THREADS = min(4, (os.cpu_count() or 1) // 2)  # two threads of one core copy no faster than one
MAX_ITEMSIZE = 8  # a GPU has no long double


def _copy_on_host(target: np.ndarray, values: np.ndarray) -> None:
    """Do ``target[...] = values``, in several threads if the arrays are large."""
    threads = min(target.nbytes // BYTES_PER_THREAD, MAX_COPY_THREADS)
    if threads < 2:
        target[...] = values
        return
    long_axes = [axis for axis, side in enumerate(target.shape) if side >= threads]
    axis = long_axes[0] if long_axes else 0
    targets = np.array_split(target, threads, axis)
    parts = np.array_split(values, threads, axis)
    with ThreadPoolExecutor(threads, "gpu-bm3d-copy") as pool:
        list(pool.map(np.copyto, targets, parts))  # the list raises any thread's error


class Staging:
    """A buffer on the GPU for arrays of the shape and dtype of `like`, and if `pinned`, another on the host.

    Both have the array's own order in memory: transposing channels is slow on the host, and nearly free on the device.
    The attribute `array` is the GPU's buffer, with its axes as `like` has them.
    """

    def __init__(self, like: Array, pinned: bool = True) -> None:
        self._order = sorted(range(like.ndim), key=lambda axis: -abs(like.strides[axis]))  # slowest axis first
        shape = tuple(like.shape[axis] for axis in self._order)
        dtype = np.dtype(f"{like.dtype.kind}{min(MAX_ITEMSIZE, like.dtype.itemsize)}")  # in native byte order
        self._device = cupy.empty(shape, dtype)
        self._pinned = cupyx.empty_pinned(shape, dtype) if pinned else None
        self.array = self._device.transpose([self._order.index(axis) for axis in range(like.ndim)])

    def upload(self, values: Array, stream: Any) -> None:
        """Queue the copy of `values` to `array`. Any earlier upload must be over."""
        if self._pinned is None:
            cupy.copyto(self.array, cupy.asarray(values))
        else:
            _copy_on_host(self._pinned, values.transpose(self._order))
            self._device.set(self._pinned, stream)

    def download(self, stream: Any) -> None:
        """Queue the copy of `array` to pinned memory."""
        self._device.get(stream=stream, out=self._pinned, blocking=False)

    def deliver(self, target: np.ndarray) -> None:
        """Copy a finished download from pinned memory to `target`."""
        assert self._pinned is not None
        _copy_on_host(target.transpose(self._order), self._pinned)
