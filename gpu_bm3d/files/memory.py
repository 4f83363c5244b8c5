"""How much memory there is."""

import contextlib
import ctypes
import os
import re
import struct
import sys
from pathlib import Path


def _on_windows() -> int:
    status = ctypes.create_string_buffer(struct.pack("<I", 64), 64)  # MEMORYSTATUSEX starts with its own size
    if not ctypes.windll.kernel32.GlobalMemoryStatusEx(status):  # type: ignore[attr-defined]
        raise OSError("GlobalMemoryStatusEx failed")
    return struct.unpack_from("<Q", status, 16)[0]


def memory_at_hand() -> float:
    """Return the bytes that this process could still allocate, as far as the system says."""
    limits = [float("inf")]
    with contextlib.suppress(AttributeError, OSError, ValueError):
        limits.append(
            _on_windows() if sys.platform == "win32" else os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
        )
    with contextlib.suppress(OSError, IndexError):
        limits.append(1024 * int(re.findall(r"MemAvailable:\s*(\d+)", Path("/proc/meminfo").read_text())[0]))
    for container in ("memory.max", "memory/memory.limit_in_bytes"):
        with contextlib.suppress(OSError, ValueError):
            limits.append(int(Path("/sys/fs/cgroup", container).read_text()))
    return min(limits)
