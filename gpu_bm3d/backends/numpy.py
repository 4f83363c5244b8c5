"""The primitives in plain NumPy: their definition, and the oracle for the other backends."""

from itertools import product

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ..common.arrays import Array
from .cells import CELL_SIDE, FAR_CELLS, LevelNetwork, cell_levels, count_cells
from .device import Device
from .filters import Sums
from .host import HostBackend
from .levels import level_weight
from .ridge import RIDGE_BLOCK, regress_groups
from .search import FARTHEST, NUMBER_BITS, Matches, Search
from .stack_search import StackMatches, StackSearch
from .stacks import search_windows, stack_keys

NEIGHBOURHOOD = 24  # references within a square of this side share one matrix product
PIECE = 128  # cells along a side of what `cell_levels` takes at once: so few in a row that BLAS starts no threads


class NumpyBackend(HostBackend):
    """Vectorised, in bounded chunks, with no compiler."""

    name = "numpy"
    sum_bytes = 8

    def __init__(self) -> None:
        super().__init__(Device())

    def match(self, guide: Array, search: Search) -> Matches:
        return self.match_grid(guide, search)

    def match_at(self, guide: Array, references: Array, search: Search, masks: Array = None) -> Matches:
        footprint = search.block if guide.shape[1] == 1 else 1
        blocks = np.moveaxis(sliding_window_view(guide, (footprint, footprint), axis=(2, 3)), 1, 3)
        corners = np.empty((len(references), search.group, 2), np.int16)
        counts = np.empty(len(references), np.int32)
        for near in _neighbourhoods(references):
            places = references[near, 1:]
            mask = None if masks is None else masks[near].reshape(len(near), -1).astype(np.float64)
            distances = _distances(blocks[references[near[0], 0]], places, search.radius, mask)
            compared = search.block**2 if mask is None else mask.sum(axis=1, keepdims=True)
            keys = (
                _whole_keys(distances, search) if guide.dtype == np.uint8 else _float_keys(distances, compared, search)
            )
            numbers, counts[near] = select(*keys, search.group, search.power_of_two)
            corners[near] = places[:, None] + search.displacements[numbers]
        return Matches(corners, counts)

    def match_stack(self, guide: Array, starts: Array, paths: Array, search: StackSearch) -> StackMatches:
        windows, last = search_windows(guide, search), np.float32(FARTHEST).view(np.int32) | search.number_mask
        numbers, counts = np.empty((len(starts), search.group), int), np.empty(len(starts), np.int32)
        count = max(1, (1 << 20) // (search.side * search.block) ** 2)
        for part in (slice(i, i + count) for i in range(0, len(starts), count)):
            keys = stack_keys(windows, len(guide), starts[part], paths[part], search)
            numbers[part], counts[part] = select(keys, last, search.number_mask, search.group, True)
        steps = search.displacements[numbers][:, :, None]
        offsets = steps[..., 0] + np.arange(search.depth)
        corners = paths[np.arange(len(starts))[:, None, None], search.planes + offsets] + steps[..., 1:]
        return StackMatches((starts[:, None, None] + offsets).astype(np.int32), corners.astype(np.int16), counts)

    def gather(self, images: Array, image_indices: Array, corners: Array, block: int) -> Array:
        blocks = sliding_window_view(images, (block, block), axis=(2, 3))
        return blocks[_index(images, image_indices, corners)]

    def aggregate(self, sums: Sums, image_indices: Array, corners: Array, blocks: Array, weights: Array) -> None:
        shape, side = sums.estimate.shape, np.arange(blocks.shape[-1])
        starts = np.ravel_multi_index(_index(sums.estimate, image_indices, corners), shape)
        pixels = starts[..., None, None] + (side[:, None] * shape[-1] + side)
        np.add.at(sums.estimate.ravel(), pixels.ravel(), blocks.astype(np.float64).ravel())
        np.add.at(sums.weight.ravel(), starts.ravel(), weights.astype(np.float64).repeat(starts.shape[2]))

    def average(self, sums: Sums, window: np.ndarray, area: tuple[range, range], cover: Array = None) -> Array:
        weight = sums.weight
        for _ in ("along rows", "along columns"):
            spread = window[0] * weight
            for shift in range(1, len(window)):
                spread[..., shift:] += window[shift] * weight[..., :-shift]
            weight = spread.swapaxes(2, 3)
        if cover is not None:
            weight += cover
        inside = (..., *(slice(side.start, side.stop) for side in area))
        return (sums.estimate[inside] / weight[inside]).astype(np.float32)

    def regress(
        self,
        sums: Sums,
        planes: tuple[Array, Array],
        corners: Array,
        ridge: np.ndarray,
        reach: int,
        levels: Array = None,
    ) -> None:
        channels = ridge.shape[1]
        for image, row in np.ndindex(corners.shape[:2]):
            groups = corners[image, row]
            images = np.full(groups.size // 2, image)
            stacks = (
                self.gather(each, images[: len(groups)], groups, RIDGE_BLOCK).astype(np.float64) for each in planes
            )
            noisy, pilot = (each.reshape(*each.shape[:3], -1) for each in stacks)
            if levels is None:
                blocks, weights = regress_groups(noisy, pilot, ridge[image, :, None, None])
            else:
                own_levels = levels[image].reshape(channels, -1, len(groups))[:, row].T
                blocks, weights = regress_groups(noisy, pilot, (ridge[image] * own_levels)[..., None, None])
                weights *= level_weight(own_levels)[..., None]
            # Each block has a weight of its own, so each is aggregated as a group of one.
            blocks = (blocks * weights[..., None]).swapaxes(1, 2).reshape(-1, channels, 1, RIDGE_BLOCK, RIDGE_BLOCK)
            self.aggregate(sums, images, groups.reshape(-1, 1, 2), blocks, weights.swapaxes(1, 2).reshape(-1, channels))

    def cell_levels(self, planes: Array, network: LevelNetwork) -> Array:
        rows, columns = count_cells(*planes.shape[2:])
        levels = np.empty((*planes.shape[:2], rows, columns), np.float32)
        together = max(1, PIECE**2 // levels[0].size)  # small images share a piece
        for image, top, left in product(
            range(0, len(planes), together), range(0, rows, PIECE), range(0, columns, PIECE)
        ):
            images = slice(image, image + together)
            read_rows, own_rows = _piece_with_halo(top)
            read_columns, own_columns = _piece_with_halo(left)
            found = cell_levels(planes[images, :, read_rows, read_columns], network.part(images))
            levels[images, :, top : top + PIECE, left : left + PIECE] = found[:, :, own_rows, own_columns]
        return levels

    def new_sums(self, shape: tuple[int, ...]) -> Sums:
        # In double precision the order of the additions, and so the tiling, leaves no trace.
        return Sums(np.zeros(shape), np.zeros(shape))


def _piece_with_halo(first: int) -> tuple[slice, slice]:
    """Return, along one axis, the pixels that a piece's levels depend on, and where it lies among their cells."""
    before = min(first, FAR_CELLS)
    return slice((first - before) * CELL_SIDE, (first + PIECE + FAR_CELLS) * CELL_SIDE), slice(before, before + PIECE)


def _index(planes: np.ndarray, images: np.ndarray, corners: np.ndarray) -> tuple[np.ndarray, ...]:
    """Index ``(groups, channels, size)`` corners in an array of images."""
    channels = np.arange(planes.shape[1])[:, None]
    return images[:, None, None], channels, corners[:, None, :, 0], corners[:, None, :, 1]


def _neighbourhoods(references: np.ndarray) -> list[np.ndarray]:
    """Split the references' indices into sets that lie close together in one image."""
    squares = references // (1, NEIGHBOURHOOD, NEIGHBOURHOOD)
    order = np.lexsort(squares.T)
    changes = np.flatnonzero(np.diff(squares[order], axis=0).any(axis=1)) + 1
    return np.split(order, changes) if len(order) else []


def _distances(blocks: np.ndarray, places: np.ndarray, radius: int, mask: np.ndarray | None) -> np.ndarray:
    """Squared distance from the block at each place to each block of its search window."""
    first, last = places.min(axis=0) - radius, places.max(axis=0) + radius + 1
    start, stop = np.maximum(first, 0), np.minimum(last, blocks.shape[:2])
    area = blocks[start[0] : stop[0], start[1] : stop[1]]
    b = area.astype(np.float64, order="C").reshape(area.shape[0] * area.shape[1], -1)
    a = blocks[tuple(places.T)].astype(np.float64).reshape(len(places), -1)

    # |a - b|^2 = |a|^2 - 2ab + |b|^2, which is exact for whole numbers in double precision.
    if mask is not None:
        a *= mask
    squares = (-2 * a) @ b.T
    squares += np.einsum("ij,ij->i", a, a)[:, None]
    squares += np.einsum("ij,ij->i", b, b) if mask is None else mask @ (b * b).T

    padded = np.full((len(places), *(last - first)), np.inf, np.float32)
    (top, left), (bottom, right) = start - first, stop - first
    padded[:, top:bottom, left:right] = squares.reshape(-1, *area.shape[:2])
    windows = sliding_window_view(padded, (2 * radius + 1,) * 2, axis=(1, 2))
    y, x = (places - radius - first).T
    return np.abs(windows[np.arange(len(places)), y, x])


def _whole_keys(distances: np.ndarray, search: Search) -> tuple[np.ndarray, Array, int]:
    """Return the keys of `match`, the last that is accepted, and the mask of their numbers."""
    low = (1 << NUMBER_BITS) - 1
    keys = np.minimum(distances, search.farthest + 1).astype(np.int32) << NUMBER_BITS
    return keys | search.numbers(search.side, search.side), search.farthest << NUMBER_BITS | low, low


def _float_keys(distances: np.ndarray, compared: Array, search: Search) -> tuple[np.ndarray, Array, int]:
    """Return the same for `match_at`."""
    low = search.number_mask
    limit = np.minimum(np.float32(search.max_distance) * np.float32(compared), np.float32(FARTHEST))
    return distances.view(np.int32) & ~low | search.numbers(search.side, search.side), limit.view(np.int32) | low, low


def select(keys: np.ndarray, last: Array, low: int, group: int, power_of_two: bool) -> tuple[np.ndarray, np.ndarray]:
    """Return the numbers of the nearest candidates, in order, and how many of them count."""
    keys = keys.reshape(len(keys), -1)
    size = min(group, keys.shape[1])
    best = np.sort(np.partition(keys, size - 1, axis=1)[:, :size], axis=1)
    counts = np.maximum((best <= last).sum(axis=1), 1)
    if power_of_two:
        counts = 1 << np.log2(counts).astype(int)
    numbers = np.zeros((len(keys), group), int)
    numbers[:, :size] = np.where(np.arange(size) < counts[:, None], best & low, 0)
    return numbers, counts
