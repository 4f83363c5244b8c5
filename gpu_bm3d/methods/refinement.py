"""Refine an estimate by rounds of ridge regression within groups.

After S. Herbreteau and C. Kervrann's LIChI, "Linear combinations of patches are unreasonably effective
for single-image denoising". Each round estimates every block as a linear combination of its group's blocks in a
*partly denoised* image, and then moves that image a step towards the new estimate. It starts as the noisy image.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ..backends.base import Backend
from ..backends.ridge import RIDGE_BLOCK, RIDGE_GROUP
from ..backends.search import FARTHEST, QUADRANT, Search, grid_references
from ..common.arrays import Array
from .matching import make_guide
from .stages import GUIDE_RESOLUTION, WHITENING_REACH, candidates_in_corner
from .steps import Normalised, Reach, Step
from .transforms import MIN_VARIANCE

RIDGE_SEARCH = Search(
    block=RIDGE_BLOCK, step=QUADRANT, radius=30, group=RIDGE_GROUP, max_distance=FARTHEST, power_of_two=False
)
ROUNDS_PER_MATCH = 2  # rounds that share one set of groups, to save time
GRID_SHIFT = 3  # pixels that the grid moves at each matching, modulo its step. Four matchings take all four offsets
# A match beyond `FARTHEST` is refused, and a group that repeats its reference instead keeps that block's noise. This
# factor brings within it even blocks at opposite ends of a normalised image's range. It is a power of two, so
# distances stay exact.
GUIDE_SCALE = 2.0**-14

# These three were tuned on Set12 at sigma 25.
FIRST_NOISE_KEPT = 0.72  # the share of sigma that the partly denoised image aims to keep. It falls evenly to 0
ERROR_SHARE = 0.1  # the share of the noise taken out that comes back as the estimate's own error
RIDGE_POWER = 1.1  # the ridge, over the energy of the noise that is left in a block

# Blocks that overlap share correlated noise, which a combination of them keeps. So under such noise only this share of
# the change is taken. It was tuned on the real pairs of noisy and clean photographs.
CORRELATED_SHARE = 0.3


class _Groups(NamedTuple):
    """The groups of one matching, as `Backend.regress` takes them."""

    corners: Array  # (images, rows, columns, RIDGE_GROUP, 2)
    levels: Array  # (images, channels, groups), or None


@dataclass(frozen=True)
class Refinement(Step):
    """Improves the final estimate by some `rounds` of ridge regression."""

    rounds: int

    grid = QUADRANT

    def reach(self, before: Reach) -> Reach:
        # That of one round. What later rounds carry further is too faint to see or to measure.
        search = RIDGE_SEARCH
        own = 2 * search.radius + search.block + WHITENING_REACH
        return before.after_pass(own, search.radius, search.block)

    def floats_per_pixel(self, channels: int) -> float:
        images = 9 * channels + 3
        matches = (RIDGE_SEARCH.group + 4) / RIDGE_SEARCH.step**2
        return images + matches

    def run(self, backend: Backend, normalised: Normalised) -> Normalised:
        height, width = normalised.noisy.shape[2:]
        if candidates_in_corner(RIDGE_SEARCH, height, width) < RIDGE_SEARCH.group:
            return normalised  # the images are too small to fill a group

        variance = np.maximum(normalised.measured.variance, MIN_VARIANCE)
        partly_denoised = normalised.noisy
        estimate = backend.xp.ascontiguousarray(normalised.estimate)
        noise_kept = 1.0
        for index in range(self.rounds):
            if index % ROUNDS_PER_MATCH == 0:
                grid_offset = (index // ROUNDS_PER_MATCH * GRID_SHIFT) % RIDGE_SEARCH.step
                groups = _find_groups(backend, normalised, partly_denoised, grid_offset)

            noise_left = noise_kept + ERROR_SHARE * (1 - noise_kept)
            ridge = RIDGE_POWER * RIDGE_SEARCH.block**2 * noise_left**2 * variance
            estimate = estimate + _change_by_regression(backend, partly_denoised, estimate, groups, ridge)

            noise_kept = FIRST_NOISE_KEPT * (1 - (index + 1) / self.rounds)
            partly_denoised = estimate + (partly_denoised - estimate) * (noise_kept / noise_left)

        if normalised.measured.is_correlated:
            estimate = normalised.estimate + (estimate - normalised.estimate) * CORRELATED_SHARE
        return replace(normalised, estimate=estimate)


def _find_groups(backend: Backend, normalised: Normalised, partly_denoised: Array, grid_offset: int) -> _Groups:
    """Match blocks in `partly_denoised`, for references on a grid that starts `grid_offset` pixels in."""
    xp = backend.xp
    image_count, _, height, width = partly_denoised.shape
    guide = make_guide(backend, normalised.measured, partly_denoised, None, GUIDE_RESOLUTION)
    guide *= GUIDE_SCALE

    rows = _references_along(height, grid_offset)
    columns = _references_along(width, grid_offset)
    matches = backend.match_at(guide, grid_references(xp, image_count, rows, columns), RIDGE_SEARCH)
    corners = matches.corners.reshape(image_count, len(rows), len(columns), -1, 2)

    levels = None
    if normalised.levels is not None:
        levels = normalised.levels.on_grid(xp, rows, columns, RIDGE_SEARCH.block)
    return _Groups(corners=corners, levels=levels)


def _references_along(side: int, grid_offset: int) -> np.ndarray:
    """Return the references' corners along one axis: those of the grid, and those of the edge blocks that it misses."""
    step = RIDGE_SEARCH.step
    last = side - RIDGE_SEARCH.block
    return np.arange(grid_offset - step, last + step, step).clip(0, last)


def _change_by_regression(backend: Backend, noisy: Array, pilot: Array, groups: _Groups, ridge: np.ndarray) -> Array:
    """Return what one round adds to `pilot`, given the `ridge` for each image and channel."""
    height, width = noisy.shape[2:]
    # A reference lies up to two steps from its place on an unshifted grid.
    reach = RIDGE_SEARCH.radius + 2 * RIDGE_SEARCH.step
    sums = backend.new_sums(noisy.shape)
    backend.regress(sums, (noisy, pilot), groups.corners, ridge.astype(np.float32), reach, groups.levels)
    flat_window = np.ones(RIDGE_SEARCH.block, np.float32)
    return backend.average(sums, flat_window, (range(height), range(width)))
