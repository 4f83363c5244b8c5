"""The thread pool. Numba's own parallel layers are not all safe under fork or threads."""

import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from functools import cache

from ..device import Device, Item, Result

QUEUED_PER_THREAD = 4  # tasks that may run ahead of the one whose result is awaited. It bounds the results in memory


def default_threads() -> int:
    """Return ``GPU_BM3D_THREADS``, or else the number of cores that this process may use."""
    setting = os.environ.get("GPU_BM3D_THREADS")
    if setting:
        if not setting.isdecimal() or int(setting) < 1:
            raise ValueError(f"GPU_BM3D_THREADS is {setting!r}; set it to a positive integer, or unset it")
        return int(setting)
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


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
        queued: deque[Future[Result]] = deque()
        try:
            for item in items:
                queued.append(_pool(self.threads).submit(work, item))
                if len(queued) > QUEUED_PER_THREAD * self.threads:
                    yield queued.popleft().result()
            while queued:
                yield queued.popleft().result()
        finally:  # after an error or an interrupt, start no more
            for future in queued:
                future.cancel()
