"""Refuse a file that would not fit in the host's memory, before it is read."""

import contextlib
import ctypes
import math
import os
import re
import struct
import sys
from pathlib import Path

from .errors import FileError

_GIGABYTE = 1e9
_KIBIBYTE = 1024  # the unit of the tables in /proc
# Each resource limit, and the field of /proc/self/status that counts against it.
_STATUS_FIELD_OF_LIMIT = {"RLIMIT_AS": "VmSize", "RLIMIT_DATA": "VmData"}
_CGROUP_LIMIT_FILES = (Path("/sys/fs/cgroup/memory.max"), Path("/sys/fs/cgroup/memory/memory.limit_in_bytes"))  # v2, v1
# Of Windows's MEMORYSTATUSEX: its size, with which it must start, and the offset of its field ullAvailPhys.
_MEMORY_STATUS_SIZE = 64
_AVAILABLE_OFFSET = 16


def check_memory(needed: int) -> None:
    """Raise `FileError` if `needed` bytes are more than this process may have, or than the machine can give."""
    needs = f"it needs about {needed / _GIGABYTE:.1f} GB of memory"
    allowed = memory_under_limits()
    if needed > allowed:
        remedy = "raise ulimit -v or -d"
        raise FileError(f"{needs}, and this process's limit leaves {allowed / _GIGABYTE:.1f} GB; {remedy}")
    available = available_memory()
    if needed > available:
        remedy = "free some, or pass memory maps to gpu_bm3d.denoise"
        raise FileError(f"{needs}, and {available / _GIGABYTE:.1f} GB is at hand; {remedy}")


def memory_under_limits() -> float:
    """Return the bytes that are left under the limits which ``ulimit`` and job schedulers set, or infinity."""
    left = math.inf
    with contextlib.suppress(ImportError, OSError, IndexError):  # only Linux both enforces them and tells their use
        import resource

        for name, status_field in _STATUS_FIELD_OF_LIMIT.items():
            limit, _hard_limit = resource.getrlimit(getattr(resource, name))
            if limit != resource.RLIM_INFINITY:
                used = _bytes_in_proc_table("/proc/self/status", status_field)
                left = min(left, max(0, limit - used))
    return left


def available_memory() -> float:
    """Return the bytes that the machine or the container could still give, or infinity if the system does not say."""
    limits = [math.inf]
    with contextlib.suppress(AttributeError, OSError, ValueError):
        if sys.platform == "win32":
            limits.append(_available_on_windows())
        else:
            limits.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    with contextlib.suppress(OSError, IndexError):
        limits.append(_bytes_in_proc_table("/proc/meminfo", "MemAvailable"))
    for path in _CGROUP_LIMIT_FILES:
        with contextlib.suppress(OSError, ValueError):  # it holds "max" if there is no limit
            limits.append(int(path.read_text()))
    return min(limits)


def _available_on_windows() -> int:
    status = ctypes.create_string_buffer(struct.pack("<I", _MEMORY_STATUS_SIZE), _MEMORY_STATUS_SIZE)
    if not ctypes.windll.kernel32.GlobalMemoryStatusEx(status):  # type: ignore[attr-defined]
        raise OSError("GlobalMemoryStatusEx failed")
    (available,) = struct.unpack_from("<Q", status, _AVAILABLE_OFFSET)
    return available


def _bytes_in_proc_table(path: str, field: str) -> int:
    """Return a size from one of Linux's tables, or raise `IndexError` if it has no such field."""
    kibibytes = re.findall(rf"{field}:\s*(\d+)", Path(path).read_text())[0]
    return _KIBIBYTE * int(kibibytes)
