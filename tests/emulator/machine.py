"""The mock's devices, streams and memory: what a real machine would get wrong in silence.

Work runs at once, and vector clocks say whether it was *bound* to have run. Memory is followed by
address, so a buffer that a pool hands out again still has the uses of its last owner.
"""

import bisect
import ctypes
import mmap
import threading
from dataclasses import dataclass, field

import numpy as np

from .device import Mode

UNWRITTEN = 0x7FC0DEAD  # as in tracer.cpp
SPARSE = 1 << 26  # bytes from which memory is left untouched, so that a huge array costs nothing
NORESERVE = 0x4000


class StreamError(Exception):
    """Memory was used while another stream might still be using it, or from the wrong device."""


@dataclass
class Machine:
    """Everything that a test can set or read."""

    devices: int = 2
    free: int = 8 << 30  # what the driver reports
    capacity: int = 1 << 40  # what can really be in use at once
    shared: int = 99 << 10  # the most shared memory that one thread block can ask for
    driver: int = 12090
    execute: bool = True  # otherwise launches and copies are only logged
    mode: Mode = field(default_factory=Mode)
    log: list = field(default_factory=list)  # (what, device, stream, detail)
    faults: list = field(default_factory=list)  # raised later: the driver's callbacks cannot raise

    def record(self, what, stream=0, detail=None):
        self.log.append((what, current.device, stream, detail))

    def events(self, what):
        return [entry for entry in self.log if entry[0] == what]

    def raise_faults(self):
        faults, self.faults = self.faults, []
        if faults:
            raise faults[0]


class _Current(threading.local):
    device = 0


machine, current, lock = Machine(), _Current(), threading.RLock()


def reset():
    """Return the machine, as new."""
    vars(machine).update(vars(Machine()))
    return machine


def new_memory(size):
    """Return zeroed bytes that start on a page."""
    return np.frombuffer(mmap.mmap(-1, size or 1, mmap.MAP_PRIVATE | NORESERVE), np.uint8, size)


def bytes_at(address, size):
    return np.frombuffer((ctypes.c_char * size).from_address(address), np.uint8)


def _merge(clock, other):
    for stream, tick in other.items():
        clock[stream] = max(clock.get(stream, 0), tick)


class Timeline:
    """What each stream, and the host, is known to have waited for."""

    def __init__(self):
        self.clocks, self.events, self.host, self.downloads = {}, {}, {}, []

    def name(self, stream):
        return stream if stream > 2 else -1 - current.device  # each device has a default stream of its own

    def clock(self, stream):
        clock = self.clocks.setdefault(self.name(stream), {})
        _merge(clock, self.host)
        return clock

    def tick(self, stream):
        name, clock = self.name(stream), self.clock(stream)
        clock[name] = clock.get(name, 0) + 1
        return name, clock[name]

    def record(self, event, stream):
        self.events[event] = dict(self.clock(stream)), len(machine.log)

    def wait(self, stream, event):
        _merge(self.clock(stream), self.events[event][0])

    def is_done(self, clock):
        return all(self.host.get(name, 0) >= tick for name, tick in clock.items())

    def host_waits(self, clock):
        """Copies to the host arrive only now."""
        _merge(self.host, clock)
        for download in [each for each in self.downloads if self.is_done(dict([each[0]]))]:
            download[1][...] = download[2]
            self.downloads = [each for each in self.downloads if each is not download]


class Memory:
    """The buffers that the pools have handed out, in order, each with its last use."""

    def __init__(self):
        self.buffers = []  # [start, stop, device or None if pinned, {stream: tick}]

    def hand_out(self, start, size, device):
        first = bisect.bisect(self.buffers, start, key=lambda each: each[1])
        last = bisect.bisect_left(self.buffers, start + size, key=lambda each: each[0])
        old, uses = self.buffers[first:last], {}
        for each in old:
            _merge(uses, each[3])
        before = [[each[0], start, *each[2:]] for each in old[:1] if each[0] < start]
        after = [[start + size, *each[1:]] for each in old[-1:] if each[1] > start + size]
        self.buffers[first:last] = [*before, [start, start + size, device, uses], *after]
        if device is None and not timeline.is_done(uses):
            machine.faults.append(StreamError("pinned memory is handed out again while a copy may be using it"))
        if device is not None and size < SPARSE:
            bytes_at(start, size + -size % 4).view(np.uint32)[:] = UNWRITTEN

    def forget(self, start, size):
        self.buffers = [each for each in self.buffers if not start <= each[0] < start + size]

    def find(self, address):
        i = bisect.bisect(self.buffers, address, key=lambda each: each[0]) - 1
        return self.buffers[i] if i >= 0 and address < self.buffers[i][1] else None

    def use(self, stream, addresses):
        """Queue work on some buffers, which must be ordered after any on another stream."""
        clock, use = timeline.clock(stream), timeline.tick(stream)
        for buffer in filter(None, map(self.find, addresses)):
            if buffer[2] not in (None, current.device):
                machine.faults.append(StreamError(f"memory of device {buffer[2]} is used on device {current.device}"))
            if any(clock.get(name, 0) < tick for name, tick in buffer[3].items()):
                machine.faults.append(
                    StreamError("memory is used on a second stream that has not waited for the first")
                )
            buffer[3] = dict([use])
        return use


timeline, memory = Timeline(), Memory()
