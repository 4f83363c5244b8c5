"""Produce the items of an iterable in a background thread, ahead of their use."""

from collections import deque
from collections.abc import Generator, Iterable
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any, TypeVar

T = TypeVar("T")
_END: Any = object()


def ahead(items: Iterable[T], lead: int) -> Generator[T, None, None]:
    """Yield the items in order, while another thread produces up to `lead` of the next ones.

    Closing the generator stops that thread. With a `lead` of 0 there is no thread.
    """
    if not lead:
        yield from items
        return
    source = iter(items)
    pool = ThreadPoolExecutor(max_workers=1, thread_name_prefix="gpu-bm3d-ahead")
    try:
        coming: deque[Future[T]] = deque(pool.submit(next, source, _END) for _ in range(lead))
        while (item := coming.popleft().result()) is not _END:
            coming.append(pool.submit(next, source, _END))
            yield item
    finally:
        pool.shutdown(cancel_futures=True)
