"""Empty files in the user's cache, whose names say what earlier processes have done."""

import contextlib
import os
from pathlib import Path

MARK_DIGITS = 24  # hexadecimal digits of a hash in a mark's name


def _path(name: str) -> Path:
    cache = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    return Path(cache, "gpu-bm3d", name)


def has_mark(name: str) -> bool:
    """Return whether any process has left the mark of this name."""
    return os.path.exists(_path(name))


def leave_mark(name: str) -> None:
    """Leave a mark. If the cache cannot be written, do nothing: each process does the work anew."""
    path = _path(name)
    with contextlib.suppress(OSError):
        path.parent.mkdir(parents=True, exist_ok=True)
        path.touch()
