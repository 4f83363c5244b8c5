"""The stand-in's devices, streams and memory: what a real machine would do, or would get wrong in silence."""

import mmap
import threading
import weakref
from dataclasses import dataclass, field

import numpy as np

from .device import Mode

UNWRITTEN = 0x7FC0DEAD  # as in tracer.cpp
SPARSE = 1 << 26  # bytes from which an array is left untouched, so that a huge one costs nothing


class OutOfMemoryError(MemoryError):
    """As CuPy's."""


class StreamError(Exception):
    """Memory was used on one stream while another might still be using it."""


@dataclass
class Machine:
    """Everything that a test can set or read."""

    devices: int = 2
    free: int = 8 << 30  # what the driver reports
    capacity: int = 1 << 40  # what can really be allocated
    pool_limit: int = 0
    driver: int = 12090
    mode: Mode = field(default_factory=Mode)
    used: int = 0
    log: list = field(default_factory=list)  # (what, device, stream, detail)

    def record(self, what, detail=None, stream=None):
        self.log.append((what, current.device, stream or current_stream(), detail))

    def events(self, what):
        return [entry for entry in self.log if entry[0] == what]


class _Current(threading.local):
    def __init__(self):
        self.device, self.streams = 0, {}


machine, current = Machine(), _Current()
_default_streams, _host_clock = {}, {}


def reset():
    """Return the machine, as new."""
    vars(machine).update(vars(Machine()))
    return machine


def _merge(clock, other):
    for stream, tick in list(other.items()):
        clock[stream] = max(clock.get(stream, 0), tick)


class Device:
    def __init__(self, device):
        if not 0 <= device < machine.devices:
            raise RuntimeError("cudaErrorInvalidDevice")
        self.id, self._outer = device, []

    def __enter__(self):
        self._outer.append(current.device)
        current.device = self.id
        return self

    def __exit__(self, *_):
        current.device = self._outer.pop()


class Event:
    """A stream's place in time. Copies to the host arrive only when the host waits for them."""

    def record(self, stream):
        self._stream, self._clock, self.position = stream, dict(stream.clock), len(machine.log)

    def synchronize(self):
        machine.record("wait", stream=self._stream)
        _merge(_host_clock, self._clock)
        for copy in [each for each in self._stream.copies if each[0] <= self._clock.get(self._stream, 0)]:
            copy[1][...] = copy[2]
            self._stream.copies = [each for each in self._stream.copies if each is not copy]


class Stream:
    def __init__(self, non_blocking=False):
        self.device, self.clock, self.copies, self._outer = current.device, {}, [], threading.local()

    def __enter__(self):
        self._outer.stream = current_stream()
        current.streams[self.device] = self
        return self

    def __exit__(self, *_):
        current.streams[self.device] = self._outer.stream

    def record(self):
        event = Event()
        event.record(self)
        return event

    def wait_event(self, event):
        _merge(self.clock, event._clock)

    def use(self, allocation):
        """Queue work on an allocation, which must be ordered after any on another stream."""
        if not allocation.device == self.device == current.device:
            raise ValueError(f"an array on device {allocation.device} is used while device {current.device} is current")
        stream, tick = allocation.last_use
        if stream not in (None, self) and max(self.clock.get(stream, 0), _host_clock.get(stream, 0)) < tick:
            raise StreamError("an array is used on a second stream that has not waited for the first")
        self.clock[self] = self.clock.get(self, 0) + 1
        allocation.last_use = self, self.clock[self]


def current_stream():
    return current.streams.get(current.device) or _default_streams.setdefault(current.device, Stream())


class Allocation:
    """The device memory behind an array and its views."""

    def __init__(self, size):
        if machine.used + size > machine.capacity:
            raise OutOfMemoryError(f"Out of memory allocating {size:,} bytes")
        self.device, self.last_use = current.device, (None, 0)
        machine.used += size
        weakref.finalize(self, _free, machine.log, size)


def _free(log, size):
    if log is machine.log:  # else it is from before a reset
        machine.used -= size


def new_memory(shape, dtype, fill=UNWRITTEN):
    """Return a NumPy array that is aligned as device memory is, with every word set to `fill`."""
    size = int(np.prod(shape, dtype=np.int64)) * np.dtype(dtype).itemsize
    if size >= SPARSE:
        words = np.frombuffer(
            mmap.mmap(-1, size + 512, mmap.MAP_PRIVATE | 0x4000), np.uint32, size // 4 + 65
        )  # NORESERVE
    else:
        words = np.full(size // 4 + 65, fill, np.uint32)
    return words.view(np.uint8)[-words.ctypes.data % 256 :][:size].view(dtype).reshape(shape)
