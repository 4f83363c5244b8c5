"""Run tiles on one backend or on several GPUs, with smaller tiles if memory runs out."""

import threading
from collections import deque
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import partial

from ..backends.base import Array, Backend
from .pipeline import denoise_tile
from .tiles import Tile


@dataclass(frozen=True)
class Stacks:
    """The arrays that tiles are read from and written to. Each may be a part of the whole images."""

    images: Array
    pilot: Array
    out: Array
    images_origin: tuple[int, int] = (0, 0)
    out_origin: tuple[int, int] = (0, 0)


def _slices(ranges: Sequence[range], origin: Sequence[int]) -> tuple[slice, slice]:
    rows, columns = (slice(side.start - start, side.stop - start) for side, start in zip(ranges, origin, strict=True))
    return rows, columns


def _submit(backend: Backend, tile: Tile, stacks: Stacks, advance: Callable[[float], object]) -> None:
    job, window, core = tile.job, tile.window, (tile.rows, tile.columns)
    origin = window[0].start, window[1].start
    passed = partial(advance, tile.pixels / max(1, len(job.stages)))
    work = partial(denoise_tile, backend, job, origin, _slices(core, origin), passed)
    first, last = int(job.images[0]), int(job.images[-1])
    together = last - first + 1 == len(job.images)
    images = slice(first, last + 1) if together else job.images
    read = (images, slice(None), *_slices(window, stacks.images_origin))
    write = (images, slice(None), *_slices(core, stacks.out_origin))
    sources = [stacks.images[read], None if stacks.pilot is None else stacks.pilot[read]]
    target = stacks.out[write]
    backend.submit(work, sources, target)
    if not together:  # indexing by a list made a copy
        backend.finish()
        stacks.out[write] = target


def run_tiles(
    backends: Sequence[Backend], tiles: Sequence[Tile], stacks: Stacks, advance: Callable[[float], object]
) -> None:
    """Write every tile. `advance` is told of pixels as they are done."""
    waiting, lock = deque(tiles), threading.Lock()
    total = sum(tile.bytes for tile in tiles)
    # Each GPU gets a share, unless the shares would be mostly halo.
    share = total if len(backends) == 1 else max(total // (2 * len(backends)), min(16 << 20, tiles[0].bytes // 2))

    def take(budget: int) -> Tile | None:
        with lock:
            if not waiting:
                return None
            tile, *rest = waiting.popleft().split(budget)
            waiting.extendleft(reversed(rest))
            return tile

    def serve(backend: Backend) -> None:
        with backend.active():
            budget = max(1, min(backend.memory(), share))
            try:
                while tile := take(budget):
                    try:
                        _submit(backend, tile, stacks, advance)
                        continue
                    except MemoryError as error:
                        budget = max(1, tile.bytes // 2)
                        if len(tile.split(budget)) == 1:
                            raise MemoryError(
                                f"the {backend.name} backend has no memory for even a tile of {len(tile.rows)}x"
                                f"{len(tile.columns)}; free some, or choose another backend"
                            ) from error
                    backend.release()  # out here, the traceback no longer holds the tile's arrays
                    waiting.appendleft(tile)
            except BaseException:
                waiting.clear()
                raise
            finally:
                backend.finish()

    if len(backends) == 1:
        serve(backends[0])
        return
    with ThreadPoolExecutor(len(backends)) as pool:
        try:
            list(pool.map(serve, backends))
        finally:
            waiting.clear()
