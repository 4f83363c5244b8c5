"""The space in which each thread's kernels work."""

import threading
from collections.abc import Callable, Hashable
from functools import lru_cache
from typing import Any, TypeVar

import numpy as np

Made = TypeVar("Made")
LINE = 64  # bytes in a line of the cache
MOST_KEPT = 16  # spaces for small images, in each thread

_own = threading.local()


def aligned(size: int, dtype: type = np.float32) -> np.ndarray:
    """Allocate zeroed four-byte elements that start on a cache line."""
    raw: np.ndarray = np.zeros(size + LINE // 4, dtype)
    start = -raw.__array_interface__["data"][0] % LINE // 4
    return raw[start : start + size]


def per_thread(make: Callable[..., Made], *arguments: Hashable, keep: bool = False) -> Callable[[], Made]:
    """Return a function that gives each thread its own ``make(*arguments)``. To `keep` it serves later calls too."""
    if keep:
        return lambda: _kept()(make, *arguments)
    made: dict[int, Made] = {}

    def get() -> Made:
        thread = threading.get_ident()
        if thread not in made:
            made[thread] = make(*arguments)
        return made[thread]

    return get


def _kept() -> Callable[..., Any]:
    if not hasattr(_own, "kept"):
        _own.kept = lru_cache(MOST_KEPT)(lambda make, *arguments: make(*arguments))
    return _own.kept
