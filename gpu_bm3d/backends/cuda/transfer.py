"""Move host arrays through pinned memory, on streams of their own, while the GPU works on the tile before."""

from collections import deque
from collections.abc import Callable, Sequence
from functools import cache
from typing import Any, NamedTuple

import cupy
import cupyx
import numpy as np

from ..device import Array

IN_FLIGHT = 2


@cache
def _copy_streams(device: int) -> tuple[Any, Any]:
    """Return a device's upload and download streams. They last, since CuPy pools memory by stream."""
    return cupy.cuda.Stream(non_blocking=True), cupy.cuda.Stream(non_blocking=True)


class _Staged(NamedTuple):
    """A host array, its pinned copy and its device copy, all in the host array's order in memory."""

    host: np.ndarray
    pinned: np.ndarray
    device: Array
    view: Array  # of `device`, with the axes that the caller gave

    @classmethod
    def of(cls, array: np.ndarray) -> "_Staged":
        # Transposing channels is slow on the host and nearly free on the device.
        order = np.argsort([-abs(stride) for stride in array.strides], kind="stable").tolist()
        host, dtype = array.transpose(order), np.dtype(f"{array.dtype.kind}{min(8, array.dtype.itemsize)}")
        device = cupy.empty(host.shape, dtype)
        return cls(host, cupyx.empty_pinned(host.shape, dtype), device, device.transpose(np.argsort(order).tolist()))


class Conveyor:
    """Runs work on the current stream, with up to `IN_FLIGHT` tiles between upload and delivery."""

    def __init__(self, device: int) -> None:
        self.device = device
        self._flying: deque[tuple[Any, _Staged | None, list[_Staged]]] = deque()

    def submit(self, work: Callable[..., None], sources: Sequence[Array], target: Array) -> None:
        """Queue ``work(*sources, target)``. The arrays are all on the device, or all on the host."""
        if not isinstance(target, np.ndarray):
            work(*sources, target)
            return
        self.finish(IN_FLIGHT - 1)
        compute, (upload, download) = cupy.cuda.get_current_stream(), _copy_streams(self.device)
        held: list[_Staged] = []
        delivery, arguments = None, list(sources)
        try:
            with upload:
                for i, source in enumerate(sources):
                    if source is not None:
                        held.append(staged := _Staged.of(source))
                        staged.pinned[...] = staged.host
                        staged.device.set(staged.pinned)
                        arguments[i] = staged.view
            with download:
                held.append(result := _Staged.of(target))
            compute.wait_event(upload.record())
            work(*arguments, result.view)
            download.wait_event(compute.record())
            result.device.get(stream=download, out=result.pinned, blocking=False)
            delivery = result
        finally:
            # Even after an error, the buffers are held until every stream is past them.
            download.wait_event(upload.record())
            download.wait_event(compute.record())
            self._flying.append((download.record(), delivery, held))

    def finish(self, leave: int = 0) -> None:
        """Deliver results to their host arrays, oldest first, until only `leave` are in flight."""
        while len(self._flying) > leave:
            done, delivery, _ = self._flying[0]
            done.synchronize()
            if delivery:
                delivery.host[...] = delivery.pinned
            self._flying.popleft()
