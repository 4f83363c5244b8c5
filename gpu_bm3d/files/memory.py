"""How much memory there is."""

import contextlib
import ctypes
import os
import re
import struct
import sys
from pathlib import Path

RAN_OUT = "the memory ran out; free some, raise any limit on it (ulimit -v), or cut the file into smaller ones"
# Each of a process's limits, and the line of its status that counts against it.
_LIMITS = {"RLIMIT_AS": "VmSize", "RLIMIT_DATA": "VmData"}


def _on_windows() -> int:
    status = ctypes.create_string_buffer(struct.pack("<I", 64), 64)  # MEMORYSTATUSEX starts with its own size
    if not ctypes.windll.kernel32.GlobalMemoryStatusEx(status):  # type: ignore[attr-defined]
        raise OSError("GlobalMemoryStatusEx failed")
    return struct.unpack_from("<Q", status, 16)[0]


def _bytes_in(table: str, name: str) -> int:
    """Return a figure from one of Linux's tables."""
    return 1024 * int(re.findall(rf"{name}:\s*(\d+)", Path(table).read_text())[0])


def memory_allowed() -> float:
    """Return the bytes that are left under this process's own limits, which ``ulimit`` and job schedulers set."""
    left = [float("inf")]
    with contextlib.suppress(ImportError, OSError, IndexError):  # only Linux both enforces them and tells their use
        import resource

        for limit, used in _LIMITS.items():
            most = resource.getrlimit(getattr(resource, limit))[0]
            if most != resource.RLIM_INFINITY:
                left.append(max(0, most - _bytes_in("/proc/self/status", used)))
    return min(left)


def memory_at_hand() -> float:
    """Return the bytes that the machine or the container could still give, as far as the system says."""
    limits = [float("inf")]
    with contextlib.suppress(AttributeError, OSError, ValueError):
        limits.append(
            _on_windows() if sys.platform == "win32" else os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
        )
    with contextlib.suppress(OSError, IndexError):
        limits.append(_bytes_in("/proc/meminfo", "MemAvailable"))
    for container in ("memory.max", "memory/memory.limit_in_bytes"):
        with contextlib.suppress(OSError, ValueError):
            limits.append(int(Path("/sys/fs/cgroup", container).read_text()))
    return min(limits)
