"""BM3D's primitives in plain NumPy: their definition, to which the other backends are held.

One pass of the algorithm (Dabov, Foi, Katkovnik and Egiazarian, 2007) is:

1. Grouping. `match_at` finds the blocks nearest to each reference, and `gather` stacks them into a 3-D group.
2. Collaborative filtering. Each group is transformed, shrunk by a hard threshold or by Wiener's gain, and
   inverted. That needs only array arithmetic, so `methods.shrinkage.shrink_groups` does it for every backend.
3. Aggregation. `aggregate` adds each filtered block back where it came from, with its group's weight, and
   `average` divides by the sum of the weights.

`methods.passes` runs these steps twice. The first pass gives the basic estimate, which is the pilot of the second.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ..common.arrays import Array
from .cells import LevelNetwork, cell_levels_in_pieces
from .device import Device
from .distances import neighbourhoods, window_distances
from .filters import Sums
from .host import HostBackend
from .keys import float_keys, integer_keys, select_nearest
from .levels import level_weight
from .ridge import RIDGE_BLOCK, regress_groups
from .search import Matches, Search
from .stack_matching import match_stack
from .stack_search import StackMatches, StackSearch


class NumpyBackend(HostBackend):
    """Vectorised NumPy, in bounded chunks. It needs no compiler."""

    name = "numpy"
    sum_bytes = 8

    def __init__(self) -> None:
        super().__init__(Device())

    # Grouping.

    def match(self, guide: Array, search: Search) -> Matches:
        return self.match_grid(guide, search)

    def match_at(self, guide: Array, references: Array, search: Search, masks: Array = None) -> Matches:
        blocks = _every_block(guide, search.block)
        matches = Matches.empty(len(references), search.group)
        for near in neighbourhoods(references):
            image = references[near[0], 0]
            corners = references[near, 1:]
            own_masks = None if masks is None else masks[near].reshape(len(near), -1).astype(np.float64)

            # Measure the squared distance from each reference to every candidate in its search window.
            distances = window_distances(blocks[image], corners, search.radius, own_masks)

            # Keep the nearest candidates that are within the threshold.
            if guide.dtype == np.uint8:
                keys = integer_keys(distances, search)
            else:
                keys = float_keys(distances, search, own_masks)
            numbers, counts = select_nearest(keys, search.group, search.power_of_two)
            matches.corners[near] = corners[:, None] + search.displacements[numbers]
            matches.counts[near] = counts
        return matches

    def gather(self, images: Array, image_indices: Array, corners: Array, block: int) -> Array:
        blocks = sliding_window_view(images, (block, block), axis=(2, 3))
        return blocks[_corner_index(images, image_indices, corners)]

    # Aggregation.

    def new_sums(self, shape: tuple[int, ...]) -> Sums:
        # In double precision the order of the additions, and so the tiling, leaves no trace in float32.
        return Sums(estimate=np.zeros(shape), weight=np.zeros(shape))

    def aggregate(self, sums: Sums, image_indices: Array, corners: Array, blocks: Array, weights: Array) -> None:
        shape = sums.estimate.shape
        flat_corners = np.ravel_multi_index(_corner_index(sums.estimate, image_indices, corners), shape)
        side = np.arange(blocks.shape[-1])
        within_block = side[:, None] * shape[-1] + side
        flat_pixels = flat_corners[..., None, None] + within_block
        block_weights = weights.astype(np.float64).repeat(corners.shape[1])

        # Blocks overlap, and `add.at` adds once for each time that an index appears.
        np.add.at(sums.estimate.ravel(), flat_pixels.ravel(), blocks.astype(np.float64).ravel())
        np.add.at(sums.weight.ravel(), flat_corners.ravel(), block_weights)

    def average(self, sums: Sums, window: np.ndarray, area: tuple[range, range], cover: Array = None) -> Array:
        # A block's weight was added only at its corner. Spread it over the block by the Kaiser window.
        weight = _spread_along_rows(sums.weight, window)
        weight = _spread_along_rows(weight.swapaxes(2, 3), window).swapaxes(2, 3)
        if cover is not None:
            weight += cover
        rows, columns = area
        inside = np.s_[..., rows.start : rows.stop, columns.start : columns.stop]
        return (sums.estimate[inside] / weight[inside]).astype(np.float32)

    # The rest is not in the paper: stacks, the level of noise, and the refinement of the `best` profile.

    def match_stack(self, guide: Array, starts: Array, paths: Array, search: StackSearch) -> StackMatches:
        return match_stack(guide, starts, paths, search)

    def cell_levels(self, images: Array, network: LevelNetwork) -> Array:
        return cell_levels_in_pieces(images, network)

    def regress(
        self,
        sums: Sums,
        noisy_and_pilot: tuple[Array, Array],
        corners: Array,
        ridge: np.ndarray,
        reach: int,
        levels: Array = None,
    ) -> None:
        images, rows, columns = corners.shape[:3]
        channels = ridge.shape[1]
        for image, row in np.ndindex(images, rows):
            groups = corners[image, row]
            noisy, pilot = (self._gather_flat(each, image, groups) for each in noisy_and_pilot)
            if levels is None:
                changes, weights = regress_groups(noisy, pilot, ridge[image, :, None, None])
            else:
                own_levels = levels[image].reshape(channels, rows, columns)[:, row].T
                changes, weights = regress_groups(noisy, pilot, (ridge[image] * own_levels)[..., None, None])
                weights *= level_weight(own_levels)[..., None]
            self._aggregate_singly(sums, image, groups, changes * weights[..., None], weights)

    def _gather_flat(self, images: np.ndarray, image: int, corners: np.ndarray) -> np.ndarray:
        """Gather one image's groups for `regress`, as float64 ``(groups, channels, size, pixels)``."""
        blocks = self.gather(images, np.full(len(corners), image), corners, RIDGE_BLOCK).astype(np.float64)
        return blocks.reshape(*blocks.shape[:3], -1)

    def _aggregate_singly(
        self, sums: Sums, image: int, corners: np.ndarray, blocks: np.ndarray, weights: np.ndarray
    ) -> None:
        """Aggregate each block of `_gather_flat` as a group of one, since it has a weight of its own."""
        channels = blocks.shape[1]
        corners = corners.reshape(-1, 1, 2)
        blocks = blocks.swapaxes(1, 2).reshape(-1, channels, 1, RIDGE_BLOCK, RIDGE_BLOCK)
        weights = weights.swapaxes(1, 2).reshape(-1, channels)
        self.aggregate(sums, np.full(len(corners), image), corners, blocks, weights)


def _every_block(guide: np.ndarray, block: int) -> np.ndarray:
    """Return a view of what is compared at each corner: ``(images, y, x, features, side, side)``.

    A guide with several features already describes a whole block at each position.
    """
    side = block if guide.shape[1] == 1 else 1
    return np.moveaxis(sliding_window_view(guide, (side, side), axis=(2, 3)), 1, 3)


def _corner_index(images: np.ndarray, image_indices: np.ndarray, corners: np.ndarray) -> tuple[np.ndarray, ...]:
    """Return the index into `images` of each block's corner. It broadcasts to ``(groups, channels, size)``."""
    channels = np.arange(images.shape[1])[:, None]
    return image_indices[:, None, None], channels, corners[:, None, :, 0], corners[:, None, :, 1]


def _spread_along_rows(weight: np.ndarray, window: np.ndarray) -> np.ndarray:
    """Convolve each row with the window, so that a weight covers the pixels to its right."""
    spread = window[0] * weight
    for shift in range(1, len(window)):
        spread[..., shift:] += window[shift] * weight[..., :-shift]
    return spread
