"""What one call keeps on the GPUs for the next: uploaded tables, and recorded work with its buffers."""

import os
import threading
from collections import OrderedDict
from collections.abc import Hashable
from typing import Any, NamedTuple

import cupy

MAX_STORED_BYTES = 256 << 20  # room for the buffers of a grey 1080p frame, twice
MAX_ENTRIES = 512  # bounds the entries that hold few bytes or none
_PER_THREAD_STREAM = 2  # CUDA's handle for what is another stream in each thread


def stream_key() -> Hashable:
    """Return a key for the current stream.

    It is part of every key in the store: what was queued on a stream is sure to precede only later work on that stream.
    """
    stream = cupy.cuda.get_current_stream().ptr
    thread = threading.get_ident() if stream == _PER_THREAD_STREAM else None
    return cupy.cuda.runtime.getDevice(), stream, thread


class _Entry(NamedTuple):
    value: Any
    size: int  # bytes of a GPU's memory


class Store:
    """A thread-safe LRU cache, bounded by its entries' count and by the bytes that they hold on the GPUs."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._entries: OrderedDict[Hashable, _Entry] = OrderedDict()
        self.bytes = 0

    def get(self, key: Hashable) -> Any:
        """Return the value under a key, or None. Other threads may have it too, so it is only to be read."""
        with self._lock:
            if key not in self._entries:
                return None
            self._entries.move_to_end(key)
            return self._entries[key].value

    def take(self, key: Hashable) -> Any:
        """Remove and return the value under a key, or None. No other thread has it until it is put back."""
        with self._lock:
            return self._remove(key)

    def put(self, key: Hashable, value: Any, size: int) -> None:
        """Keep something that holds `size` bytes of a GPU's memory."""
        with self._lock:
            self._remove(key)
            self._entries[key] = _Entry(value=value, size=size)
            self.bytes += size
            while self.bytes > MAX_STORED_BYTES or len(self._entries) > MAX_ENTRIES:
                oldest = next(iter(self._entries))
                self._remove(oldest)

    def clear(self) -> None:
        """Let go of everything."""
        with self._lock:
            self._entries.clear()
            self.bytes = 0

    def _remove(self, key: Hashable) -> Any:
        entry = self._entries.pop(key, None)
        if entry is None:
            return None
        self.bytes -= entry.size
        return entry.value

    def _after_fork(self) -> None:
        self._lock = threading.Lock()  # a thread of the parent may have held it


store = Store()

if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=store._after_fork)
