"""The thread pool. Numba's own parallel layers are not all safe under fork or threads."""

import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from functools import cache

from ..device import Device, Item, Result


def default_threads() -> int:
    """Return ``GPU_BM3D_THREADS``, or else the number of cores that this process may use."""
    if setting := os.environ.get("GPU_BM3D_THREADS"):
        if not setting.isdecimal() or int(setting) < 1:
            raise ValueError(f"GPU_BM3D_THREADS is {setting!r}; set it to a whole number from 1, or unset it")
        return int(setting)
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@cache
def _pool(threads: int) -> ThreadPoolExecutor:
    return ThreadPoolExecutor(threads, thread_name_prefix="gpu-bm3d")


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_pool.cache_clear)  # a child has none of its parent's threads


class Cores(Device):
    """The host, on several threads."""

    def __init__(self, threads: int | None = None) -> None:
        self.threads = threads or default_threads()

    def each(self, work: Callable[[Item], Result], items: Iterable[Item]) -> Iterator[Result]:
        items = list(items)
        if self.threads == 1 or len(items) == 1:
            yield from map(work, items)
            return
        waiting: deque[Future[Result]] = deque()
        try:
            for item in items:
                waiting.append(_pool(self.threads).submit(work, item))
                if len(waiting) > 4 * self.threads:
                    yield waiting.popleft().result()
            while waiting:
                yield waiting.popleft().result()
        finally:
            for future in waiting:
                future.cancel()
