"""The emulated machine's devices, streams and memory, with checks for what a real one would get wrong in silence.

Work runs at once, and vector clocks say whether it was *bound* to have run. A clock is a dict from a stream to
the count of its operations that are known to be over. Memory is followed by address, so a buffer that a pool hands
out again still has the uses of its last owner.
"""

import bisect
import ctypes
import mmap
import threading
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from . import device

UNWRITTEN = 0x7FC0DEAD  # fills new memory; as in tracer.cpp
SPARSE = 1 << 26  # bytes from which memory is left untouched, so that a huge array costs nothing
MAP_NORESERVE = 0x4000  # Linux's flag
TOTAL_MEMORY = 8 << 30  # bytes, of each GPU
LAST_DEFAULT_STREAM = 2  # CUDA's handles 0 to 2 name a device's default stream


class StreamError(Exception):
    """Memory was used while another stream might still be using it, or from the wrong device."""


class Entry(NamedTuple):
    """One entry of the machine's log."""

    what: str  # "launch" for our kernels, "operation" for CuPy's, "upload", "table", "download", "wait" and others
    device: int
    stream: int
    detail: Any  # a `Launch`, an operation's name, an event's handle, or whether a copy is pinned


@dataclass
class Launch:
    """One launch of one of our kernels."""

    name: str
    options: tuple[str, ...]
    threads: int
    shared: int
    counts: dict[str, int] | None = None  # of `device.COUNTS`, once it has run


@dataclass
class Machine:
    """Everything that a test can set or read."""

    devices: int = 2
    free: int = TOTAL_MEMORY  # bytes that the driver reports
    capacity: int = 1 << 40  # bytes that can really be in use at once
    shared: int = 99 << 10  # the most shared memory that one thread block can ask for, as on sm_86
    driver: int = 12090  # its version
    execute: bool = True  # otherwise launches and copies are only logged
    mode: device.Mode = field(default_factory=device.Mode)
    log: list[Entry] = field(default_factory=list)
    faults: list[Exception] = field(default_factory=list)  # raised later: the driver's callbacks cannot raise

    def record(self, what, stream=0, detail=None):
        self.log.append(Entry(what, current.device, stream, detail))

    def events(self, what):
        """Return the log's entries of one kind."""
        return [entry for entry in self.log if entry.what == what]

    def launches(self):
        """Return the `Launch` of each of our kernels that was launched, in order."""
        return [entry.detail for entry in self.events("launch")]

    def raise_faults(self):
        """Raise the first fault, if there is one, and forget them all."""
        faults = self.faults
        self.faults = []
        if faults:
            raise faults[0]

    def properties(self, _device):
        """Answer as ``cudaGetDeviceProperties``."""
        return {
            "name": b"Emulated GPU",
            "major": 8,
            "minor": 6,
            "warpSize": 32,
            "totalGlobalMem": TOTAL_MEMORY,
            "sharedMemPerBlockOptin": self.shared,
        }

    def memory_info(self):
        """Answer as ``cudaMemGetInfo``."""
        return self.free, TOTAL_MEMORY

    def check_shared(self, size):
        """Raise if a kernel may not ask for so much shared memory."""
        if size > self.shared:
            raise device.KernelError(f"{size} bytes of shared memory are more than the device has")

    def launch(self, source, name, options, grid, block, arguments, shared, stream):
        """Log a launch of one of our kernels, and run it on its NumPy `arguments`."""
        launch = Launch(name=name, options=options, threads=block[0], shared=shared.size)
        self.record("launch", stream, launch)
        if self.execute:
            with lock:
                memory.use(stream, [each.ctypes.data for each in arguments if isinstance(each, np.ndarray)])
            launch.counts = device.run(source, name, options, grid, block, arguments, self.mode, shared)


class _Current(threading.local):
    """What each thread of the host has chosen."""

    device = 0
    uploading = "upload"  # how an upload is logged
    arguments = None  # of the kernel of ours that is being launched, as NumPy arrays and scalars


machine = Machine()
current = _Current()
lock = threading.RLock()


def reset():
    """Return the machine, as new."""
    vars(machine).update(vars(Machine()))
    return machine


def new_memory(size):
    """Return zeroed bytes that start on a page."""
    return np.frombuffer(mmap.mmap(-1, size or 1, mmap.MAP_PRIVATE | MAP_NORESERVE), np.uint8, size)


def bytes_at(address, size):
    return np.frombuffer((ctypes.c_char * size).from_address(address), np.uint8)


def mark_unwritten(address, size):
    """Fill memory, up to a whole word, with what the tracer will not let a kernel read."""
    bytes_at(address, size + -size % 4).view(np.uint32)[:] = UNWRITTEN


def fill_with_zeros(address, size):
    """Zero memory. The pages of a huge array are given back instead, which zeroes them at no cost."""
    if size >= SPARSE and address % mmap.PAGESIZE == 0:
        in_pages = size - size % mmap.PAGESIZE
        ctypes.CDLL(None).madvise(ctypes.c_void_p(address), ctypes.c_size_t(in_pages), mmap.MADV_DONTNEED)
        address += in_pages
        size -= in_pages
    ctypes.memset(address, 0, size)


def _merge(clock, other):
    """Advance a clock to all that another knows."""
    for stream, tick in other.items():
        clock[stream] = max(clock.get(stream, 0), tick)


def _has_reached(clock, other):
    return all(clock.get(stream, 0) >= tick for stream, tick in other.items())


class RecordedEvent(NamedTuple):
    clock: dict
    time: int  # the length of the log


class Download(NamedTuple):
    """A copy to pinned memory, whose values arrive only when the host has waited for it."""

    clock: dict
    target: np.ndarray
    values: np.ndarray


class Timeline:
    """What each stream, and the host, is known to have waited for."""

    def __init__(self):
        self.clocks = {}  # by stream
        self.events = {}  # a `RecordedEvent` by handle
        self.host = {}  # the host's clock
        self.downloads = []

    def _name(self, stream):
        """Tell the default streams of the devices apart."""
        return stream if stream > LAST_DEFAULT_STREAM else -1 - current.device

    def clock(self, stream):
        """Return a stream's clock. What is queued now comes after all that the host has waited for."""
        clock = self.clocks.setdefault(self._name(stream), {})
        _merge(clock, self.host)
        return clock

    def tick(self, stream):
        """Count one more operation on a stream, and return a clock that has only that."""
        name = self._name(stream)
        clock = self.clock(stream)
        clock[name] = clock.get(name, 0) + 1
        return {name: clock[name]}

    def record(self, event, stream):
        self.events[event] = RecordedEvent(clock=dict(self.clock(stream)), time=len(machine.log))

    def wait(self, stream, event):
        _merge(self.clock(stream), self.events[event].clock)

    def is_done(self, clock):
        """Return whether the host has waited for all that a clock has."""
        return _has_reached(self.host, clock)

    def host_waits(self, clock):
        _merge(self.host, clock)
        pending = []
        for download in self.downloads:
            if self.is_done(download.clock):
                download.target[...] = download.values
            else:
                pending.append(download)
        self.downloads = pending


@dataclass
class Buffer:
    start: int
    stop: int
    device: int | None  # None for pinned memory
    last_use: dict  # a clock


class Memory:
    """The buffers that the pools have handed out, in the order of their addresses."""

    def __init__(self):
        self.buffers = []

    def hand_out(self, start, size, device):
        """Note a new buffer. It inherits the last uses of any that it overlaps, and they keep only their remainders."""
        stop = start + size
        first = bisect.bisect(self.buffers, start, key=lambda buffer: buffer.stop)
        end = bisect.bisect_left(self.buffers, stop, key=lambda buffer: buffer.start)
        overlapped = self.buffers[first:end]
        last_use = {}
        for buffer in overlapped:
            _merge(last_use, buffer.last_use)
        pieces = [Buffer(start=start, stop=stop, device=device, last_use=last_use)]
        if overlapped and overlapped[0].start < start:
            pieces.insert(0, replace(overlapped[0], stop=start))
        if overlapped and overlapped[-1].stop > stop:
            pieces.append(replace(overlapped[-1], start=stop))
        self.buffers[first:end] = pieces

        if device is None and not timeline.is_done(last_use):
            machine.faults.append(StreamError("pinned memory is handed out again while a copy may be using it"))
        if device is not None and size < SPARSE:
            mark_unwritten(start, size)

    def forget(self, start, size):
        self.buffers = [buffer for buffer in self.buffers if not start <= buffer.start < start + size]

    def find(self, address):
        """Return the buffer that holds an address, or None."""
        i = bisect.bisect(self.buffers, address, key=lambda buffer: buffer.start) - 1
        return self.buffers[i] if i >= 0 and address < self.buffers[i].stop else None

    def use(self, stream, addresses):
        """Queue work on some buffers, which must be ordered after any on another stream. Return the work's clock."""
        clock = timeline.clock(stream)
        use = timeline.tick(stream)
        for buffer in filter(None, map(self.find, addresses)):
            if buffer.device not in (None, current.device):
                problem = f"memory of device {buffer.device} is used on device {current.device}"
                machine.faults.append(StreamError(problem))
            if not _has_reached(clock, buffer.last_use):
                problem = "memory is used on a second stream that has not waited for the first"
                machine.faults.append(StreamError(problem))
            buffer.last_use = use
        return use


timeline = Timeline()
memory = Memory()
