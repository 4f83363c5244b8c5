"""What one call keeps on the GPUs for the next. It is bounded, and any thread may use it."""

import os
import threading
from collections import OrderedDict
from collections.abc import Hashable
from typing import Any

import cupy

MOST_BYTES = 256 << 20  # room for the buffers of a grey 1080p frame, twice
MOST_ENTRIES = 512
_PER_THREAD_STREAM = 2  # CUDA's handle for what is another stream in each thread


def queue_in_use() -> Hashable:
    """Name the current stream. What was queued there is in order for whatever follows there, and nowhere else."""
    stream = cupy.cuda.get_current_stream().ptr
    return cupy.cuda.runtime.getDevice(), stream, stream == _PER_THREAD_STREAM and threading.get_ident()


class Store:
    """Drops what was used longest ago."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._entries: OrderedDict[Hashable, tuple[Any, int]] = OrderedDict()
        self.bytes = 0

    def get(self, key: Hashable) -> Any:
        """Return what is kept under a key, to be read only; or None."""
        with self._lock:
            if key not in self._entries:
                return None
            self._entries.move_to_end(key)
            return self._entries[key][0]

    def take(self, key: Hashable) -> Any:
        """Do as `get`, but no other thread has it until it is put back."""
        with self._lock:
            return self._remove(key)

    def put(self, key: Hashable, value: Any, size: int) -> None:
        """Keep something that holds `size` bytes of a GPU's memory."""
        with self._lock:
            self._remove(key)
            self._entries[key] = value, size
            self.bytes += size
            while self.bytes > MOST_BYTES or len(self._entries) > MOST_ENTRIES:
                self._remove(next(iter(self._entries)))

    def clear(self) -> None:
        """Let go of everything."""
        with self._lock:
            self._entries.clear()
            self.bytes = 0

    def _remove(self, key: Hashable) -> Any:
        value, size = self._entries.pop(key, (None, 0))
        self.bytes -= size
        return value

    def _after_fork(self) -> None:
        self._lock = threading.Lock()  # a thread of the parent may have held it


store = Store()

if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=store._after_fork)
