"""Scratch space: the memory in which each thread's kernels work."""

import threading
from collections.abc import Callable, Hashable
from functools import lru_cache
from typing import TypeVar

import numpy as np

Scratch = TypeVar("Scratch")

CACHE_LINE = 64  # bytes
ELEMENT_BYTES = 4  # of float32 and int32
MAX_REUSED = 4  # spaces in each thread, of up to 3 MB: those for matching and for filtering, in both passes

_this_thread = threading.local()


def aligned(size: int, dtype: type = np.float32) -> np.ndarray:
    """Allocate `size` zeros of float32 or int32, that start on a cache line."""
    padded: np.ndarray = np.zeros(size + CACHE_LINE // ELEMENT_BYTES, dtype)
    address = padded.__array_interface__["data"][0]
    start = -address % CACHE_LINE // ELEMENT_BYTES
    return padded[start : start + size]


def per_thread(make: Callable[[], Scratch]) -> Callable[[], Scratch]:
    """Return a function that calls `make` once in each thread, and from then on returns that result."""
    by_thread: dict[int, Scratch] = {}

    def get() -> Scratch:
        thread = threading.get_ident()
        if thread not in by_thread:
            by_thread[thread] = make()
        return by_thread[thread]

    return get


def reused(make: Callable[..., Scratch], *arguments: Hashable) -> Scratch:
    """Return this thread's ``make(*arguments)``, from an earlier call if it can. New pages are slow to touch."""
    if not hasattr(_this_thread, "recent"):
        _this_thread.recent = lru_cache(MAX_REUSED)(lambda make, *arguments: make(*arguments))
    return _this_thread.recent(make, *arguments)
