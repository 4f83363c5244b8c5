"""Move host arrays through pinned memory while the GPU works on the tile before, and replay work that comes again."""

from collections import deque
from collections.abc import Callable, Hashable, Sequence
from enum import Enum, auto
from functools import cache, cached_property, partial
from typing import Any, NamedTuple

import cupy
import numpy as np

from ...common.arrays import Array
from .recording import Recording
from .staging import Staging
from .store import store, stream_key

MAX_IN_FLIGHT = 2  # tiles: one that the GPU works on, and one that is being copied


@cache
def _copy_streams(device: int) -> tuple[Any, Any]:
    """Return a GPU's upload and download streams. They last, since CuPy pools memory by stream."""
    return cupy.cuda.Stream(non_blocking=True), cupy.cuda.Stream(non_blocking=True)


class _InFlight(NamedTuple):
    """Work that the GPU may not have finished."""

    done: Any  # the event that says it has
    deliver: Callable[[], None] | None  # what is left to do then; None if the work failed
    buffers: object  # that must not be used again until then


class _Unrecorded(Enum):
    """What the store holds for named work that has no recording."""

    SEEN_ONCE = auto()
    NOT_RECORDABLE = auto()


class _RecordedWork:
    """Work that is recorded on its first run and replayed after that, with buffers of its own, all on one stream."""

    def __init__(self, sources: Sequence[Array], target: Array, max_bytes: int) -> None:
        # Only a result on the host is waited for. Otherwise a pinned buffer could be refilled while it is being read.
        pinned = isinstance(target, np.ndarray)
        self.inputs = [None if source is None else Staging(source, pinned) for source in sources]
        self.output = Staging(target, pinned)
        self.recording = Recording(max_bytes)
        self.done = cupy.cuda.Event(disable_timing=True)

    @cached_property
    def bytes(self) -> int:
        """How much of the GPU's memory it holds, once it has run."""
        staged = sum(staging.array.nbytes for staging in (*self.inputs, self.output) if staging is not None)
        return self.recording.bytes + staged

    def run(self, work: Callable[..., None], sources: Sequence[Array], target: Array, stream: Any) -> None:
        """Queue the copies and the work. A target on the host is left to be delivered after `done`."""
        for staging, source in zip(self.inputs, sources, strict=True):
            if staging is not None:
                staging.upload(source, stream)
        if self.recording.operations:
            self.recording.replay()
        else:
            arrays = [None if staging is None else staging.array for staging in self.inputs]
            self.recording.record(partial(work, *arrays, self.output.array))
        if isinstance(target, np.ndarray):
            self.output.download(stream)
            self.done.record(stream)
        else:
            cupy.copyto(target, self.output.array)

    def keep(self, key: Hashable) -> None:
        """Put this in the store for the next call, or else a note that the work cannot be recorded."""
        if self.recording.is_spoilt:
            store.put(key, _Unrecorded.NOT_RECORDABLE, size=0)
        else:
            store.put(key, self, size=self.bytes)


def _layout(array: Array) -> tuple | None:
    """Return all of an array that a recording depends on."""
    return None if array is None else (type(array), array.shape, array.dtype, array.strides)


class Pipeline:
    """Runs work on one GPU's current stream, with up to `MAX_IN_FLIGHT` tiles between upload and delivery."""

    def __init__(self, device: int) -> None:
        self.device = device
        # Otherwise copies go on the current stream, where they do not wait behind the tiles of other threads.
        self.uses_copy_streams = True
        self._in_flight: deque[_InFlight] = deque()

    def submit(self, work: Callable[..., None], sources: Sequence[Array], target: Array) -> None:
        """Queue ``work(*sources, target)``. If the target is on the host, so are all the sources that are not None."""
        if isinstance(target, np.ndarray):
            self._submit_from_host(work, sources, target)
        else:
            arrays = [cupy.asarray(source) if isinstance(source, np.ndarray) else source for source in sources]
            work(*arrays, target)

    def _submit_from_host(self, work: Callable[..., None], sources: Sequence[Array], target: np.ndarray) -> None:
        self.finish(leave=MAX_IN_FLIGHT - 1)
        compute = cupy.cuda.get_current_stream()
        upload, download = _copy_streams(self.device) if self.uses_copy_streams else (compute, compute)
        buffers: list[Staging] = []
        deliver = None
        arrays = list(sources)
        try:
            with upload:
                for i, source in enumerate(sources):
                    if source is not None:
                        staging = Staging(source)
                        buffers.append(staging)
                        staging.upload(source, upload)
                        arrays[i] = staging.array
            with download:
                result = Staging(target)
                buffers.append(result)
            compute.wait_event(upload.record())
            work(*arrays, result.array)
            download.wait_event(compute.record())
            result.download(download)
            deliver = partial(result.deliver, target)
        except BaseException:
            # The buffers are held until every stream is past them.
            download.wait_event(upload.record())
            download.wait_event(compute.record())
            raise
        finally:
            self._in_flight.append(_InFlight(done=download.record(), deliver=deliver, buffers=buffers))

    def submit_named(
        self, work: Callable[..., None], sources: Sequence[Array], target: Array, name: Hashable, max_bytes: int
    ) -> None:
        """Queue work that is always the same for one `name` and the same layouts of its arrays.

        The first time, it goes to `submit`. The second time it is recorded, if its buffers fit in `max_bytes`.
        From then on it is replayed.
        """
        key = (stream_key(), name, _layout(target), *map(_layout, sources))
        stored = store.take(key)
        if stored is None:
            store.put(key, _Unrecorded.SEEN_ONCE, size=0)
            self.submit(work, sources, target)
            return
        if stored is _Unrecorded.NOT_RECORDABLE:
            store.put(key, stored, size=0)
            self.submit(work, sources, target)
            return

        self.finish(leave=MAX_IN_FLIGHT - 1)
        stream = cupy.cuda.get_current_stream()
        recorded = _RecordedWork(sources, target, max_bytes) if stored is _Unrecorded.SEEN_ONCE else stored
        try:
            recorded.run(work, sources, target, stream)
        except BaseException:
            self._in_flight.append(_InFlight(done=stream.record(), deliver=None, buffers=recorded))
            raise

        def deliver() -> None:
            recorded.output.deliver(target)
            recorded.keep(key)

        if isinstance(target, np.ndarray):
            self._in_flight.append(_InFlight(done=recorded.done, deliver=deliver, buffers=recorded))
        else:
            recorded.keep(key)

    def finish(self, leave: int = 0) -> None:
        """Deliver results to their host arrays, oldest first, until only `leave` are in flight."""
        try:
            while len(self._in_flight) > leave:
                oldest = self._in_flight[0]
                oldest.done.synchronize()
                if oldest.deliver is not None:
                    oldest.deliver()
                self._in_flight.popleft()
        except KeyboardInterrupt:
            # The caller may never finish the rest, whose buffers would then go to the next call while still in use.
            for work in self._in_flight:
                work.done.synchronize()
            raise
