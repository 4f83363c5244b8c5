"""Record what some work queues on the GPU, so that it can be queued again with none of the Python that chose it.

Only what goes through `queue` is recorded. CuPy's own operations do not, but nearly all of them allocate their
result, and any allocation that this module did not make spoils the recording.
"""

import threading
from collections.abc import Callable
from functools import partial
from typing import Any

import cupy
import numpy as np

from ...common.arrays import Array


class Recording:
    """The operations that some work queued. They refer to all its buffers, and so keep them.

    It is *spoilt*, and holds no operations, if the work allocated more than `max_bytes`, or by other means than
    this module's.
    """

    def __init__(self, max_bytes: int) -> None:
        self.operations: list[Callable[[], object]] = []
        self.bytes = 0
        self.is_spoilt = False
        self._max_bytes = max_bytes
        self._expects_allocation = False

    def record(self, work: Callable[[], None]) -> None:
        """Do the work, and note what it queues."""
        allocate = cupy.cuda.get_allocator()

        def watched(size: int) -> Any:
            self.bytes += size
            if not self._expects_allocation or self.bytes > self._max_bytes:
                self.is_spoilt = True
                self.operations.clear()
            return allocate(size)

        _current.recording = self
        try:
            with cupy.cuda.using_allocator(watched):
                work()
        finally:
            _current.recording = None

    def replay(self) -> None:
        """Queue the recorded operations again."""
        for operation in self.operations:
            operation()


class _Current(threading.local):
    recording: Recording | None = None


_current = _Current()


def queue(operation: Callable[..., object], *arguments: Any, **named: Any) -> None:
    """Call a function that queues work on the current stream, and add the call to this thread's recording, if any."""
    operation(*arguments, **named)
    recording = _current.recording
    if recording is not None and not recording.is_spoilt:
        recording.operations.append(partial(operation, *arguments, **named))


def _allocate_expectedly(make: Callable[..., Array], *arguments: Any) -> Array:
    """Return ``make(*arguments)``, whose allocation does not spoil a recording."""
    recording = _current.recording
    if recording is None:
        return make(*arguments)
    recording._expects_allocation = True
    try:
        return make(*arguments)
    finally:
        recording._expects_allocation = False


def empty(shape: Any, dtype: Any) -> Array:
    """Return an array that only queued operations will write."""
    return _allocate_expectedly(cupy.empty, shape, dtype)


def constant(values: np.ndarray) -> Array:
    """Upload an array that nothing will write."""
    return _allocate_expectedly(cupy.asarray, np.ascontiguousarray(values))


def zeros(shape: Any, dtype: Any) -> Array:
    """Return an array whose zeroing is queued, so that each replay zeroes it again."""
    array = empty(shape, dtype)
    queue(array.data.memset_async, 0, array.nbytes)
    return array


def assign(target: Array, values: Array) -> None:
    """Queue ``target[...] = values``."""
    queue(cupy.copyto, target, values, "unsafe")


def contiguous(array: Array, dtype: Any = None) -> Array:
    """Return the array itself if it is in C order and has the `dtype`, and otherwise a queued copy that is so."""
    dtype = array.dtype if dtype is None else dtype
    if array.flags.c_contiguous and array.dtype == dtype:
        return array
    copy = empty(array.shape, dtype)
    assign(copy, array)
    return copy
