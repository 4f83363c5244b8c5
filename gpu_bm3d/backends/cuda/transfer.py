"""Move host arrays through pinned memory while the GPU works on the tile before, and repeat work that comes again."""

from collections import deque
from collections.abc import Callable, Hashable, Sequence
from functools import cache, cached_property, partial
from typing import Any, NamedTuple

import cupy
import numpy as np

from ...common.arrays import Array
from .recording import Recording
from .staging import Staging
from .store import queue_in_use, store

IN_FLIGHT = 2
_SEEN_ONCE, _NOT_RECORDABLE = object(), object()  # are stored in place of kept work


@cache
def _copy_streams(device: int) -> tuple[Any, Any]:
    """Return a device's upload and download streams. They last, since CuPy pools memory by stream."""
    return cupy.cuda.Stream(non_blocking=True), cupy.cuda.Stream(non_blocking=True)


class _Flight(NamedTuple):
    """Work that the GPU may not have finished."""

    done: Any  # an event
    land: Callable[[], None]  # what is left to do after that
    held: object  # buffers that must not be used again before it


class _Kept:
    """Recorded work with buffers of its own, all on one stream."""

    def __init__(self, sources: Sequence[Array], target: Array, most_bytes: int) -> None:
        is_to_host = isinstance(target, np.ndarray)
        # With no wait for a result, a pinned buffer could be filled again while it is being read.
        self.inputs = [None if source is None else Staging(source, pinned=is_to_host) for source in sources]
        self.output = Staging(target, pinned=is_to_host)
        self.recording = Recording(most_bytes)
        self.done = cupy.cuda.Event(disable_timing=True)

    @cached_property
    def bytes(self) -> int:
        """How much of the GPU's memory it holds, once it has run."""
        return self.recording.bytes + sum(each.array.nbytes for each in (*self.inputs, self.output) if each)

    def run(self, work: Callable[..., None], sources: Sequence[Array], target: Array, stream: Any) -> None:
        """Queue it all. A target on the host is left to be delivered after `done`."""
        for staging, source in zip(self.inputs, sources, strict=True):
            if staging:
                staging.upload(source, stream)
        if self.recording.operations:
            self.recording.replay()
        else:
            self.recording.record(lambda: work(*(each and each.array for each in self.inputs), self.output.array))
        if isinstance(target, np.ndarray):
            self.output.download(stream)
            self.done.record(stream)
        else:
            cupy.copyto(target, self.output.array)


def _nothing() -> None:
    pass


def _layout(array: Array) -> tuple | None:
    return None if array is None else (type(array), array.shape, array.dtype, array.strides)


class Conveyor:
    """Runs work on the current stream, with up to `IN_FLIGHT` tiles between upload and delivery."""

    def __init__(self, device: int) -> None:
        self.device = device
        self.copies_in_line = False  # on the current stream. The copy streams wait for other threads' tiles
        self._flying: deque[_Flight] = deque()

    def submit(self, work: Callable[..., None], sources: Sequence[Array], target: Array) -> None:
        """Queue ``work(*sources, target)``. If the target is on the host, so are all the sources."""
        if not isinstance(target, np.ndarray):
            work(*(cupy.asarray(each) if isinstance(each, np.ndarray) else each for each in sources), target)
            return
        self.finish(IN_FLIGHT - 1)
        compute = cupy.cuda.get_current_stream()
        upload, download = (compute, compute) if self.copies_in_line else _copy_streams(self.device)
        held: list[Staging] = []
        land: Callable[[], None] = _nothing
        arguments = list(sources)
        try:
            with upload:
                for i, source in enumerate(sources):
                    if source is not None:
                        held.append(staging := Staging(source))
                        staging.upload(source, upload)
                        arguments[i] = staging.array
            with download:
                held.append(result := Staging(target))
            compute.wait_event(upload.record())
            work(*arguments, result.array)
            download.wait_event(compute.record())
            result.download(download)
            land = partial(result.deliver, target)
        except BaseException:
            # The buffers are held until every stream is past them.
            download.wait_event(upload.record())
            download.wait_event(compute.record())
            raise
        finally:
            self._flying.append(_Flight(done=download.record(), land=land, held=held))

    def repeat(
        self, work: Callable[..., None], sources: Sequence[Array], target: Array, name: Hashable, most_bytes: int
    ) -> None:
        """Do as `submit`, for work that its `name` and its arrays' layouts say all of.

        It is recorded when it comes a second time, if it fits `most_bytes`, and is replayed from then on.
        """
        key = queue_in_use(), name, _layout(target), *map(_layout, sources)
        kept = store.take(key)
        if kept is None or kept is _NOT_RECORDABLE:
            store.put(key, kept or _SEEN_ONCE, 0)
            self.submit(work, sources, target)
            return
        self.finish(IN_FLIGHT - 1)
        stream = cupy.cuda.get_current_stream()
        kept = _Kept(sources, target, most_bytes) if kept is _SEEN_ONCE else kept
        try:
            kept.run(work, sources, target, stream)
        except BaseException:
            self._flying.append(_Flight(done=stream.record(), land=_nothing, held=kept))
            raise

        def put_back() -> None:
            store.put(key, *((_NOT_RECORDABLE, 0) if kept.recording.is_spoilt else (kept, kept.bytes)))

        def land() -> None:
            kept.output.deliver(target)
            put_back()

        if isinstance(target, np.ndarray):
            self._flying.append(_Flight(done=kept.done, land=land, held=kept))
        else:
            put_back()

    def finish(self, leave: int = 0) -> None:
        """Deliver results to their host arrays, oldest first, until only `leave` are in flight."""
        try:
            while len(self._flying) > leave:
                self._flying[0].done.synchronize()
                self._flying[0].land()
                self._flying.popleft()
        except KeyboardInterrupt:  # nothing may come back for the rest, whose buffers would then go to the next call
            for flight in self._flying:
                flight.done.synchronize()
            raise
