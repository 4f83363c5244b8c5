"""Run the tiles of some plans on one backend or on several, with smaller tiles if memory runs out."""

import os
import threading
from collections import deque
from collections.abc import Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from functools import cache

from ..backends.base import Backend
from ..common.progress import Advance
from ..planning.plan import Plan
from .submission import Buffers, submit
from .tiles import FLOAT_BYTES, Tile, halo
from .workers import choose_workers


def run_plans(
    backends: Sequence[Backend],
    plans: Sequence[Plan],
    buffers: Buffers,
    advance: Advance = lambda pixels: None,
    later: Iterable[Sequence[Plan]] = (),
) -> None:
    """Carry out `plans`, which fill ``buffers.out``.

    `advance` is told of pixels as they are done. The `later` plans are asked for only when the earlier are all taken.
    """
    tiles = _whole_tiles(plans, buffers)
    workers = choose_workers(backends, tiles)
    queue = _TileQueue(tiles, later=(_whole_tiles(each, buffers) for each in later))

    def serve(backend: Backend) -> None:
        with backend.device.active():
            try:
                _run_tiles(backend, queue, workers.most_bytes, buffers, advance)
            except BaseException:
                queue.close()
                raise
            finally:
                backend.device.finish()

    if len(workers.backends) == 1:
        serve(workers.backends[0])
        return
    pool = _pool(len(workers.backends))
    futures = [pool.submit(serve, backend) for backend in workers.backends]
    try:
        for future in futures:
            future.result()
    finally:
        queue.close()
        wait([future for future in futures if not future.cancel()])


def _whole_tiles(plans: Sequence[Plan], buffers: Buffers) -> list[Tile]:
    """Return one tile for each plan, which writes all that `buffers` hold of the plan's images."""
    top, left = buffers.out_origin
    height, width = buffers.out.shape[2:]
    return [
        Tile(
            plan=plan,
            images=range(len(plan.images)),
            rows=range(top, top + height),
            columns=range(left, left + width),
            size=buffers.size,
            halo=halo(plan.steps, plan.conversion.omit),
        )
        for plan in plans
    ]


class _TileQueue:
    """The tiles that no worker has taken yet. Each is split only when it is taken, to fit that worker's memory."""

    def __init__(self, tiles: Sequence[Tile], later: Iterable[Sequence[Tile]]) -> None:
        self._waiting = deque(tiles)
        self._later = iter(later)
        self._lock = threading.Lock()
        self._is_closed = False

    def take(self, budget: int) -> Tile | None:
        """Return the next tile, within `budget` bytes if it can be; or None if there are no more."""
        with self._lock:
            if self._is_closed:
                return None
            if not self._waiting:
                self._waiting.extend(next(self._later, ()))
            if not self._waiting:
                return None
            tile, *rest = self._waiting.popleft().split(budget)
            self._waiting.extendleft(reversed(rest))
            return tile

    def put_back(self, tile: Tile) -> None:
        """Make a tile that could not be run the next one."""
        self._waiting.appendleft(tile)

    def close(self) -> None:
        """Hand out no more tiles, because the call has failed or is over."""
        self._is_closed = True


def _run_tiles(backend: Backend, queue: _TileQueue, most_bytes: int, buffers: Buffers, advance: Advance) -> None:
    """Run tiles until the queue is empty. Each time that memory runs out, halve the budget and try again."""
    # `Tile.bytes` counts in float32, and a deterministic GPU's sums are wider.
    memory = backend.device.memory() * FLOAT_BYTES // backend.sum_bytes
    budget = max(1, min(memory, most_bytes))
    has_released = False
    while tile := queue.take(budget):
        try:
            submit(backend, tile, buffers, advance)
            continue
        except MemoryError as error:
            budget = max(1, int(tile.bytes / 2 / tile.overdraft))
            is_smallest = len(tile.split(budget)) == 1
            if is_smallest and has_released:
                raise MemoryError(
                    f"the {backend.name} backend has no memory for even a tile of {len(tile.rows)}x"
                    f"{len(tile.columns)}; free some, or choose another backend"
                ) from error
        backend.device.release()  # outside `except`, where the traceback no longer holds the tile's arrays
        has_released = True
        queue.put_back(tile)


@cache
def _pool(threads: int) -> ThreadPoolExecutor:
    """Return the workers' threads. They last from call to call, and so keep their scratch space.

    The CPU backend's pool cannot serve: a worker waits for plans, and planning waits for that pool.
    """
    return ThreadPoolExecutor(threads, thread_name_prefix="gpu-bm3d-tiles")


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_pool.cache_clear)  # a child has none of its parent's threads
