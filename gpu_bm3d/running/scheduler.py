"""Run tiles on one backend or on several, with smaller tiles if memory runs out."""

import os
import sys
import threading
from collections import deque
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from functools import cache

from ..backends.base import Backend
from ..planning.plan import Plan
from .submission import Buffers, submit
from .tiles import Tile, halo

NO_LIMIT = sys.maxsize
SMALL = 64 << 20  # bytes for one image, below which threads that shared it would mostly wait for each other


@cache
def _pool(threads: int) -> ThreadPoolExecutor:
    """Return the threads that serve tiles. They last, and so keep their scratch space.

    They are not the CPU backend's own: these wait for plans, and planning needs those.
    """
    return ThreadPoolExecutor(threads, "gpu-bm3d-tiles")


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_pool.cache_clear)  # a child has none of its parent's threads


def _workers(backends: Sequence[Backend], tiles: Sequence[Tile]) -> tuple[Sequence[Backend], int]:
    """Return the backends that take tiles side by side, and the most bytes that each takes at a time."""
    if len(backends) > 1:  # each GPU gets a share, unless the shares would be mostly halo
        total = sum(tile.bytes for tile in tiles)
        return backends, max(total // (2 * len(backends)), min(16 << 20, tiles[0].bytes // 2))
    images = sum(len(tile.images) for tile in tiles)
    parts = backends[0].divided() if images > 1 else backends
    is_uneven = images % len(parts) and images < 4 * len(parts)
    if len(parts) == 1 or is_uneven or any(tile.halo.spans_planes for tile in tiles):
        return backends, NO_LIMIT
    total = sum(tile.bytes for tile in tiles)
    room = min(SMALL, backends[0].device.memory() // len(parts))
    largest = max((-(-tile.bytes // len(tile.images)) for tile in tiles), default=1)
    return (parts, max(largest, min(room // 2, total // (4 * len(parts))))) if largest <= room else (backends, NO_LIMIT)


def _whole_tiles(plans: Sequence[Plan], buffers: Buffers) -> list[Tile]:
    sides = buffers.out.shape[2:]
    rows, columns = (range(start, start + side) for start, side in zip(buffers.out_origin, sides, strict=True))
    return [
        Tile(
            plan=plan,
            images=range(len(plan.images)),
            rows=rows,
            columns=columns,
            size=buffers.size,
            halo=halo(plan.steps, plan.conversion.omit),
        )
        for plan in plans
    ]


def run_plans(
    backends: Sequence[Backend],
    plans: Sequence[Plan],
    buffers: Buffers,
    advance: Callable[[float], object] = lambda pixels: None,
    later: Iterable[Sequence[Plan]] = (),
) -> None:
    """Fill ``buffers.out``. `advance` is told of pixels as they are done. `later` plans are asked for when needed."""
    waiting, lock = deque(_whole_tiles(plans, buffers)), threading.Lock()
    backends, share = _workers(backends, waiting)
    coming, stopped = iter(later), threading.Event()

    def take(budget: int) -> Tile | None:
        with lock:
            if stopped.is_set():
                return None
            if not waiting:
                waiting.extend(_whole_tiles(next(coming, ()), buffers))
            if not waiting:
                return None
            tile, *rest = waiting.popleft().split(budget)
            waiting.extendleft(reversed(rest))
            return tile

    def serve(backend: Backend) -> None:
        with backend.device.active():
            budget = max(1, min(backend.device.memory() * 4 // backend.sum_bytes, share))
            has_released = False
            try:
                while tile := take(budget):
                    try:
                        submit(backend, tile, buffers, advance)
                        continue
                    except MemoryError as error:
                        budget = max(1, int(tile.bytes / 2 / tile.budgets))
                        if has_released and len(tile.split(budget)) == 1:
                            raise MemoryError(
                                f"the {backend.name} backend has no memory for even a tile of {len(tile.rows)}x"
                                f"{len(tile.columns)}; free some, or choose another backend"
                            ) from error
                    backend.device.release()  # out here, the traceback no longer holds the tile's arrays
                    has_released = True
                    waiting.appendleft(tile)
            except BaseException:
                stopped.set()
                raise
            finally:
                backend.device.finish()

    if len(backends) == 1:
        serve(backends[0])
        return
    serving = [_pool(len(backends)).submit(serve, backend) for backend in backends]
    try:
        for each in serving:
            each.result()
    finally:
        stopped.set()
        wait([each for each in serving if not each.cancel()])
