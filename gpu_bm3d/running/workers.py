"""Decide how several GPUs, or the cores of a CPU, share the tiles of one call."""

import math
import sys
from collections.abc import Sequence
from typing import NamedTuple

from ..backends.base import Backend
from .tiles import Tile

NO_LIMIT = sys.maxsize
# Workers that take several tiles each finish at about the same time. Smaller tiles cost more in halos and launches.
TILES_PER_GPU = 2
TILES_PER_CORE = 4
SMALLEST_GPU_TILE = 16 << 20  # bytes. A smaller one would be mostly halo
LARGEST_IMAGE_FOR_ONE_CORE = 64 << 20  # bytes. Cores that shared a smaller image would mostly wait for each other


class Workers(NamedTuple):
    """The backends that take tiles side by side, each in a thread of its own."""

    backends: Sequence[Backend]
    most_bytes: int = NO_LIMIT  # of one tile, whatever memory there is


def choose_workers(backends: Sequence[Backend], tiles: Sequence[Tile]) -> Workers:
    """Return the workers for some tiles that have not been split yet. Several `backends` are several GPUs."""
    if len(backends) > 1:
        return _gpus(backends, tiles)
    return _cores_apart(backends[0], tiles) or Workers(backends=backends)


def _gpus(backends: Sequence[Backend], tiles: Sequence[Tile]) -> Workers:
    even_share = sum(tile.bytes for tile in tiles) // (TILES_PER_GPU * len(backends))
    smallest = min(SMALLEST_GPU_TILE, tiles[0].bytes // 2)
    return Workers(backends=backends, most_bytes=max(even_share, smallest))


def _cores_apart(backend: Backend, tiles: Sequence[Tile]) -> Workers | None:
    """Return one worker for each core, to take whole images; or None if the cores had better share each image."""
    images = sum(len(tile.images) for tile in tiles)
    if images <= 1 or any(tile.halo.spans_planes for tile in tiles):
        return None
    cores = backend.divided()
    leaves_cores_idle = images % len(cores) != 0 and images < TILES_PER_CORE * len(cores)
    if len(cores) == 1 or leaves_cores_idle:
        return None
    room = min(LARGEST_IMAGE_FOR_ONE_CORE, backend.device.memory() // len(cores))
    largest_image = max(math.ceil(tile.bytes / len(tile.images)) for tile in tiles)
    if largest_image > room:
        return None
    even_share = sum(tile.bytes for tile in tiles) // (TILES_PER_CORE * len(cores))
    return Workers(backends=cores, most_bytes=max(largest_image, min(room // 2, even_share)))
