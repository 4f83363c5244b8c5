"""The space in which each thread's kernels work."""

import threading
from collections.abc import Callable, Hashable
from functools import lru_cache
from typing import TypeVar

import numpy as np

Made = TypeVar("Made")
LINE = 64  # bytes in a line of the cache
MOST_KEPT = 4  # spaces in each thread, of up to 3 MB: those for matching and for filtering, in both passes

_own = threading.local()


def aligned(size: int, dtype: type = np.float32) -> np.ndarray:
    """Allocate zeroed four-byte elements that start on a cache line."""
    raw: np.ndarray = np.zeros(size + LINE // 4, dtype)
    start = -raw.__array_interface__["data"][0] % LINE // 4
    return raw[start : start + size]


def per_thread(make: Callable[[], Made]) -> Callable[[], Made]:
    """Return a function that calls `make` once in each thread, and remembers the result."""
    made: dict[int, Made] = {}

    def get() -> Made:
        thread = threading.get_ident()
        if thread not in made:
            made[thread] = make()
        return made[thread]

    return get


def kept(make: Callable[..., Made], *arguments: Hashable) -> Made:
    """Return this thread's ``make(*arguments)``, from an earlier call if it can. New pages are slow to touch."""
    if not hasattr(_own, "made"):
        _own.made = lru_cache(MOST_KEPT)(lambda make, *arguments: make(*arguments))
    return _own.made(make, *arguments)
