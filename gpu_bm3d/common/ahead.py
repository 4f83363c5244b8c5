"""Work ahead in another thread."""

from collections import deque
from collections.abc import Generator, Iterable
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any, TypeVar

Item = TypeVar("Item")
_END: Any = object()


def ahead(items: Iterable[Item], lead: int) -> Generator[Item, None, None]:
    """Yield the items, while another thread makes up to `lead` of the next ones. Closing this stops that thread."""
    if not lead:
        yield from items
        return
    source = iter(items)
    pool = ThreadPoolExecutor(1, "gpu-bm3d-ahead")
    try:
        coming: deque[Future[Item]] = deque(pool.submit(next, source, _END) for _ in range(lead))
        while (item := coming.popleft().result()) is not _END:
            coming.append(pool.submit(next, source, _END))
            yield item
    finally:
        pool.shutdown(cancel_futures=True)
