"""Empty files in the user's cache, whose names say what earlier processes have done."""

import contextlib
import os
from pathlib import Path


def _path(name: str) -> Path:
    return Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"), "gpu-bm3d", name)


def has_mark(name: str) -> bool:
    """Whether a mark was left."""
    return os.path.exists(_path(name))


def leave_mark(name: str) -> None:
    """Leave one. With nowhere to write, each process does the work anew."""
    with contextlib.suppress(OSError):
        _path(name).parent.mkdir(parents=True, exist_ok=True)
        _path(name).touch()
